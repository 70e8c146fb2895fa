import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { where } from '../../platform/postgres/conditions.js';
import { messageResponse } from '../../platform/records/record.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import type { CatalogContext } from '../context.js';
import { meterTable } from '../tables.js';
import { createMeter, deleteMeter, updateMeter } from './edit-meters.js';
import {
  createMeterSchema,
  meterResponse,
  meterSearchSchema,
  presentMeter,
  updateMeterSchema,
} from './schemas.js';

export function meterRoutes(context: CatalogContext): Route[] {
  const { database } = context.platform;
  const tag = 'Meters';
  const writes = { tag, scope: 'admin', response: meterResponse } as const;
  return [
    writeRoute({
      ...writes,
      method: 'POST',
      path: '/v1/meters',
      operationId: 'createMeter',
      summary: 'Create a meter',
      description: 'It also counts the events that are already stored.',
      status: 201,
      body: createMeterSchema,
      handle: async (write) => presentMeter(await createMeter(context, write, write.body)),
    }),
    readRoute({
      tag,
      scope: 'read',
      method: 'GET',
      path: '/v1/meters/{id}',
      operationId: 'getMeter',
      summary: 'Get a meter',
      response: meterResponse,
      handle: async ({ environmentId, params }) =>
        presentMeter(await meterTable.require(database, environmentId, params.id)),
    }),
    writeRoute({
      ...writes,
      method: 'PUT',
      path: '/v1/meters/{id}',
      operationId: 'updateMeter',
      summary: 'Rename a meter, or add to its filters',
      description: 'The filters cannot change while a price uses the meter.',
      body: updateMeterSchema,
      handle: async (write) =>
        presentMeter(await updateMeter(context, write, write.params.id, write.body)),
    }),
    writeRoute({
      ...writes,
      method: 'DELETE',
      path: '/v1/meters/{id}',
      aliases: [{ method: 'POST', path: '/v1/meters/{id}/disable' }],
      operationId: 'deleteMeter',
      summary: 'Delete a meter',
      response: messageResponse,
      async handle(write) {
        await deleteMeter(context, write, write.params.id);
        return { message: 'The meter was deleted' };
      },
    }),
    ...searchRoutes({
      tag,
      path: '/v1/meters',
      entity: 'Meter',
      request: meterSearchSchema,
      item: meterResponse,
      async find(environmentId, request) {
        const { found, total } = await meterTable.search(database, environmentId, request, [
          where`id = ANY(${request.meter_ids})`,
          where`event_name = ${request.event_name}`,
        ]);
        return { items: found.map(presentMeter), total };
      },
    }),
  ];
}
