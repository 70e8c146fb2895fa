import { z } from 'zod';
import { listField, metadataField, nameField } from '../../platform/http/fields.js';
import {
  clearable,
  optionalName,
  timeZoneField,
  unsupportedField,
} from '../../platform/http/record-fields.js';
import {
  metadataResponse,
  presentRecord,
  recordResponse,
  recordSearchSchema,
} from '../../platform/records/record.js';
import type { Customer } from './customer.js';

export const updateCustomerSchema = z.object({
  external_id: nameField.optional(),
  name: optionalName.describe('The `external_id`, unless given'),
  email: clearable(
    z
      .string()
      .max(254)
      .regex(/^[^\s@]+@[^\s@]+$/, 'must be an email address'),
  ),
  contact: optionalName,
  address_line1: optionalName,
  address_line2: optionalName,
  address_city: optionalName,
  address_state: optionalName,
  address_postal_code: optionalName,
  address_country: clearable(
    z
      .string()
      .regex(/^[A-Za-z]{2}$/, 'must be a two-letter ISO 3166 code')
      .toUpperCase(),
  ),
  timezone: clearable(timeZoneField),
  parent_customer_id: optionalName,
  parent_customer_external_id: optionalName,
  metadata: metadataField.nullish(),
});
export type CustomerUpdate = z.output<typeof updateCustomerSchema>;

export const createCustomerSchema = updateCustomerSchema.extend({
  external_id: nameField,
  tax_rate_overrides: unsupportedField('give the tax rates on the subscription or the invoice'),
});
export type CustomerRequest = z.output<typeof createCustomerSchema>;

export const customerSearchSchema = recordSearchSchema.extend({
  customer_ids: listField(nameField).optional(),
  external_id: nameField.optional(),
  external_ids: listField(nameField).optional(),
  parent_customer_ids: listField(nameField).optional(),
  email: nameField.optional(),
  metadata: metadataField.optional(),
});

export const customerResponse = recordResponse
  .extend({
    external_id: z.string(),
    name: z.string(),
    email: z.string().optional(),
    contact: z.string().optional(),
    address_line1: z.string().optional(),
    address_line2: z.string().optional(),
    address_city: z.string().optional(),
    address_state: z.string().optional(),
    address_postal_code: z.string().optional(),
    address_country: z.string().optional(),
    timezone: z.string(),
    parent_customer_id: z.string().optional(),
    metadata: metadataResponse,
  })
  .meta({ id: 'Customer' });

export function presentCustomer(customer: Customer): z.output<typeof customerResponse> {
  return {
    ...presentRecord(customer),
    external_id: customer.externalId,
    name: customer.name,
    email: customer.email,
    contact: customer.contact,
    address_line1: customer.addressLine1,
    address_line2: customer.addressLine2,
    address_city: customer.addressCity,
    address_state: customer.addressState,
    address_postal_code: customer.addressPostalCode,
    address_country: customer.addressCountry,
    timezone: customer.timezone,
    parent_customer_id: customer.parentCustomerId,
    metadata: customer.metadata,
  };
}
