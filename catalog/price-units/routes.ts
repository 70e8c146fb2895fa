import { z } from 'zod';
import { notFound } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import {
  decimalText,
  listField,
  metadataField,
  nameField,
  positiveDecimalField,
} from '../../platform/http/fields.js';
import { currencyField, patched, unsupportedField } from '../../platform/http/record-fields.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { where } from '../../platform/postgres/conditions.js';
import {
  archived,
  messageResponse,
  metadataResponse,
  newRecord,
  presentRecord,
  recordResponse,
  recordSearchSchema,
} from '../../platform/records/record.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import type { CatalogContext } from '../context.js';
import { priceUnitTable } from '../tables.js';
import type { PriceUnit } from './price-unit.js';

const createSchema = z.object({
  name: nameField,
  code: z.string().regex(/^[\w-]{1,32}$/, 'must be 1 to 32 letters, digits, dashes or _'),
  symbol: z.string().min(1).max(16),
  base_currency: currencyField,
  conversion_rate: positiveDecimalField.describe('How much of the currency one unit is worth'),
  metadata: metadataField.nullish(),
});

const updateSchema = z.object({
  name: nameField.optional(),
  metadata: metadataField.nullish(),
  conversion_rate: unsupportedField('a rate never changes, so create another unit'),
});

const response = recordResponse
  .extend({
    name: z.string(),
    code: z.string(),
    symbol: z.string(),
    base_currency: z.string(),
    conversion_rate: decimalText,
    metadata: metadataResponse,
  })
  .meta({ id: 'PriceUnit' });

/** A price copies its unit's code and rate, so nothing here touches a price or a snapshot. */
export function priceUnitRoutes({ platform: { database, clock } }: CatalogContext): Route[] {
  const tag = 'Price units';
  const reads = { tag, scope: 'read', method: 'GET', response } as const;
  const writes = { tag, scope: 'admin', response } as const;
  return [
    writeRoute({
      ...writes,
      method: 'POST',
      path: '/v1/prices/units',
      operationId: 'createPriceUnit',
      summary: 'Create a price unit',
      status: 201,
      body: createSchema,
      async handle({ transaction, environmentId, body }) {
        const unit = await priceUnitTable.insert(transaction, {
          ...newRecord(newId('price_unit'), environmentId, clock.now()),
          name: body.name,
          code: body.code,
          symbol: body.symbol,
          baseCurrency: body.base_currency,
          conversionRate: body.conversion_rate,
          metadata: body.metadata ?? {},
        });
        return present(unit);
      },
    }),
    readRoute({
      ...reads,
      path: '/v1/prices/units/{id}',
      operationId: 'getPriceUnit',
      summary: 'Get a price unit',
      handle: async ({ environmentId, params }) =>
        present(await priceUnitTable.require(database, environmentId, params.id)),
    }),
    readRoute({
      ...reads,
      path: '/v1/prices/units/code/{code}',
      operationId: 'getPriceUnitByCode',
      summary: 'Get a price unit by its code',
      async handle({ environmentId, params: { code } }) {
        const named = where`lower(code) = lower(${code})`;
        const [unit] = await priceUnitTable.selectPublished(database, environmentId, named);
        if (unit === undefined) throw notFound(priceUnitTable.kind, code);
        return present(unit);
      },
    }),
    writeRoute({
      ...writes,
      method: 'PUT',
      path: '/v1/prices/units/{id}',
      operationId: 'updatePriceUnit',
      summary: 'Update a price unit',
      body: updateSchema,
      async handle({ transaction, environmentId, params, body }) {
        const unit = await priceUnitTable.require(transaction, environmentId, params.id, 'lock');
        const updated = await priceUnitTable.update(transaction, {
          ...unit,
          name: body.name ?? unit.name,
          metadata: patched(unit.metadata, body.metadata) ?? {},
          updatedAt: clock.now(),
        });
        return present(updated);
      },
    }),
    writeRoute({
      ...writes,
      method: 'DELETE',
      path: '/v1/prices/units/{id}',
      operationId: 'deletePriceUnit',
      summary: 'Delete a price unit',
      description: 'Prices that are written in it keep their amounts.',
      response: messageResponse,
      async handle({ transaction, environmentId, params }) {
        const unit = await priceUnitTable.require(transaction, environmentId, params.id, 'lock');
        await priceUnitTable.update(transaction, archived(unit, clock.now()));
        return { message: 'The price unit was deleted' };
      },
    }),
    ...searchRoutes({
      tag,
      path: '/v1/prices/units',
      entity: 'PriceUnit',
      request: recordSearchSchema.extend({ price_unit_ids: listField(nameField).optional() }),
      item: response,
      async find(environmentId, request) {
        const { found, total } = await priceUnitTable.search(database, environmentId, request, [
          where`id = ANY(${request.price_unit_ids})`,
        ]);
        return { items: found.map(present), total };
      },
    }),
  ];
}

function present(unit: PriceUnit): z.output<typeof response> {
  return {
    ...presentRecord(unit),
    name: unit.name,
    code: unit.code,
    symbol: unit.symbol,
    base_currency: unit.baseCurrency,
    conversion_rate: unit.conversionRate.toString(),
    metadata: unit.metadata,
  };
}
