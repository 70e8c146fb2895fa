import { z } from 'zod';
import { notFound } from '../../core/errors.js';
import { mapYielding } from '../../core/map-yielding.js';
import { timestampField } from '../../platform/http/fields.js';
import { bulkOf, clearable } from '../../platform/http/record-fields.js';
import { eachItem } from '../../platform/http/refusals.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { toDate, where } from '../../platform/postgres/conditions.js';
import type { Sql } from '../../platform/postgres/database.js';
import { messageResponse } from '../../platform/records/record.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import type { CatalogContext } from '../context.js';
import { metersOf, priceTable } from '../tables.js';
import { createPrice, deletePrice, updatePrice } from './edit-prices.js';
import { type PriceResponse, presentPrice, priceResponse } from './present-price.js';
import type { Price } from './price.js';
import { createPriceSchema, priceSearchSchema, updatePriceSchema } from './schemas.js';

export function priceRoutes(context: CatalogContext): Route[] {
  const { database, clock } = context.platform;
  const tag = 'Prices';
  const reads = { tag, scope: 'read', method: 'GET', response: priceResponse } as const;
  const writes = { tag, scope: 'admin', response: priceResponse } as const;
  return [
    writeRoute({
      ...writes,
      method: 'POST',
      path: '/v1/prices',
      operationId: 'createPrice',
      summary: 'Create a price',
      status: 201,
      body: createPriceSchema,
      handle: async (write) =>
        withMeter(write.transaction, await createPrice(context, write, write.body)),
    }),
    writeRoute({
      ...writes,
      method: 'POST',
      path: '/v1/prices/bulk',
      operationId: 'createPricesBulk',
      summary: 'Create several prices, all or none',
      status: 201,
      body: bulkOf(createPriceSchema),
      response: z.object({ items: z.array(priceResponse) }),
      handle: async (write) => ({
        items: await eachItem(write.body.items, async (item) =>
          withMeter(write.transaction, await createPrice(context, write, item)),
        ),
      }),
    }),
    readRoute({
      ...reads,
      path: '/v1/prices/{id}',
      operationId: 'getPrice',
      summary: 'Get one version of a price',
      handle: async ({ environmentId, params }) =>
        withMeter(database, await priceTable.require(database, environmentId, params.id)),
    }),
    readRoute({
      ...reads,
      path: '/v1/prices/lookup/{lookup_key}',
      operationId: 'getPriceByLookupKey',
      summary: 'Get the latest version of a price by its lookup key',
      async handle({ environmentId, params }) {
        const named = where`lookup_key = ${params.lookup_key}`;
        const [price] = await priceTable.selectPublished(database, environmentId, named);
        if (price === undefined) throw notFound(priceTable.kind, params.lookup_key);
        return withMeter(database, price);
      },
    }),
    writeRoute({
      ...writes,
      method: 'PUT',
      path: '/v1/prices/{id}',
      operationId: 'updatePrice',
      summary: 'Update a price',
      description: 'New amounts end this version, and the answer is the next one, with a new id.',
      body: updatePriceSchema,
      handle: async (write) =>
        withMeter(
          write.transaction,
          await updatePrice(context, write, write.params.id, write.body),
        ),
    }),
    writeRoute({
      ...writes,
      method: 'DELETE',
      path: '/v1/prices/{id}',
      operationId: 'deletePrice',
      summary: 'Delete a price',
      description: 'A price that a subscription has had ends instead, and stays readable.',
      body: z.object({ end_date: clearable(timestampField) }),
      response: messageResponse,
      async handle(write) {
        await deletePrice(context, write, write.params.id, write.body.end_date);
        return { message: 'The price was deleted' };
      },
    }),
    ...searchRoutes({
      tag,
      path: '/v1/prices',
      entity: 'Price',
      request: priceSearchSchema,
      item: priceResponse,
      async find(environmentId, request) {
        const endsAfter = request.allow_expired_prices ? undefined : clock.now();
        const { found, total } = await priceTable.search(database, environmentId, request, [
          where`id = ANY(${request.price_ids})`,
          where`entity_type = ${request.entity_type}`,
          where`entity_id = ANY(${request.entity_ids})`,
          where`entity_type = 'PLAN' AND entity_id = ANY(${request.plan_ids})`,
          where`entity_type = 'SUBSCRIPTION' AND entity_id = ${request.subscription_id}`,
          where`meter_id = ANY(${request.meter_ids})`,
          where`parent_price_id = ${request.parent_price_id}`,
          where`billing_period = ANY(${request.billing_periods})`,
          where`start_date IS NULL OR start_date < ${toDate(request.start_date_lt)}`,
          where`end_date IS NULL OR end_date > ${toDate(endsAfter)}`,
        ]);
        const meters = await metersOf(database, environmentId, found);
        return { items: await mapYielding(found, (price) => presentPrice(price, meters)), total };
      },
    }),
  ];
}

async function withMeter(sql: Sql, price: Price): Promise<PriceResponse> {
  return presentPrice(price, await metersOf(sql, price.environmentId, [price]));
}
