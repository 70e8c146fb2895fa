import { z } from 'zod';
import { pageSchema, toPage } from '../../platform/http/pagination.js';
import { bulkOf } from '../../platform/http/record-fields.js';
import { eachItem } from '../../platform/http/refusals.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Sql } from '../../platform/postgres/database.js';
import { messageResponse } from '../../platform/records/record.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import type { CatalogContext } from '../context.js';
import { planResponse, presentPlan } from '../plans/schemas.js';
import { entitlementTable, featureTable, planTable } from '../tables.js';
import { createEntitlement, deleteEntitlement, updateEntitlement } from './edit-entitlements.js';
import type { Entitlement } from './entitlement.js';
import {
  type EntitlementResponse,
  entitlementResponse,
  presentEntitlement,
  presentEntitlements,
} from './present-entitlement.js';
import {
  createEntitlementSchema,
  entitlementSearchSchema,
  entitlementTermsSchema,
} from './schemas.js';

export function entitlementRoutes(context: CatalogContext): Route[] {
  const { database } = context.platform;
  const tag = 'Entitlements';
  const reads = { tag, scope: 'read', method: 'GET' } as const;
  const writes = { tag, scope: 'admin', response: entitlementResponse } as const;
  const find = async (
    environmentId: string,
    request: z.output<typeof entitlementSearchSchema>,
  ): Promise<{ items: EntitlementResponse[]; total: number }> => {
    const { found, total } = await entitlementTable.search(database, environmentId, request, [
      where`entity_type = ${request.entity_type}`,
      where`entity_id = ANY(${request.entity_ids})`,
      where`entity_type = 'PLAN' AND entity_id = ANY(${request.plan_ids})`,
      where`feature_id = ANY(${request.feature_ids})`,
      where`feature_type = ${request.feature_type}`,
      where`is_enabled = ${request.is_enabled}`,
    ]);
    return { items: await presentEntitlements(database, environmentId, found), total };
  };
  return [
    writeRoute({
      ...writes,
      method: 'POST',
      path: '/v1/entitlements',
      operationId: 'createEntitlement',
      summary: 'Give a feature to a plan or a subscription',
      status: 201,
      body: createEntitlementSchema,
      handle: async (write) =>
        withFeature(write.transaction, await createEntitlement(context, write, write.body)),
    }),
    writeRoute({
      ...writes,
      method: 'POST',
      path: '/v1/entitlements/bulk',
      operationId: 'createEntitlementsBulk',
      summary: 'Create several entitlements, all or none',
      status: 201,
      body: bulkOf(createEntitlementSchema),
      response: z.object({ items: z.array(entitlementResponse) }),
      async handle(write) {
        const { transaction, environmentId, body } = write;
        const made = await eachItem(body.items, (item) => createEntitlement(context, write, item));
        return { items: await presentEntitlements(transaction, environmentId, made) };
      },
    }),
    readRoute({
      ...reads,
      path: '/v1/entitlements/{id}',
      operationId: 'getEntitlement',
      summary: 'Get an entitlement',
      response: entitlementResponse,
      handle: async ({ environmentId, params }) =>
        withFeature(database, await entitlementTable.require(database, environmentId, params.id)),
    }),
    writeRoute({
      ...writes,
      method: 'PUT',
      path: '/v1/entitlements/{id}',
      operationId: 'updateEntitlement',
      summary: 'Update an entitlement',
      description: 'Periods that have ended keep the included usage that they had.',
      body: entitlementTermsSchema,
      async handle(write) {
        const entitlement = await updateEntitlement(context, write, write.params.id, write.body);
        return withFeature(write.transaction, entitlement);
      },
    }),
    writeRoute({
      ...writes,
      method: 'DELETE',
      path: '/v1/entitlements/{id}',
      operationId: 'deleteEntitlement',
      summary: 'Delete an entitlement',
      response: messageResponse,
      async handle(write) {
        await deleteEntitlement(context, write, write.params.id);
        return { message: 'The entitlement was deleted' };
      },
    }),
    readRoute({
      ...reads,
      path: '/v1/plans/{id}/entitlements',
      operationId: 'getPlanEntitlements',
      summary: "List a plan's entitlements",
      query: entitlementSearchSchema.omit({ entity_type: true, entity_ids: true, plan_ids: true }),
      description: "A page that is also the plan, which is how Flexprice's SDK reads it.",
      response: pageSchema(entitlementResponse).and(planResponse),
      async handle({ environmentId, params, query }) {
        const plan = await planTable.require(database, environmentId, params.id);
        const { items, total } = await find(environmentId, { ...query, plan_ids: [plan.id] });
        const shown = presentPlan(plan, context.platform.clock.now());
        return { ...shown, entitlements: items, ...toPage(items, total, query) };
      },
    }),
    ...searchRoutes({
      tag,
      path: '/v1/entitlements',
      entity: 'Entitlement',
      request: entitlementSearchSchema,
      item: entitlementResponse,
      find,
    }),
  ];
}

async function withFeature(sql: Sql, entitlement: Entitlement): Promise<EntitlementResponse> {
  const { environmentId, featureId } = entitlement;
  const features = await featureTable.byId(sql, environmentId, [featureId]);
  return presentEntitlement(entitlement, features.get(featureId));
}
