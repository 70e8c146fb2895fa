import { UTC } from '../../core/calendar/zone.js';
import { ApiError, invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { patched } from '../../platform/http/record-fields.js';
import { archived, newRecord, type RecordNews, type Write } from '../../platform/records/record.js';
import type { CatalogContext } from '../context.js';
import { assertUnused } from '../in-use.js';
import { customerTable } from '../tables.js';
import type { Customer, CustomerReference } from './customer.js';
import { requireCustomer } from './find-customers.js';
import { type CustomerRequest, type CustomerUpdate, presentCustomer } from './schemas.js';

export async function createCustomer(
  context: CatalogContext,
  write: Write,
  request: CustomerRequest,
): Promise<Customer> {
  const blank: Customer = {
    ...newRecord(newId('cust'), write.environmentId, context.platform.clock.now()),
    externalId: request.external_id,
    name: request.external_id,
    timezone: UTC,
    metadata: {},
  };
  const customer = await withRequest(write, blank, request);
  await customerTable.insert(write.transaction, customer);
  await announce(context, write, customer, 'created');
  return customer;
}

export async function updateCustomer(
  context: CatalogContext,
  write: Write,
  reference: CustomerReference,
  request: CustomerUpdate,
): Promise<Customer> {
  const { transaction, environmentId } = write;
  const before = await requireCustomer(transaction, environmentId, reference, 'lock');
  const updatedAt = context.platform.clock.now();
  const customer = await withRequest(write, { ...before, updatedAt }, request);
  if (customer.externalId !== before.externalId) {
    const refusal = "The external_id cannot change, since the customer's usage is stored under it";
    await assertUnused(context, transaction, 'customer', [before], refusal);
    await publishChange(context, write, before);
  }
  await customerTable.update(transaction, customer);
  await announce(context, write, customer, 'updated');
  return customer;
}

export async function deleteCustomer(
  context: CatalogContext,
  write: Write,
  id: string,
): Promise<void> {
  const { transaction, environmentId } = write;
  const customer = await customerTable.require(transaction, environmentId, id, 'lock');
  const refusal = 'The customer cannot be deleted';
  await assertUnused(context, transaction, 'customer', [customer], refusal);
  if (await isParent(write, customer)) {
    throw new ApiError('invalid_operation', `${refusal}: it is the parent of other customers`);
  }
  const deleted = archived(customer, context.platform.clock.now());
  await customerTable.update(transaction, deleted);
  await announce(context, write, deleted, 'deleted');
}

async function withRequest(
  write: Write,
  customer: Customer,
  request: CustomerUpdate,
): Promise<Customer> {
  return {
    ...customer,
    externalId: request.external_id ?? customer.externalId,
    name: request.name ?? customer.name,
    email: patched(customer.email, request.email),
    contact: patched(customer.contact, request.contact),
    addressLine1: patched(customer.addressLine1, request.address_line1),
    addressLine2: patched(customer.addressLine2, request.address_line2),
    addressCity: patched(customer.addressCity, request.address_city),
    addressState: patched(customer.addressState, request.address_state),
    addressPostalCode: patched(customer.addressPostalCode, request.address_postal_code),
    addressCountry: patched(customer.addressCountry, request.address_country),
    timezone: patched(customer.timezone, request.timezone) ?? UTC,
    parentCustomerId: await chooseParent(write, customer, request),
    metadata: patched(customer.metadata, request.metadata) ?? {},
  };
}

async function chooseParent(
  write: Write,
  customer: Customer,
  { parent_customer_id: id, parent_customer_external_id: externalId }: CustomerUpdate,
): Promise<string | undefined> {
  if (id === undefined && externalId === undefined) return customer.parentCustomerId;
  if (!id && !externalId) return undefined;
  const path = id ? 'parent_customer_id' : 'parent_customer_external_id';
  const reference = { id: id ?? undefined, externalId: externalId ?? undefined };
  const parent = await requireCustomer(write.transaction, write.environmentId, reference, 'share');
  if (parent.id === customer.id) throw invalidField(path, 'must name another customer');
  if (parent.parentCustomerId !== undefined) {
    throw invalidField(path, 'names a customer who has a parent: families have one level');
  }
  if (await isParent(write, customer)) {
    throw invalidField(path, 'cannot be set on a parent: families have one level');
  }
  return parent.id;
}

async function isParent({ transaction }: Write, customer: Customer): Promise<boolean> {
  const children = await transaction.query(
    `SELECT 1 FROM customers WHERE parent_customer_id = $1 AND status = 'published' LIMIT 1`,
    [customer.id],
  );
  return children.length > 0;
}

async function announce(
  context: CatalogContext,
  write: Write,
  customer: Customer,
  news: RecordNews,
): Promise<void> {
  await publishChange(context, write, customer);
  await context.outbox.enqueue(write.transaction, [
    {
      environmentId: write.environmentId,
      customerId: customer.id,
      eventType: `customer.${news}`,
      payload: { customer: presentCustomer(customer) },
    },
  ]);
}

export function publishChange(
  { platform }: CatalogContext,
  { transaction, environmentId }: Write,
  { externalId }: Customer,
): Promise<void> {
  const change = { topic: 'customer', environmentId, externalCustomerId: externalId } as const;
  return platform.changes.publish(transaction, change);
}
