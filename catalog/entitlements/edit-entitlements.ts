import { FOREVER, intersectRanges } from '../../core/calendar/ranges.js';
import type { TimeRange } from '../../core/clock.js';
import { ApiError, invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { assertOrdered } from '../../platform/http/refusals.js';
import { where } from '../../platform/postgres/conditions.js';
import { archived, newRecord, type RecordNews, type Write } from '../../platform/records/record.js';
import { allowanceOf } from '../../rater/allowances/allowance.js';
import type { CatalogContext } from '../context.js';
import type { Feature } from '../features/feature.js';
import type { Subscriber } from '../hooks.js';
import { findUse } from '../in-use.js';
import {
  beginAddingTo,
  beginOwnedWrite,
  type Owner,
  type OwnerFacts,
  readOwner,
} from '../owner.js';
import { entitlementTable, featureTable, meterTable, priceTable } from '../tables.js';
import type { Entitlement } from './entitlement.js';
import { withTerms } from './entitlement-terms.js';
import { presentEntitlement } from './present-entitlement.js';
import type { EntitlementOverride, EntitlementRequest, EntitlementTerms } from './schemas.js';

const MOST_ENTITLEMENTS = 1000;

export async function createEntitlement(
  context: CatalogContext,
  write: Write,
  request: EntitlementRequest,
): Promise<Entitlement> {
  const owner = readOwner(request);
  if (owner === undefined) throw invalidField('plan_id', 'is required, or else entity_id');
  const facts = await beginAddingTo(context, write, owner);
  const feature = await shareLockFeature(write, request);
  const now = context.platform.clock.now();
  const parentId = request.parent_entitlement_id;
  const parent = parentId
    ? await shareLockParent(write, facts, parentId, 'parent_entitlement_id')
    : undefined;
  if (parent && (owner.entityType !== 'SUBSCRIPTION' || parent.featureId !== feature.id)) {
    const message = "belongs on a subscription's entitlement to the same feature";
    throw invalidField('parent_entitlement_id', message);
  }
  const blank: Entitlement = {
    isEnabled: true,
    isSoftLimit: false,
    ...parent,
    ...newRecord(newId('ent'), write.environmentId, now),
    ...owner,
    featureId: feature.id,
    featureType: feature.type,
    parentEntitlementId: parent?.id,
    startDate: request.start_date ?? ((await hasHistory(context, write, owner)) ? now : undefined),
    endDate: request.end_date ?? undefined,
    pastAllowances: [],
  };
  assertOrdered(blank.startDate, blank.endDate, 'end_date');
  await assertOnlyOne(write, blank);
  const owned = where`entity_id = ${owner.entityId}`;
  await entitlementTable.assertRoom(
    write,
    owned,
    MOST_ENTITLEMENTS,
    `A ${owner.entityType.toLowerCase()}`,
  );
  return save(context, write, facts, withTerms(blank, request), 'created');
}

/** For a subscription that is being made, so it holds from the start and sends no webhook. */
export async function overrideEntitlement(
  { platform }: CatalogContext,
  write: Write,
  subscriber: Subscriber,
  request: EntitlementOverride,
): Promise<Entitlement> {
  const parent = await shareLockParent(write, subscriber, request.entitlement_id, 'entitlement_id');
  const copy: Entitlement = {
    ...parent,
    ...newRecord(newId('ent'), write.environmentId, platform.clock.now()),
    entityType: 'SUBSCRIPTION',
    entityId: subscriber.id,
    parentEntitlementId: parent.id,
    pastAllowances: [],
  };
  await assertOnlyOne(write, copy);
  return entitlementTable.insert(write.transaction, withTerms(copy, request));
}

export async function carryEntitlements(
  { platform }: CatalogContext,
  { transaction, environmentId }: Write,
  from: Subscriber,
  to: Subscriber,
): Promise<void> {
  const owned = where`entity_type = 'SUBSCRIPTION' AND entity_id = ${from.id}`;
  for (const own of await entitlementTable.selectPublished(transaction, environmentId, owned)) {
    if (own.parentEntitlementId !== undefined && from.planId !== to.planId) continue;
    const record = newRecord(newId('ent'), environmentId, platform.clock.now());
    await entitlementTable.insert(transaction, { ...own, ...record, entityId: to.id });
  }
}

export async function updateEntitlement(
  context: CatalogContext,
  write: Write,
  id: string,
  terms: EntitlementTerms,
): Promise<Entitlement> {
  const { entitlement, facts } = await lockEntitlement(context, write, id);
  const now = context.platform.clock.now();
  let updated = withTerms({ ...entitlement, updatedAt: now }, terms);
  const before = allowanceOf(entitlement);
  const allowanceChanged = JSON.stringify(before) !== JSON.stringify(allowanceOf(updated));
  if (allowanceChanged && (await hasHistory(context, write, entitlement))) {
    const pastAllowances = [...entitlement.pastAllowances, { ...before, until: now }];
    updated = { ...updated, pastAllowances };
  }
  return save(context, write, facts, updated, 'updated');
}

export async function deleteEntitlement(
  context: CatalogContext,
  write: Write,
  id: string,
): Promise<void> {
  const { entitlement, facts } = await lockEntitlement(context, write, id);
  const now = context.platform.clock.now();
  const endDate = Math.min(now, entitlement.endDate ?? now);
  // One that nobody had must not reach a subscription that is backdated later.
  const startDate = (await hasHistory(context, write, entitlement))
    ? entitlement.startDate
    : endDate;
  await save(
    context,
    write,
    facts,
    { ...archived(entitlement, now), startDate, endDate },
    'deleted',
  );
}

export async function saveCopy(
  context: CatalogContext,
  write: Write,
  original: Entitlement,
  planId: string,
): Promise<void> {
  const copy: Entitlement = {
    ...original,
    ...newRecord(newId('ent'), write.environmentId, context.platform.clock.now()),
    entityId: planId,
    // A start that was never asked for only marks when the original's subscribers got it.
    startDate: original.startDate === original.createdAt ? undefined : original.startDate,
    pastAllowances: [],
  };
  await save(context, write, { planId }, copy, 'created');
}

async function lockEntitlement(
  context: CatalogContext,
  write: Write,
  id: string,
): Promise<{ entitlement: Entitlement; facts: OwnerFacts }> {
  const { transaction, environmentId } = write;
  const seen = await entitlementTable.require(transaction, environmentId, id);
  const facts = await beginOwnedWrite(context, write, seen);
  return {
    facts,
    entitlement: await entitlementTable.require(transaction, environmentId, id, 'lock'),
  };
}

async function shareLockFeature(
  { transaction, environmentId }: Write,
  request: EntitlementRequest,
): Promise<Feature> {
  const feature = await featureTable.shareLock(
    transaction,
    environmentId,
    request.feature_id,
    'feature_id',
  );
  if (request.feature_type && request.feature_type !== feature.type) {
    throw invalidField('feature_type', `must be ${feature.type}, the type of the feature`);
  }
  const [meter] = (await meterTable.byId(transaction, environmentId, [feature.meterId])).values();
  if (meter?.rule.aggregation === 'MAX' && meter.rule.bucketSize !== undefined) {
    throw invalidField('feature_id', 'has a bucketed MAX meter, whose usage no limit can cover');
  }
  return feature;
}

async function shareLockParent(
  { transaction, environmentId }: Write,
  { planId }: OwnerFacts,
  id: string,
  path: string,
): Promise<Entitlement> {
  const parent = await entitlementTable.shareLock(transaction, environmentId, id, path);
  if (parent.entityType === 'PLAN' && parent.entityId === planId) return parent;
  throw invalidField(path, "must name an entitlement of the subscription's plan");
}

/** Whether anyone may have been charged under the owner's entitlements as they stand. */
async function hasHistory(
  context: CatalogContext,
  { transaction, environmentId }: Write,
  { entityType, entityId: id }: Owner,
): Promise<boolean> {
  if (entityType === 'SUBSCRIPTION') return true;
  if (await findUse(context, transaction, 'plan', [{ id, environmentId }])) return true;
  const prices = await priceTable.selectPublished(
    transaction,
    environmentId,
    where`entity_id = ${id}`,
  );
  return (await findUse(context, transaction, 'price', prices)) !== undefined;
}

async function assertOnlyOne(
  { transaction, environmentId }: Write,
  added: Entitlement,
): Promise<void> {
  const { entityType, entityId, featureId } = added;
  const siblings = await entitlementTable.selectPublished(
    transaction,
    environmentId,
    where`entity_type = ${entityType} AND entity_id = ${entityId} AND feature_id = ${featureId}`,
  );
  const span = ({ startDate = -FOREVER, endDate = FOREVER }: Entitlement): TimeRange => ({
    start: startDate,
    end: endDate,
  });
  const rival = siblings.find((sibling) => intersectRanges(span(sibling), span(added)));
  if (rival === undefined) return;
  const message = `The ${entityType.toLowerCase()} already has the feature: update ${rival.id}`;
  throw new ApiError('already_exists', message, {
    problems: [{ path: 'feature_id', message: 'is already given' }],
  });
}

async function save(
  { outbox }: CatalogContext,
  { transaction, environmentId }: Write,
  { customerId }: OwnerFacts,
  entitlement: Entitlement,
  news: RecordNews,
): Promise<Entitlement> {
  await entitlementTable[news === 'created' ? 'insert' : 'update'](transaction, entitlement);
  const payload = { entitlement: presentEntitlement(entitlement, undefined) };
  await outbox.enqueue(transaction, [
    { environmentId, customerId, eventType: `entitlement.${news}`, payload },
  ]);
  return entitlement;
}
