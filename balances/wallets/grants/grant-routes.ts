import { z } from 'zod';
import { planTable } from '../../../catalog/tables.js';
import { ApiError, invalidField } from '../../../core/errors.js';
import { newId } from '../../../core/ids.js';
import { pageSchema, toPage } from '../../../platform/http/pagination.js';
import { patched } from '../../../platform/http/record-fields.js';
import {
  type Endpoint,
  type Method,
  type Route,
  readRoute,
  writeRoute,
} from '../../../platform/http/route.js';
import { where } from '../../../platform/postgres/conditions.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import { messageResponse, newRecord } from '../../../platform/records/record.js';
import { hasEnded } from '../../../subscriptions/model/subscription.js';
import type { WalletsContext } from '../context.js';
import type { CreditGrant } from './grant.js';
import { assertFewPastDates, assertRoomForGrant } from './grant-bounds.js';
import {
  createGrantSchema,
  deleteGrantSchema,
  grantResponse,
  grantSearchSchema,
  grantTerms,
  presentGrant,
  updateGrantSchema,
} from './grant-schemas.js';
import { grantTable, scheduleTable } from './grant-tables.js';
import { applyGrants, newSchedule } from './schedule-grants.js';

export const GRANTS_TAG = 'Credit grants';

/** The list in both of its documented shapes. */
const grantListResponse = z.intersection(
  pageSchema(grantResponse),
  z.object({ data: z.array(grantResponse), total: z.int(), limit: z.int(), offset: z.int() }),
);

export function inBothSpellings<const Rest extends string>(
  method: Method,
  rest: Rest,
): { method: Method; path: `/v1/creditgrants${Rest}`; aliases: Endpoint[]; tag: string } {
  const aliases = [{ method, path: `/v1/credit-grants${rest}` }];
  return { method, path: `/v1/creditgrants${rest}`, aliases, tag: GRANTS_TAG };
}

export function grantRoutes(context: WalletsContext): Route[] {
  const { database, clock } = context.platform;
  const list = async (
    environmentId: string,
    query: z.output<typeof grantSearchSchema>,
  ): Promise<z.output<typeof grantListResponse>> => {
    const sorting = { sort: query.sort_by ?? query.sort, order: query.sort_order ?? query.order };
    const request = { ...query, ...sorting };
    const { found, total } = await grantTable.search(database, environmentId, request, [
      where`scope = ${query.scope}`,
      where`cadence = ${query.cadence}`,
      where`expiration_type = ${query.expiration_type}`,
      where`plan_id = ${query.plan_id}`,
      where`plan_id = ANY(${query.plan_ids})`,
      where`subscription_id = ${query.subscription_id}`,
      where`subscription_id = ANY(${query.subscription_ids})`,
    ]);
    const data = found.map(presentGrant);
    return { ...toPage(data, total, query), data, total, limit: query.limit, offset: query.offset };
  };
  const listing = { scope: 'read', query: grantSearchSchema, response: grantListResponse } as const;
  return [
    writeRoute({
      ...inBothSpellings('POST', ''),
      operationId: 'createCreditGrant',
      summary: 'Create a credit grant',
      scope: 'admin',
      status: 201,
      body: createGrantSchema,
      response: grantResponse,
      handle: async ({ transaction, environmentId, body }) =>
        presentGrant(await createGrant(context, transaction, environmentId, body)),
    }),
    readRoute({
      ...inBothSpellings('GET', ''),
      ...listing,
      operationId: 'listCreditGrants',
      summary: 'List credit grants',
      handle: ({ environmentId, query }) => list(environmentId, query),
    }),
    readRoute({
      ...listing,
      method: 'GET',
      path: '/v1/plans/{id}/creditgrants',
      tag: GRANTS_TAG,
      operationId: 'getPlanCreditGrants',
      summary: "List a plan's credit grants",
      async handle({ environmentId, params, query }) {
        const plan = await planTable.require(database, environmentId, params.id);
        return list(environmentId, { ...query, plan_id: plan.id });
      },
    }),
    readRoute({
      ...inBothSpellings('GET', '/{id}'),
      operationId: 'getCreditGrant',
      summary: 'Get a credit grant',
      scope: 'read',
      response: grantResponse,
      handle: async ({ environmentId, params }) =>
        presentGrant(await grantTable.require(database, environmentId, params.id)),
    }),
    writeRoute({
      ...inBothSpellings('PUT', '/{id}'),
      operationId: 'updateCreditGrant',
      summary: 'Rename a credit grant, or change its end',
      scope: 'admin',
      body: updateGrantSchema,
      response: grantResponse,
      async handle({ transaction, environmentId, params, body }) {
        const grant = await grantTable.require(transaction, environmentId, params.id, 'lock');
        const { name = grant.name, metadata = grant.metadata } = body;
        const endDate = patched(grant.endDate, body.end_date);
        if (endDate !== grant.endDate && hasEnded({ end: grant.endDate }, clock.now())) {
          throw invalidField('end_date', 'cannot change once it has passed. Create a new grant');
        }
        return presentGrant(
          await updateGrant(context, transaction, { ...grant, name, metadata, endDate }),
        );
      },
    }),
    writeRoute({
      ...inBothSpellings('DELETE', '/{id}'),
      operationId: 'deleteCreditGrant',
      summary: 'End a credit grant',
      description: 'Credits that it has given stay in their wallets.',
      scope: 'admin',
      body: deleteGrantSchema,
      response: messageResponse,
      async handle({ transaction, environmentId, params, body }) {
        const grant = await grantTable.require(transaction, environmentId, params.id, 'lock');
        const isLater = (body.effective_date ?? 0) > clock.now();
        const end = isLater ? (body.effective_date ?? 0) : clock.now() + 1;
        const endDate = Math.min(end, grant.endDate ?? end);
        const status = isLater ? 'published' : 'archived';
        await updateGrant(context, transaction, { ...grant, endDate, status });
        return { message: isLater ? 'The credit grant will end' : 'The credit grant is deleted' };
      },
    }),
  ];
}

