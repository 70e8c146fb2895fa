import { z } from 'zod';
import { BILLING_PERIOD_SPELLINGS, BILLING_PERIODS } from '../../core/calendar/cycle.js';
import {
  booleanField,
  choiceField,
  listField,
  metadataField,
  nameField,
  nonNegativeDecimalField,
  positiveDecimalField,
  timestampField,
  wholeNumberField,
} from '../../platform/http/fields.js';
import {
  clearable,
  currencyField,
  descriptionField,
  optionalName,
  softDateField,
  unsupportedField,
} from '../../platform/http/record-fields.js';
import { recordSearchSchema } from '../../platform/records/record.js';
import { INVOICE_CADENCES, PRICE_TYPES } from '../../rater/prices/pricing.js';
import { OWNER_TYPES } from './price.js';
import { pricingFields, tiersField } from './pricing-request.js';

const pricePeriodField = choiceField([...BILLING_PERIODS, 'ONETIME'], BILLING_PERIOD_SPELLINGS);

const labelFields = {
  lookup_key: optionalName,
  display_name: optionalName,
  description: descriptionField,
  metadata: metadataField.nullish(),
};

/** A price without its owner, as a subscription's own line carries it. */
export const priceRequestSchema = z.object({
  ...pricingFields,
  ...labelFields,
  type: clearable(choiceField(PRICE_TYPES)).describe('USAGE if there is a meter, else FIXED'),
  meter_id: optionalName,
  currency: currencyField,
  billing_period: pricePeriodField,
  billing_period_count: clearable(wholeNumberField(1, 1000)),
  billing_cadence: clearable(choiceField(['RECURRING', 'ONETIME'])),
  charge_term: clearable(softDateField).describe('The time that the amount pays for, as in +3m'),
  invoice_cadence: clearable(
    choiceField(INVOICE_CADENCES, {
      IN_ADVANCE: 'ADVANCE',
      IN_ARREARS: 'ARREAR',
      ARREARS: 'ARREAR',
    }),
  ).describe('ADVANCE for a fixed price and ARREAR for usage, unless given'),
  trial_period_days: clearable(wholeNumberField(0, 3650)),
  trial_period: clearable(wholeNumberField(0, 3650)).describe('The same as `trial_period_days`'),
  min_quantity: clearable(nonNegativeDecimalField),
  start_date: clearable(timestampField),
  end_date: clearable(timestampField),
  price_unit_type: clearable(choiceField(['FIAT', 'CUSTOM'])),
  price_unit_config: z
    .object({
      price_unit: nameField,
      amount: clearable(nonNegativeDecimalField),
      price_unit_tiers: tiersField.nullish(),
    })
    .nullish(),
  price_unit: optionalName,
  price_unit_id: optionalName,
  conversion_rate: clearable(positiveDecimalField).describe('For a unit that is not stored'),
  filter_values: unsupportedField('put the filter on a meter'),
});
export type PriceRequest = z.output<typeof priceRequestSchema>;

export const ownerFields = {
  entity_type: clearable(choiceField(OWNER_TYPES)),
  entity_id: optionalName,
  plan_id: optionalName.describe('Short for the `entity_type` PLAN and this `entity_id`'),
};
export type OwnerRequest = z.output<z.ZodObject<typeof ownerFields>>;

export const createPriceSchema = priceRequestSchema.extend(ownerFields);

export const updatePriceSchema = z.object({
  ...pricingFields,
  ...labelFields,
  effective_from: clearable(timestampField).describe('When new amounts apply. Now, unless given'),
});
export type PriceUpdate = z.output<typeof updatePriceSchema>;

export const priceSearchSchema = recordSearchSchema.extend({
  price_ids: listField(nameField).optional(),
  plan_ids: listField(nameField).optional(),
  entity_type: choiceField(OWNER_TYPES).optional(),
  entity_ids: listField(nameField).optional(),
  subscription_id: nameField.optional(),
  meter_ids: listField(nameField).optional(),
  parent_price_id: nameField.optional(),
  billing_periods: listField(pricePeriodField).optional(),
  start_date_lt: timestampField.optional(),
  allow_expired_prices: booleanField.default(false),
});
