import { z } from 'zod';
import { nameField } from '../../platform/http/fields.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { where, withMetadata } from '../../platform/postgres/conditions.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import type { CatalogContext } from '../context.js';
import { customerTable } from '../tables.js';
import { createCustomer, deleteCustomer, updateCustomer } from './edit-customers.js';
import { requireCustomer } from './find-customers.js';
import {
  createCustomerSchema,
  customerResponse,
  customerSearchSchema,
  presentCustomer,
  updateCustomerSchema,
} from './schemas.js';

export function customerRoutes(context: CatalogContext): Route[] {
  const { database } = context.platform;
  const tag = 'Customers';
  const reads = { tag, scope: 'read', method: 'GET', response: customerResponse } as const;
  const writes = { tag, scope: 'admin', response: customerResponse } as const;
  return [
    writeRoute({
      ...writes,
      method: 'POST',
      path: '/v1/customers',
      operationId: 'createCustomer',
      summary: 'Create a customer',
      status: 201,
      body: createCustomerSchema,
      handle: async (write) => presentCustomer(await createCustomer(context, write, write.body)),
    }),
    readRoute({
      ...reads,
      path: '/v1/customers/{id}',
      operationId: 'getCustomer',
      summary: 'Get a customer',
      handle: async ({ environmentId, params }) =>
        presentCustomer(await customerTable.require(database, environmentId, params.id)),
    }),
    readRoute({
      ...reads,
      path: '/v1/customers/external/{external_id}',
      operationId: 'getCustomerByExternalId',
      summary: 'Get a customer by external id',
      async handle({ environmentId, params }) {
        const reference = { externalId: params.external_id };
        return presentCustomer(await requireCustomer(database, environmentId, reference));
      },
    }),
    writeRoute({
      ...writes,
      method: 'PUT',
      path: '/v1/customers',
      operationId: 'updateCustomer',
      summary: 'Update the customer that the query names',
      query: z.object({ id: nameField.optional(), external_customer_id: nameField.optional() }),
      body: updateCustomerSchema,
      async handle(write) {
        const reference = { id: write.query.id, externalId: write.query.external_customer_id };
        return presentCustomer(await updateCustomer(context, write, reference, write.body));
      },
    }),
    writeRoute({
      ...writes,
      method: 'PUT',
      path: '/v1/customers/{id}',
      operationId: 'updateCustomerById',
      summary: 'Update a customer',
      body: updateCustomerSchema,
      handle: async (write) =>
        presentCustomer(await updateCustomer(context, write, write.params, write.body)),
    }),
    writeRoute({
      tag,
      scope: 'admin',
      method: 'DELETE',
      path: '/v1/customers/{id}',
      operationId: 'deleteCustomer',
      summary: 'Delete a customer',
      status: 204,
      handle: (write) => deleteCustomer(context, write, write.params.id),
    }),
    ...searchRoutes({
      tag,
      path: '/v1/customers',
      entity: 'Customer',
      request: customerSearchSchema,
      item: customerResponse,
      async find(environmentId, request) {
        const { found, total } = await customerTable.search(database, environmentId, request, [
          where`id = ANY(${request.customer_ids})`,
          where`external_id = ${request.external_id}`,
          where`external_id = ANY(${request.external_ids})`,
          where`parent_customer_id = ANY(${request.parent_customer_ids})`,
          where`lower(email) = lower(${request.email})`,
          withMetadata(request.metadata),
        ]);
        return { items: found.map(presentCustomer), total };
      },
    }),
  ];
}
