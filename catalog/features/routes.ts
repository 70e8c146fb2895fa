import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { containing, where } from '../../platform/postgres/conditions.js';
import type { Sql } from '../../platform/postgres/database.js';
import { messageResponse } from '../../platform/records/record.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import type { CatalogContext } from '../context.js';
import { featureTable, metersOf } from '../tables.js';
import { cloneFeature, createFeature, deleteFeature, updateFeature } from './edit-features.js';
import type { Feature } from './feature.js';
import {
  cloneFeatureSchema,
  createFeatureSchema,
  type FeatureResponse,
  featureResponse,
  featureSearchSchema,
  presentFeature,
  updateFeatureSchema,
} from './schemas.js';

export function featureRoutes(context: CatalogContext): Route[] {
  const { database } = context.platform;
  const tag = 'Features';
  const writes = { tag, scope: 'admin', response: featureResponse } as const;
  return [
    writeRoute({
      ...writes,
      method: 'POST',
      path: '/v1/features',
      operationId: 'createFeature',
      summary: 'Create a feature',
      status: 201,
      body: createFeatureSchema,
      handle: async (write) =>
        withMeter(write.transaction, await createFeature(context, write, write.body)),
    }),
    readRoute({
      tag,
      scope: 'read',
      method: 'GET',
      path: '/v1/features/{id}',
      operationId: 'getFeature',
      summary: 'Get a feature',
      response: featureResponse,
      handle: async ({ environmentId, params }) =>
        withMeter(database, await featureTable.require(database, environmentId, params.id)),
    }),
    writeRoute({
      ...writes,
      method: 'PUT',
      path: '/v1/features/{id}',
      operationId: 'updateFeature',
      summary: 'Update a feature',
      body: updateFeatureSchema,
      async handle(write) {
        const feature = await updateFeature(context, write, write.params.id, write.body);
        return withMeter(write.transaction, feature);
      },
    }),
    writeRoute({
      ...writes,
      method: 'POST',
      path: '/v1/features/{id}/clone',
      operationId: 'cloneFeature',
      summary: 'Copy a feature',
      status: 201,
      body: cloneFeatureSchema,
      async handle(write) {
        const feature = await cloneFeature(context, write, write.params.id, write.body);
        return withMeter(write.transaction, feature);
      },
    }),
    writeRoute({
      ...writes,
      method: 'DELETE',
      path: '/v1/features/{id}',
      operationId: 'deleteFeature',
      summary: 'Delete a feature',
      response: messageResponse,
      async handle(write) {
        await deleteFeature(context, write, write.params.id);
        return { message: 'The feature was deleted' };
      },
    }),
    ...searchRoutes({
      tag,
      path: '/v1/features',
      entity: 'Feature',
      request: featureSearchSchema,
      item: featureResponse,
      async find(environmentId, request) {
        const { found, total } = await featureTable.search(database, environmentId, request, [
          where`id = ANY(${request.feature_ids})`,
          where`meter_id = ANY(${request.meter_ids})`,
          where`lookup_key = ${request.lookup_key}`,
          where`lookup_key = ANY(${request.lookup_keys})`,
          where`name ILIKE ${request.name_contains && containing(request.name_contains)}`,
        ]);
        const meters = await metersOf(database, environmentId, found);
        return { items: found.map((feature) => presentFeature(feature, meters)), total };
      },
    }),
  ];
}

async function withMeter(sql: Sql, feature: Feature): Promise<FeatureResponse> {
  return presentFeature(feature, await metersOf(sql, feature.environmentId, [feature]));
}
