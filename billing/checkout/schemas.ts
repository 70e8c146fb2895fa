import { z } from 'zod';
import { updateCustomerSchema } from '../../catalog/customers/schemas.js';
import { booleanField, metadataField } from '../../platform/http/fields.js';
import { clearable, currencyField, optionalName } from '../../platform/http/record-fields.js';
import {
  MOST_LINES,
  optionalAmount,
  optionalInstant,
} from '../../subscriptions/http/line-schemas.js';
import { endField, linkField } from '../contracts/schemas.js';

export const customerDataSchema = updateCustomerSchema.extend({
  customer_name: optionalName.describe('The same as `name`'),
});
export type CustomerData = z.output<typeof customerDataSchema>;

const productOverrideSchema = z.object({
  product_id: optionalName.describe('The id of a price, or on an amendment of a line'),
  price_id: optionalName.describe('The same as `product_id`'),
  quantity: optionalAmount,
  is_enabled: booleanField.nullish(),
});

/** Everything that it gives is JSON that it takes again, so a session can keep it as it is. */
export const checkoutSchema = z.object({
  plan_id: optionalName,
  contract: z
    .record(z.string(), z.unknown())
    .nullish()
    .describe('The body of `POST /v1/contracts`, without its customer'),
  contract_id: optionalName.describe('The contract to amend'),
  start_date: optionalInstant.describe('Today, or for an amendment now, unless given'),
  end_date: endField,
  product_overrides: z.array(productOverrideSchema).max(MOST_LINES).nullish(),
  customer_id: optionalName,
  guest_checkout: booleanField.nullish(),
  customer_data: customerDataSchema.nullish().describe('Makes the guest, or edits the customer'),
  business_entity_id: optionalName.describe('Required for a guest'),
  display_currency: clearable(currencyField),
  expires_at: optionalInstant,
  success_url: linkField,
  cancel_url: linkField,
  pending_url: linkField,
  correlation_id: optionalName,
  attribution: metadataField.nullish(),
  metadata: metadataField.nullish(),
});
export type CheckoutRequest = z.output<typeof checkoutSchema>;
