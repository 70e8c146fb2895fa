import { invalidField, notFound } from '../core/errors.js';
import type { Write } from '../platform/records/record.js';
import type { CatalogContext } from './context.js';
import { publishChange } from './customers/edit-customers.js';
import type { OwnerType } from './prices/price.js';
import type { OwnerRequest } from './prices/schemas.js';
import { beginCatalogWrite } from './snapshot.js';
import { customerTable, planTable } from './tables.js';

/** What a price or an entitlement belongs to. */
export interface Owner {
  readonly entityType: OwnerType;
  readonly entityId: string;
}

export interface OwnerFacts {
  /** The plan itself, or the subscription's. */
  readonly planId: string | undefined;
  /** Set for a subscription. */
  readonly customerId?: string;
}

export function readOwner(request: OwnerRequest): Owner | undefined {
  const entityType = request.entity_type ?? 'PLAN';
  const entityId = request.entity_id ?? (entityType === 'PLAN' ? request.plan_id : undefined);
  if (entityType === 'PLAN' && request.plan_id && request.plan_id !== entityId) {
    throw invalidField('plan_id', 'names another plan than entity_id does');
  }
  if (entityId) return { entityType, entityId };
  if (request.entity_type) throw invalidField('entity_id', 'is required');
  return undefined;
}

/**
 * Starts a change to what an owner has. It waits for whoever is subscribing to the plan, and tells
 * caches of the change: a subscription's own records concern its customer alone.
 */
export async function beginOwnedWrite(
  context: CatalogContext,
  write: Write,
  { entityType, entityId }: Partial<Owner>,
): Promise<OwnerFacts> {
  const { transaction, environmentId } = write;
  if (entityType !== 'SUBSCRIPTION' || entityId === undefined) {
    await beginCatalogWrite(context.platform, write);
    await planTable.byId(transaction, environmentId, [entityId], 'lock');
    return { planId: entityId };
  }
  const subscription = await context.hooks.target.subscribers.find(
    transaction,
    environmentId,
    entityId,
  );
  if (subscription === undefined) throw notFound('subscription', entityId);
  await transaction.query('SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [entityId]);
  const customers = await customerTable.byId(transaction, environmentId, [subscription.customerId]);
  for (const customer of customers.values()) await publishChange(context, write, customer);
  return subscription;
}

/** The same for a new record, whose plan must be published. */
export async function beginAddingTo(
  context: CatalogContext,
  write: Write,
  owner: Owner | undefined,
): Promise<OwnerFacts> {
  const facts = await beginOwnedWrite(context, write, owner ?? {});
  if (owner?.entityType === 'PLAN') {
    await planTable.shareLock(write.transaction, write.environmentId, owner.entityId, 'entity_id');
  }
  return facts;
}
