import type { Instant } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { patched } from '../../platform/http/record-fields.js';
import { assertOrdered } from '../../platform/http/refusals.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Sql } from '../../platform/postgres/database.js';
import { archived, newRecord, type Write } from '../../platform/records/record.js';
import type { CatalogContext } from '../context.js';
import { deleteEntitlement, saveCopy } from '../entitlements/edit-entitlements.js';
import type { Entitlement } from '../entitlements/entitlement.js';
import { assertUnused } from '../in-use.js';
import { archiveIfUnused } from '../prices/edit-prices.js';
import { type Price, priceValidity } from '../prices/price.js';
import { beginCatalogWrite } from '../snapshot.js';
import { entitlementTable, planTable, priceTable } from '../tables.js';
import { type Plan, planStatusAt } from './plan.js';
import type { PlanRequest, PlanUpdate } from './schemas.js';

export async function createPlan(
  { platform }: CatalogContext,
  write: Write,
  request: PlanRequest,
): Promise<Plan> {
  await beginCatalogWrite(platform, write);
  const now = platform.clock.now();
  const blank: Plan = {
    ...newRecord(newId('plan'), write.environmentId, now),
    name: request.name,
    displayOrder: 0,
    isDraft: false,
    metadata: {},
  };
  return planTable.insert(write.transaction, withRequest(blank, request, now));
}

export async function updatePlan(
  { platform }: CatalogContext,
  write: Write,
  id: string,
  request: PlanUpdate,
): Promise<Plan> {
  await beginCatalogWrite(platform, write);
  const now = platform.clock.now();
  const before = await planTable.require(write.transaction, write.environmentId, id, 'lock');
  const plan = withRequest({ ...before, updatedAt: now }, request, now);
  const [was, is] = [planStatusAt(before, now), planStatusAt(plan, now)];
  if (was !== is && (was === 'expired' || is === 'draft')) {
    const path = is === 'draft' ? 'plan_status' : 'available_to';
    throw invalidField(path, `cannot make an ${was} plan ${is} again: clone the plan instead`);
  }
  return planTable.update(write.transaction, plan);
}

/** Copies the plan with its entitlements, and the prices that have not ended. */
export async function clonePlan(
  context: CatalogContext,
  write: Write,
  id: string,
  request: PlanUpdate,
): Promise<Plan> {
  const { transaction, environmentId } = write;
  await beginCatalogWrite(context.platform, write);
  const now = context.platform.clock.now();
  const original = await planTable.require(transaction, environmentId, id);
  const copy: Plan = {
    ...original,
    ...newRecord(newId('plan'), environmentId, now),
    lookupKey: undefined,
    availableTo: planStatusAt(original, now) === 'expired' ? undefined : original.availableTo,
  };
  const plan = await planTable.insert(transaction, withRequest(copy, request, now));
  const { prices, entitlements } = await contentsOf(transaction, environmentId, [id]);
  const firstCopies = new Map<string, string>();
  for (const price of prices.filter((each) => priceValidity(each).end > now)) {
    const priceId = newId('price');
    const firstId = firstCopies.get(price.seriesId);
    firstCopies.set(price.seriesId, firstId ?? priceId);
    await priceTable.insert(transaction, {
      ...price,
      ...newRecord(priceId, environmentId, now),
      entityId: plan.id,
      seriesId: firstId ?? priceId,
      parentPriceId: firstId,
      startDate: priceValidity(price).start > now ? price.startDate : undefined,
      lookupKey: undefined,
    });
  }
  for (const entitlement of entitlements) await saveCopy(context, write, entitlement, plan.id);
  return plan;
}

/** Prices that were charged stay as they are, for the invoices and the extra lines that name them. */
export async function deletePlan(context: CatalogContext, write: Write, id: string): Promise<void> {
  const { transaction, environmentId } = write;
  await beginCatalogWrite(context.platform, write);
  const plan = await planTable.require(transaction, environmentId, id, 'lock');
  await assertUnused(context, transaction, 'plan', [plan], 'The plan cannot be deleted');
  const { prices, entitlements } = await contentsOf(transaction, environmentId, [id]);
  for (const entitlement of entitlements) await deleteEntitlement(context, write, entitlement.id);
  const priceIds = prices.map((price) => price.id);
  await priceTable.byId(transaction, environmentId, priceIds, 'lock');
  await archiveIfUnused(context, transaction, prices);
  await planTable.update(transaction, archived(plan, context.platform.clock.now()));
}

export async function contentsOf(
  sql: Sql,
  environmentId: string,
  planIds: readonly string[],
): Promise<{ prices: Price[]; entitlements: Entitlement[] }> {
  const owned = where`entity_type = 'PLAN' AND entity_id = ANY(${planIds})`;
  return {
    prices: await priceTable.selectPublished(sql, environmentId, owned),
    entitlements: await entitlementTable.selectPublished(sql, environmentId, owned),
  };
}

function withRequest(plan: Plan, request: PlanUpdate, now: Instant): Plan {
  const asked = request.plan_status ?? (request.status === 'published' ? null : request.status);
  const availableTo = patched(plan.availableTo, request.available_to);
  const changed: Plan = {
    ...plan,
    name: request.name ?? plan.name,
    lookupKey: patched(plan.lookupKey, request.lookup_key),
    description: patched(plan.description, request.description),
    displayOrder: request.display_order ?? plan.displayOrder,
    isDraft: asked ? asked === 'draft' : plan.isDraft,
    availableFrom: patched(plan.availableFrom, request.available_from),
    availableTo: asked === 'expired' ? Math.min(availableTo ?? now, now) : availableTo,
    billingTerm: patched(plan.billingTerm, request.billing_term),
    numberOfBillingTerms: patched(plan.numberOfBillingTerms, request.number_of_billing_terms),
    metadata: patched(plan.metadata, request.metadata) ?? {},
  };
  assertOrdered(changed.availableFrom, changed.availableTo, 'available_to');
  if (asked === 'active' && planStatusAt(changed, now) === 'expired') {
    throw invalidField('plan_status', 'cannot be active after available_to');
  }
  return changed;
}
