import type { Instant } from '../../core/clock.js';
import { newId } from '../../core/ids.js';
import { atPath } from '../../platform/http/refusals.js';
import { validateBody } from '../../platform/http/request-input.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { newRecord } from '../../platform/records/record.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import { associateTax, taxOverrideRequest } from './associate-tax.js';
import { taxAssociationTable } from './tax-tables.js';

/** Applies the `tax_rate_overrides` of the request that made a subscription. */
export async function takeTaxOverrides(
  transaction: Transaction,
  { id: entityId, environmentId }: Subscription,
  overrides: readonly unknown[],
  now: Instant,
): Promise<void> {
  const target = { environmentId, entityType: 'subscription', entityId } as const;
  for (const [index, given] of overrides.entries()) {
    await atPath(`tax_rate_overrides[${index}]`, () =>
      associateTax(transaction, target, validateBody(taxOverrideRequest, given), now),
    );
  }
}

/** A renewal or a change of plan is taxed as the subscription before it was. */
export async function carryTaxes(
  transaction: Transaction,
  previousId: string,
  { id: entityId, environmentId }: Subscription,
  now: Instant,
): Promise<void> {
  const owned = where`entity_type = 'subscription' AND entity_id = ${previousId}`;
  for (const own of await taxAssociationTable.selectPublished(transaction, environmentId, owned)) {
    const record = newRecord(newId('taxassoc'), environmentId, now);
    await taxAssociationTable.insert(transaction, { ...own, ...record, entityId });
  }
}
