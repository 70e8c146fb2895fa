import { rangeContains } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { groupBy } from '../../core/group-by.js';
import { mapYielding } from '../../core/map-yielding.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { where, withMetadata } from '../../platform/postgres/conditions.js';
import type { Sql } from '../../platform/postgres/database.js';
import { messageResponse } from '../../platform/records/record.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import type { CatalogContext } from '../context.js';
import { presentEntitlements } from '../entitlements/present-entitlement.js';
import { presentPrice } from '../prices/present-price.js';
import { priceValidity } from '../prices/price.js';
import { metersOf, planTable } from '../tables.js';
import { clonePlan, contentsOf, createPlan, deletePlan, updatePlan } from './edit-plans.js';
import type { Plan } from './plan.js';
import { planValues } from './plan-values.js';
import {
  createPlanSchema,
  type PlanResponse,
  planResponse,
  planSearchSchema,
  presentPlan,
  updatePlanSchema,
} from './schemas.js';

export function planRoutes(context: CatalogContext): Route[] {
  const { database, clock } = context.platform;
  const tag = 'Plans';
  const writes = { tag, scope: 'admin', response: planResponse } as const;
  const present = async (sql: Sql, plan: Plan): Promise<PlanResponse> =>
    (await presentPlans(sql, plan.environmentId, [plan], clock.now()))[0] as PlanResponse;
  return [
    writeRoute({
      ...writes,
      method: 'POST',
      path: '/v1/plans',
      operationId: 'createPlan',
      summary: 'Create a plan',
      status: 201,
      body: createPlanSchema,
      handle: async (write) =>
        present(write.transaction, await createPlan(context, write, write.body)),
    }),
    readRoute({
      tag,
      scope: 'read',
      method: 'GET',
      path: '/v1/plans/{id}',
      operationId: 'getPlan',
      summary: 'Get a plan with its prices and entitlements',
      response: planResponse,
      handle: async ({ environmentId, params }) =>
        present(database, await planTable.require(database, environmentId, params.id)),
    }),
    writeRoute({
      ...writes,
      method: 'PUT',
      path: '/v1/plans/{id}',
      operationId: 'updatePlan',
      summary: 'Update a plan',
      body: updatePlanSchema,
      handle: async (write) =>
        present(write.transaction, await updatePlan(context, write, write.params.id, write.body)),
    }),
    writeRoute({
      ...writes,
      method: 'POST',
      path: '/v1/plans/{id}/clone',
      operationId: 'clonePlan',
      summary: 'Copy a plan with its prices and entitlements',
      status: 201,
      body: updatePlanSchema,
      handle: async (write) =>
        present(write.transaction, await clonePlan(context, write, write.params.id, write.body)),
    }),
    writeRoute({
      ...writes,
      method: 'DELETE',
      path: '/v1/plans/{id}',
      operationId: 'deletePlan',
      summary: 'Delete a plan that nobody subscribes to',
      response: messageResponse,
      async handle(write) {
        await deletePlan(context, write, write.params.id);
        return { message: 'The plan was deleted' };
      },
    }),
    ...searchRoutes({
      tag,
      path: '/v1/plans',
      entity: 'Plan',
      request: planSearchSchema,
      item: planResponse,
      async find(environmentId, request) {
        const now = clock.now();
        const { found, total } = await planTable.search(database, environmentId, request, [
          where`id = ANY(${request.plan_ids})`,
          where`lookup_key = ${request.lookup_key}`,
          where`${request.plan_status} = CASE WHEN is_draft THEN 'draft'
            WHEN available_to <= ${new Date(now)} THEN 'expired' ELSE 'active' END`,
          withMetadata(request.metadata),
        ]);
        return { items: await presentPlans(database, environmentId, found, now), total };
      },
    }),
  ];
}

/** Loads what the plans hold in a few queries, however many they are. */
async function presentPlans(
  sql: Sql,
  environmentId: string,
  plans: readonly Plan[],
  now: Instant,
): Promise<PlanResponse[]> {
  const ids = plans.map(({ id }) => id);
  const contents = await contentsOf(sql, environmentId, ids);
  const prices = contents.prices.filter((price) => priceValidity(price).end > now);
  const meters = await metersOf(sql, environmentId, prices);
  const entitlements = await presentEntitlements(sql, environmentId, contents.entitlements);
  const shown = await mapYielding(prices, (price) => presentPrice(price, meters));
  const pricesByPlan = groupBy(prices, ({ entityId }) => entityId);
  const shownByPlan = groupBy(shown, ({ entity_id }) => entity_id);
  const entitlementsByPlan = groupBy(entitlements, ({ entity_id }) => entity_id);
  return mapYielding(plans, (plan) => {
    const at = Math.max(now, plan.availableFrom ?? now);
    const first = (pricesByPlan.get(plan.id) ?? []).filter((price) =>
      rangeContains(priceValidity(price), at),
    );
    return {
      ...presentPlan(plan, now),
      ...planValues(plan, first),
      prices: shownByPlan.get(plan.id) ?? [],
      entitlements: entitlementsByPlan.get(plan.id) ?? [],
    };
  });
}
