import { z } from 'zod';
import { pricingFields } from '../../catalog/prices/pricing-request.js';
import { priceRequestSchema } from '../../catalog/prices/schemas.js';
import { termField } from '../../catalog/prices/terms.js';
import {
  booleanField,
  choiceField,
  metadataField,
  nameField,
  nonNegativeDecimalField,
  timestampField,
  wholeNumberField,
} from '../../platform/http/fields.js';
import {
  clearable,
  currencyField,
  optionalName,
  unsupportedField,
} from '../../platform/http/record-fields.js';
import { COMMITMENT_MODES } from '../../rater/commitments/commitments.js';
import { DISCOUNT_TYPES } from '../../rater/prices/discounts.js';

export const MOST_LINES = 500;
export const MOST_ENTRIES = 200;

export const optionalInstant = clearable(timestampField);
export const optionalAmount = clearable(nonNegativeDecimalField);

/** True for `create_prorations`. */
export const prorationField = clearable(
  choiceField(['create_prorations', 'none']).transform((choice) => choice !== 'none'),
);

export const dateFields = {
  start_date: optionalInstant,
  end_date: optionalInstant.describe('Excluded'),
};

/** What a line's and a subscription's commitment have in common. */
export const commitmentFields = {
  commitment_amount: optionalAmount,
  commitment_duration: clearable(termField).describe('Each billing period, unless given'),
  commitment_mode: clearable(choiceField(COMMITMENT_MODES)).describe('`cumulative` unless given'),
  commitment_start_date: optionalInstant,
  commitment_end_date: optionalInstant,
  overage_factor: optionalAmount,
  enable_true_up: booleanField.nullish(),
};

export const lineCommitmentSchema = z.object({
  ...commitmentFields,
  commitment_type: clearable(choiceField(['amount', 'quantity'])),
  commitment_quantity: optionalAmount,
  is_window_commitment: booleanField.nullish(),
  commitment_overage_factor: optionalAmount.describe('The same as `overage_factor`'),
  commitment_true_up_enabled: booleanField.nullish().describe('The same as `enable_true_up`'),
  commitment_windowed: booleanField.nullish().describe('The same as `is_window_commitment`'),
  commitment_time_buckets: unsupportedField('use one commitment for all buckets'),
});
export type CommitmentRequest = z.output<typeof lineCommitmentSchema>;

const amountFields = {
  ...pricingFields,
  unit_price: optionalAmount.describe('The same as `amount`'),
};
export type AmountRequest = z.output<z.ZodObject<typeof amountFields>>;

function entries<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodOptional<z.ZodNullable<z.ZodArray<z.ZodObject<Shape & typeof dateFields>>>> {
  return z
    .array(z.object({ ...shape, ...dateFields }))
    .max(MOST_ENTRIES)
    .nullish();
}

export const BILLING_TYPES = ['one_off', 'recurring_fixed', 'recurring_variable'] as const;

/** A new line, or what is to change in one. */
export const lineRequestSchema = z.object({
  ...lineCommitmentSchema.shape,
  ...amountFields,
  ...dateFields,
  price_id: optionalName,
  price: priceRequestSchema
    .extend({ currency: currencyField.optional() })
    .nullish()
    .describe('A price for this subscription alone'),
  billing_type: clearable(choiceField(BILLING_TYPES)).describe('For a line without a price'),
  meter_id: optionalName.describe('For a line without a price'),
  display_name: optionalName,
  quantity: optionalAmount.describe('On a usage line, an estimate for each period'),
  billing_term: clearable(termField),
  charge_term: clearable(termField),
  anchor_date: optionalInstant,
  first_bill_date: optionalInstant,
  invoice_cadence: priceRequestSchema.shape.invoice_cadence,
  bill_in_arrears: booleanField.nullish(),
  amount_billed_externally: optionalAmount,
  billed_externally_to: optionalInstant,
  price_versions: entries({ ...amountFields, price_id: optionalName }),
  quantities: entries({ quantity: nonNegativeDecimalField }),
  is_optional: booleanField.nullish(),
  is_enabled: booleanField.nullish().describe('Switches an optional line'),
  activations: entries({ is_enabled: booleanField }),
  discounts: entries({
    type: choiceField(DISCOUNT_TYPES, { amount: 'flat', percent: 'percentage' }),
    value: nonNegativeDecimalField,
    order: clearable(wholeNumberField(0, 1000)).describe('The order of the list, unless given'),
  }),
  effective_from: optionalInstant.describe('When a new amount, quantity or switch applies'),
  proration_behavior: prorationField,
  subscription_phase_id: optionalName,
  metadata: metadataField.nullish(),
});
export type LineRequest = z.output<typeof lineRequestSchema>;

export const overrideSchema = z.object({
  ...amountFields,
  price_id: nameField,
  quantity: optionalAmount,
});
export type OverrideRequest = z.output<typeof overrideSchema>;
