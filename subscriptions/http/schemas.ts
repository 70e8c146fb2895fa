import { z } from 'zod';
import { entitlementOverrideSchema } from '../../catalog/entitlements/schemas.js';
import { termField } from '../../catalog/prices/terms.js';
import { WEEKDAYS } from '../../core/soft-dates.js';
import {
  booleanField,
  choiceField,
  metadataField,
  nameField,
  wholeNumberField,
} from '../../platform/http/fields.js';
import {
  clearable,
  currencyField,
  optionalName,
  paymentTermsField,
  timeZoneField,
  unsupportedField,
} from '../../platform/http/record-fields.js';
import { COLLECTION_METHODS, PAYMENT_BEHAVIORS } from '../model/subscription.js';
import {
  commitmentFields,
  dateFields,
  lineCommitmentSchema,
  lineRequestSchema,
  MOST_ENTRIES,
  MOST_LINES,
  optionalInstant,
  overrideSchema,
  prorationField,
} from './line-schemas.js';

const USE_DISCOUNTS = 'give the lines `discounts`';

const couponFields = {
  coupons: unsupportedField(USE_DISCOUNTS),
  line_item_coupons: unsupportedField(USE_DISCOUNTS),
  subscription_coupons: unsupportedField(USE_DISCOUNTS),
};

const lineListFields = {
  override_line_items: z.array(overrideSchema).max(MOST_LINES).nullish(),
  line_items: z.array(lineRequestSchema).max(MOST_LINES).nullish(),
};

/** Days, from `30 NET`, `30_NET`, `NET 30` or `30`. */
const phaseSchema = z.object({
  ...dateFields,
  ...lineListFields,
  ...couponFields,
  name: optionalName,
  metadata: metadataField.nullish(),
});
export type PhaseRequest = z.output<typeof phaseSchema>;

export const billingCycleField = clearable(choiceField(['anniversary', 'calendar']));
export const periodCountField = clearable(wholeNumberField(1, 1000));

/** What a subscription and a contract are both made from. */
export const agreementSchema = z.object({
  ...dateFields,
  ...lineListFields,
  ...commitmentFields,
  ...couponFields,
  customer_id: optionalName,
  external_customer_id: optionalName,
  plan_id: optionalName,
  currency: currencyField.optional(),
  billing_period: clearable(termField),
  billing_period_count: periodCountField,
  billing_cadence: clearable(choiceField(['RECURRING', 'IN_ADVANCE', 'IN_ARREARS'])).describe(
    'IN_ADVANCE or IN_ARREARS overrides the cadence of every recurring fixed price',
  ),
  billing_cycle: billingCycleField,
  billing_anchor: optionalInstant,
  is_last_day_of_month: booleanField.nullish(),
  week_start: clearable(choiceField(WEEKDAYS)).describe('For soft dates by the week'),
  timezone: clearable(timeZoneField).describe("The customer's, unless given"),
  customer_timezone: clearable(timeZoneField).describe('The same as `timezone`'),
  trial_start: optionalInstant,
  trial_end: optionalInstant,
  trial_period_days: clearable(wholeNumberField(0, 3650)),
  proration_behavior: prorationField,
  lookup_key: optionalName,
  metadata: metadataField.nullish(),
  collection_method: clearable(choiceField(COLLECTION_METHODS)),
  payment_behavior: clearable(choiceField(PAYMENT_BEHAVIORS)),
  payment_terms: clearable(paymentTermsField),
  business_entity_id: optionalName,
  parent_subscription_id: optionalName,
  invoice_billing: clearable(choiceField(['invoice_to_parent', 'invoice_to_self'])),
  invoicing_customer_id: optionalName,
  inheritance: z
    .object({
      parent_subscription_id: optionalName,
      invoicing_customer_external_id: optionalName,
      external_customer_ids_to_inherit_subscription: unsupportedField('subscribe each customer'),
      grouped_invoicing_children_to_create: unsupportedField('consolidate draft invoices'),
      subscriptions_ids_for_grouped_invoicing: unsupportedField('consolidate draft invoices'),
    })
    .nullish(),
  line_item_commitments: z.record(z.string(), lineCommitmentSchema).nullish(),
  override_entitlements: z.array(entitlementOverrideSchema).max(MOST_LINES).nullish(),
  phases: z.array(phaseSchema).max(MOST_ENTRIES).nullish(),
  credit_grants: z.array(z.unknown()).max(MOST_ENTRIES).nullish(),
  tax_rate_overrides: z.array(z.unknown()).max(MOST_ENTRIES).nullish(),
  addons: unsupportedField('add `line_items`'),
  auto_invoice_threshold: unsupportedField('use a wallet with an invoiced auto top-up'),
  checkout: unsupportedField('create a checkout session at /v1/checkouts'),
});
export type AgreementRequest = z.output<typeof agreementSchema>;

export const createSubscriptionSchema = agreementSchema.extend({
  plan_id: nameField,
  currency: currencyField,
  billing_period: termField,
  subscription_status: clearable(choiceField(['active', 'draft', 'incomplete', 'trialing'])),
});
