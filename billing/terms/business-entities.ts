import { z } from 'zod';
import { invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { nameField } from '../../platform/http/fields.js';
import { pageSchema, toPage } from '../../platform/http/pagination.js';
import {
  clearable,
  descriptionField,
  optionalName,
  patched,
  paymentTermsField,
} from '../../platform/http/record-fields.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import type { Platform } from '../../platform/platform.js';
import { INTEGER, JSON_VALUE, optional, TEXT } from '../../platform/postgres/columns.js';
import type { Sql } from '../../platform/postgres/database.js';
import {
  type BaseRecord,
  newRecord,
  presentRecord,
  recordResponse,
} from '../../platform/records/record.js';
import { RecordTable } from '../../platform/records/record-table.js';
import { searchSchema } from '../../platform/records/search.js';
import type { Party } from '../documents/document.js';

/** Who an invoice is from. An environment's first one is its default. */
export interface BusinessEntity extends BaseRecord, Party {
  readonly headerText?: string;
  readonly footerText?: string;
  readonly paymentTermsDays?: number;
}

export const businessEntityTable = new RecordTable<BusinessEntity>({
  name: 'business_entities',
  kind: 'business entity',
  fields: {
    name: TEXT,
    email: optional(TEXT),
    addressLines: JSON_VALUE,
    taxId: optional(TEXT),
    headerText: optional(TEXT),
    footerText: optional(TEXT),
    paymentTermsDays: optional(INTEGER),
  },
});

export async function requireBusinessEntity(
  sql: Sql,
  environmentId: string,
  id: string | null | undefined,
): Promise<void> {
  if (!id || (await businessEntityTable.byId(sql, environmentId, [id])).has(id)) return;
  throw invalidField('business_entity_id', 'is no business entity');
}

const entityRequest = z.object({
  name: nameField,
  email: optionalName,
  address_lines: z.array(nameField).max(6).optional(),
  tax_id: optionalName,
  header_text: descriptionField,
  footer_text: descriptionField,
  payment_terms: clearable(paymentTermsField),
});
const entityChanges = entityRequest.partial();

const entityResponse = recordResponse.extend({
  name: z.string(),
  email: z.string().optional(),
  address_lines: z.array(z.string()),
  tax_id: z.string().optional(),
  header_text: z.string().optional(),
  footer_text: z.string().optional(),
  payment_terms: z.string().optional(),
});

function present(entity: BusinessEntity): z.output<typeof entityResponse> {
  const days = entity.paymentTermsDays;
  return {
    ...presentRecord(entity),
    name: entity.name,
    email: entity.email,
    address_lines: [...entity.addressLines],
    tax_id: entity.taxId,
    header_text: entity.headerText,
    footer_text: entity.footerText,
    payment_terms: days === undefined ? undefined : `${days} NET`,
  };
}

function changed(entity: BusinessEntity, body: z.output<typeof entityChanges>): BusinessEntity {
  return {
    ...entity,
    name: body.name ?? entity.name,
    email: patched(entity.email, body.email),
    addressLines: body.address_lines ?? entity.addressLines,
    taxId: patched(entity.taxId, body.tax_id),
    headerText: patched(entity.headerText, body.header_text),
    footerText: patched(entity.footerText, body.footer_text),
    paymentTermsDays: patched(entity.paymentTermsDays, body.payment_terms),
  };
}

export function businessEntityRoutes({ database, clock }: Platform): Route[] {
  const tag = 'Business entities';
  const one = { tag, path: '/v1/business-entities/{id}', response: entityResponse } as const;
  return [
    writeRoute({
      tag,
      method: 'POST',
      path: '/v1/business-entities',
      operationId: 'createBusinessEntity',
      summary: 'Create a business entity to invoice from',
      scope: 'admin',
      body: entityRequest,
      status: 201,
      response: entityResponse,
      async handle({ transaction, environmentId, body }) {
        const record = newRecord(newId('entity'), environmentId, clock.now());
        const entity = changed({ ...record, name: body.name, addressLines: [] }, body);
        return present(await businessEntityTable.insert(transaction, entity));
      },
    }),
    readRoute({
      ...one,
      method: 'GET',
      operationId: 'getBusinessEntity',
      summary: 'Get a business entity',
      scope: 'read',
      handle: async ({ environmentId, params }) =>
        present(await businessEntityTable.require(database, environmentId, params.id)),
    }),
    writeRoute({
      ...one,
      method: 'PUT',
      operationId: 'updateBusinessEntity',
      summary: 'Edit a business entity, for the documents that are yet to be finalized',
      scope: 'admin',
      body: entityChanges,
      async handle({ transaction, environmentId, params: { id }, body }) {
        const entity = await businessEntityTable.require(transaction, environmentId, id, 'lock');
        const edited = { ...changed(entity, body), updatedAt: clock.now() };
        return present(await businessEntityTable.update(transaction, edited));
      },
    }),
    readRoute({
      tag,
      method: 'GET',
      path: '/v1/business-entities',
      operationId: 'listBusinessEntities',
      summary: 'List business entities',
      scope: 'read',
      query: searchSchema,
      response: pageSchema(entityResponse),
      async handle({ environmentId, query }) {
        const { found, total } = await businessEntityTable.search(
          database,
          environmentId,
          query,
          [],
        );
        return toPage(found.map(present), total, query);
      },
    }),
  ];
}
