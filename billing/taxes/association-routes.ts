import { z } from 'zod';
import { invalidField } from '../../core/errors.js';
import {
  booleanField,
  choiceField,
  formatOptionalTimestamp,
  metadataField,
  nameField,
  timestampField,
  timestampText,
} from '../../platform/http/fields.js';
import { pageSchema, toPage } from '../../platform/http/pagination.js';
import { clearable, patched } from '../../platform/http/record-fields.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Sql } from '../../platform/postgres/database.js';
import { metadataResponse, presentRecord, recordResponse } from '../../platform/records/record.js';
import { searchSchema } from '../../platform/records/search.js';
import type { DocumentContext } from '../documents/context.js';
import {
  associateTax,
  checkAssociation,
  priorityField,
  taxOverrideRequest,
} from './associate-tax.js';
import { presentTaxRate, taxRateResponse } from './rate-routes.js';
import {
  TAXED_ENTITIES,
  type TaxAssociation,
  taxAssociationTable,
  taxRateTable,
} from './tax-tables.js';

const targetFields = {
  entity_type: choiceField(TAXED_ENTITIES, { environment: 'tenant' }).optional(),
  entity_id: nameField.optional(),
  external_customer_id: nameField.optional(),
};
const associationRequest = taxOverrideRequest.extend(targetFields);

const associationResponse = recordResponse.extend({
  tax_rate_id: z.string(),
  tax_rate: taxRateResponse.optional(),
  entity_type: z.enum(TAXED_ENTITIES),
  entity_id: z.string(),
  currency: z.string().optional(),
  auto_apply: z.boolean(),
  priority: z.int(),
  start_date: timestampText.optional(),
  end_date: timestampText.optional(),
  metadata: metadataResponse,
});
type AssociationResponse = z.output<typeof associationResponse>;

async function presentAll(
  sql: Sql,
  associations: readonly TaxAssociation[],
): Promise<AssociationResponse[]> {
  const ids = associations.map(({ taxRateId }) => taxRateId);
  const rates = await taxRateTable.byId(sql, associations[0]?.environmentId ?? '', ids);
  return associations.map((association) => {
    const rate = rates.get(association.taxRateId);
    return {
      ...presentRecord(association),
      tax_rate_id: association.taxRateId,
      tax_rate: rate && presentTaxRate(rate),
      entity_type: association.entityType,
      entity_id: association.entityId,
      currency: association.currency,
      auto_apply: association.autoApply,
      priority: association.priority,
      start_date: formatOptionalTimestamp(association.startDate),
      end_date: formatOptionalTimestamp(association.endDate),
      metadata: association.metadata,
    };
  });
}

async function present(sql: Sql, association: TaxAssociation): Promise<AssociationResponse> {
  return (await presentAll(sql, [association]))[0] as AssociationResponse;
}

export function taxAssociationRoutes({
  platform,
  catalog,
  subscriptions,
}: DocumentContext): Route[] {
  const { database, clock } = platform;

  async function targetId(
    sql: Sql,
    environmentId: string,
    body: z.output<typeof associationRequest>,
  ): Promise<string> {
    const { entity_id: id, external_customer_id: externalId } = body;
    if (body.entity_type === 'tenant') return environmentId;
    if (body.entity_type !== 'subscription') {
      return (await catalog.requireCustomer(sql, environmentId, { id, externalId })).id;
    }
    if (id === undefined) throw invalidField('entity_id', 'is required');
    return (await subscriptions.require(sql, environmentId, id)).id;
  }

  const all = { tag: 'Taxes', path: '/v1/taxes/associations' } as const;
  const one = {
    tag: 'Taxes',
    path: '/v1/taxes/associations/{id}',
    response: associationResponse,
  } as const;
  return [
    writeRoute({
      ...all,
      method: 'POST',
      operationId: 'createTaxAssociation',
      summary: 'Apply a tax rate to a subscription, a customer or the whole environment',
      scope: 'admin',
      body: associationRequest,
      response: associationResponse,
      async handle({ transaction, environmentId, body }) {
        const entityId = await targetId(transaction, environmentId, body);
        const target = { environmentId, entityType: body.entity_type ?? 'customer', entityId };
        return present(transaction, await associateTax(transaction, target, body, clock.now()));
      },
    }),
    readRoute({
      ...all,
      method: 'GET',
      operationId: 'listTaxAssociations',
      summary: 'List tax associations',
      scope: 'read',
      query: searchSchema.extend({ ...targetFields, tax_rate_id: nameField.optional() }),
      response: pageSchema(associationResponse),
      async handle({ environmentId, query }) {
        const externalId = query.external_customer_id;
        const customer = externalId
          ? await catalog.requireCustomer(database, environmentId, { externalId })
          : undefined;
        const { found, total } = await taxAssociationTable.search(database, environmentId, query, [
          where`entity_type = ${query.entity_type}`,
          where`entity_id = ${query.entity_id}`,
          where`entity_id = ${customer?.id}`,
          where`tax_rate_id = ${query.tax_rate_id}`,
        ]);
        return toPage(await presentAll(database, found), total, query);
      },
    }),
    readRoute({
      ...one,
      method: 'GET',
      operationId: 'getTaxAssociation',
      summary: 'Get a tax association',
      scope: 'read',
      handle: async ({ environmentId, params }) =>
        present(database, await taxAssociationTable.require(database, environmentId, params.id)),
    }),
    writeRoute({
      ...one,
      method: 'PUT',
      operationId: 'updateTaxAssociation',
      summary: 'Edit or end a tax association',
      scope: 'admin',
      body: z.object({
        auto_apply: booleanField.optional(),
        priority: priorityField.optional(),
        end_date: clearable(timestampField),
        metadata: metadataField.optional(),
      }),
      async handle({ transaction, environmentId, params: { id }, body }) {
        const stored = await taxAssociationTable.require(transaction, environmentId, id, 'lock');
        const edited = {
          ...stored,
          autoApply: body.auto_apply ?? stored.autoApply,
          priority: body.priority ?? stored.priority,
          endDate: patched(stored.endDate, body.end_date),
          metadata: body.metadata ?? stored.metadata,
          updatedAt: clock.now(),
        };
        await checkAssociation(transaction, edited);
        return present(transaction, await taxAssociationTable.update(transaction, edited));
      },
    }),
    writeRoute({
      ...one,
      method: 'DELETE',
      operationId: 'deleteTaxAssociation',
      summary: 'Delete a tax association',
      scope: 'admin',
      async handle({ transaction, environmentId, params: { id } }) {
        const stored = await taxAssociationTable.require(transaction, environmentId, id, 'lock');
        const archived = { ...stored, status: 'archived', updatedAt: clock.now() } as const;
        return present(transaction, await taxAssociationTable.update(transaction, archived));
      },
    }),
  ];
}
