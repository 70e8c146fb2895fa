import { invalidField, notFound } from '../../core/errors.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Sql } from '../../platform/postgres/database.js';
import type { LockMode } from '../../platform/records/record-table.js';
import { customerTable } from '../tables.js';
import type { Customer, CustomerReference } from './customer.js';

export async function requireCustomer(
  sql: Sql,
  environmentId: string,
  { id, externalId }: CustomerReference,
  mode?: LockMode,
): Promise<Customer> {
  const name = id || externalId;
  if (!name) throw invalidField('customer_id', "is required, or else the customer's external id");
  const condition = id ? where`id = ${id}` : where`external_id = ${externalId}`;
  const [customer] = await customerTable.selectPublished(sql, environmentId, condition, mode);
  if (customer === undefined) throw notFound('customer', name);
  if (externalId && customer.externalId !== externalId) {
    throw invalidField('customer_id', 'names another customer than the external id does');
  }
  return customer;
}

export async function customersByExternalId(
  sql: Sql,
  environmentId: string,
  externalIds: readonly string[],
): Promise<Map<string, Customer>> {
  const named = where`external_id = ANY(${externalIds})`;
  const customers = await customerTable.selectPublished(sql, environmentId, named);
  return new Map(customers.map((customer) => [customer.externalId, customer]));
}

export async function customersAfter(
  sql: Sql,
  afterId: string,
  limit: number,
  environmentId?: string,
): Promise<Customer[]> {
  return customerTable.rows.query(
    sql,
    `SELECT ${customerTable.columnsWithoutMetadata} FROM customers
     WHERE id > $1 AND status = 'published' AND ($3::text IS NULL OR environment_id = $3)
     ORDER BY id LIMIT $2`,
    [afterId, limit, environmentId ?? null],
  );
}