async function createGrant(
  context: WalletsContext,
  transaction: Transaction,
  environmentId: string,
  body: z.output<typeof createGrantSchema>,
): Promise<CreditGrant> {
  const now = context.platform.clock.now();
  const scope = body.scope ?? (body.subscription_id ? 'SUBSCRIPTION' : 'PLAN');
  const grant = { ...newRecord(newId('cg'), environmentId, now), ...grantTerms(body), scope };
  if (scope === 'PLAN') {
    if (!body.plan_id) throw invalidField('plan_id', 'is required for the PLAN scope');
    const plan = await planTable.require(transaction, environmentId, body.plan_id, 'share');
    await assertRoomForGrant({ transaction, environmentId }, { ...grant, planId: plan.id });
    return grantTable.insert(transaction, { ...grant, planId: plan.id });
  }
  const subscriptionId = body.subscription_id;
  if (!subscriptionId) throw invalidField('subscription_id', 'is required for that scope');
  const subscription = await context.subscriptions.require(
    transaction,
    environmentId,
    subscriptionId,
  );
  if (hasEnded(subscription, grant.startDate ?? now)) {
    throw new ApiError('invalid_operation', 'The subscription ends before the grant would start');
  }
  await assertRoomForGrant({ transaction, environmentId }, { ...grant, subscriptionId });
  const stored = await grantTable.insert(transaction, { ...grant, subscriptionId });
  await scheduleTable.insert(transaction, [newSchedule(stored, subscription, now)]);
  await assertFewPastDates(transaction, subscription, now);
  await applyGrants(context, transaction, [subscription]);
  return stored;
}

async function updateGrant(
  { platform }: WalletsContext,
  transaction: Transaction,
  grant: CreditGrant,
): Promise<CreditGrant> {
  await platform.changes.publish(transaction, {
    topic: 'catalog',
    environmentId: grant.environmentId,
  });
  return grantTable.update(transaction, { ...grant, updatedAt: platform.clock.now() });
}
