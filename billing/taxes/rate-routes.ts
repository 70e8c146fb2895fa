import { z } from 'zod';
import { newId } from '../../core/ids.js';
import {
  choiceField,
  decimalText,
  listField,
  metadataField,
  nameField,
  nonNegativeDecimalField,
} from '../../platform/http/fields.js';
import { descriptionField, patched, unsupportedField } from '../../platform/http/record-fields.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import type { Platform } from '../../platform/platform.js';
import { where } from '../../platform/postgres/conditions.js';
import {
  metadataResponse,
  newRecord,
  presentRecord,
  recordResponse,
} from '../../platform/records/record.js';
import { searchSchema } from '../../platform/records/search.js';
import { type StoredTaxRate, taxRateTable } from './tax-tables.js';

const MOST_RATES = 20_000;

export const percentageField = nonNegativeDecimalField.refine(
  (value) => value.lte(100),
  'must be at most 100',
);

export const taxRateResponse = recordResponse.extend({
  code: z.string(),
  name: z.string(),
  description: z.string().optional(),
  tax_rate_type: z.literal('percentage'),
  percentage_value: decimalText,
  tax_rate_status: z.enum(['ACTIVE', 'INACTIVE']),
  metadata: metadataResponse,
});

export function presentTaxRate(rate: StoredTaxRate): z.output<typeof taxRateResponse> {
  return {
    ...presentRecord(rate),
    code: rate.code,
    name: rate.name,
    description: rate.description,
    tax_rate_type: 'percentage',
    percentage_value: String(rate.percentage),
    tax_rate_status: rate.isActive ? 'ACTIVE' : 'INACTIVE',
    metadata: rate.metadata,
  };
}

export function taxRateRoutes({ database, clock }: Platform): Route[] {
  const all = { tag: 'Taxes', path: '/v1/taxes/rates' } as const;
  const one = { tag: 'Taxes', path: '/v1/taxes/rates/{id}' } as const;
  return [
    writeRoute({
      ...all,
      method: 'POST',
      operationId: 'createTaxRate',
      summary: 'Create a tax rate',
      scope: 'admin',
      body: z.object({
        code: nameField,
        name: nameField,
        description: descriptionField,
        tax_rate_type: choiceField(['percentage']).optional(),
        percentage_value: percentageField,
        fixed_value: unsupportedField('bill a fixed levy as a price'),
        metadata: metadataField.default({}),
      }),
      status: 201,
      response: taxRateResponse,
      async handle({ transaction, environmentId, body }) {
        const write = { transaction, environmentId };
        await taxRateTable.assertRoom(write, undefined, MOST_RATES, 'An environment');
        const rate = await taxRateTable.insert(transaction, {
          ...newRecord(newId('taxrate'), environmentId, clock.now()),
          code: body.code,
          name: body.name,
          description: body.description ?? undefined,
          percentage: body.percentage_value,
          isActive: true,
          metadata: body.metadata,
        });
        return presentTaxRate(rate);
      },
    }),
    readRoute({
      ...all,
      method: 'GET',
      operationId: 'getTaxRates',
      summary: 'List tax rates',
      scope: 'read',
      query: searchSchema.extend({
        taxrate_ids: listField(nameField).optional(),
        taxrate_codes: listField(nameField).optional(),
      }),
      response: z.array(taxRateResponse),
      async handle({ environmentId, query }) {
        const { found } = await taxRateTable.search(database, environmentId, query, [
          where`id = ANY(${query.taxrate_ids})`,
          where`code = ANY(${query.taxrate_codes})`,
        ]);
        return found.map(presentTaxRate);
      },
    }),
    readRoute({
      ...one,
      method: 'GET',
      operationId: 'getTaxRate',
      summary: 'Get a tax rate',
      scope: 'read',
      response: taxRateResponse,
      handle: async ({ environmentId, params }) =>
        presentTaxRate(await taxRateTable.require(database, environmentId, params.id)),
    }),
    writeRoute({
      ...one,
      method: 'PUT',
      operationId: 'updateTaxRate',
      summary: 'Rename a tax rate, or switch it off or on',
      scope: 'admin',
      body: z.object({
        name: nameField.optional(),
        code: nameField.optional(),
        description: descriptionField,
        tax_rate_status: choiceField(['ACTIVE', 'INACTIVE']).optional(),
        percentage_value: unsupportedField('create a new rate, and date its association'),
        metadata: metadataField.optional(),
      }),
      response: taxRateResponse,
      async handle({ transaction, environmentId, params, body }) {
        const rate = await taxRateTable.require(transaction, environmentId, params.id, 'lock');
        const edited = await taxRateTable.update(transaction, {
          ...rate,
          name: body.name ?? rate.name,
          code: body.code ?? rate.code,
          description: patched(rate.description, body.description),
          isActive: body.tax_rate_status ? body.tax_rate_status === 'ACTIVE' : rate.isActive,
          metadata: body.metadata ?? rate.metadata,
          updatedAt: clock.now(),
        });
        return presentTaxRate(edited);
      },
    }),
    writeRoute({
      ...one,
      method: 'DELETE',
      operationId: 'deleteTaxRate',
      summary: 'Delete a tax rate and its associations. Finalized documents keep it',
      scope: 'admin',
      status: 204,
      async handle({ transaction, environmentId, params }) {
        const rate = await taxRateTable.require(transaction, environmentId, params.id, 'lock');
        const updatedAt = clock.now();
        await taxRateTable.update(transaction, { ...rate, status: 'archived', updatedAt });
        await transaction.query(
          `UPDATE tax_associations SET status = 'archived', updated_at = $2
           WHERE tax_rate_id = $1 AND status = 'published'`,
          [rate.id, new Date(updatedAt)],
        );
      },
    }),
  ];
}
