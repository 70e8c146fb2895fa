import { z } from 'zod';
import { parseTimestamp } from '../../../core/timestamp.js';
import {
  booleanField,
  choiceField,
  decimalField,
  listField,
  metadataField,
  nameField,
  nonNegativeDecimalField,
  positiveDecimalField,
  timestampField,
  wholeNumberField,
} from '../../../platform/http/fields.js';
import {
  currencyField,
  descriptionField,
  optionalName,
  unsupportedField,
} from '../../../platform/http/record-fields.js';
import { PRICE_TYPES, WALLET_TYPES } from '../wallet.js';
import { alertSettingsSchema, autoTopUpSchema } from './wallet-rules.js';

export const priorityField = wholeNumberField(0, 1_000_000_000).describe('Lowest is spent first');

/** Within these bounds, the 18 places of a credit can tell every minor unit apart. */
export const rateField = decimalField.refine(
  (rate) => rate.gte('1e-12') && rate.lte('1e9'),
  'must be from 0.000000000001 to 1000000000',
);

/** A date as `20250131`, which is its first instant in UTC, or any time stamp. */
const expiryField = z.preprocess((input) => {
  if (typeof input === 'object') return input;
  const date = String(input).replace(/^(\d{4})(\d\d)(\d\d)$/, '$1-$2-$3');
  return date === String(input) ? input : (parseTimestamp(date) ?? date);
}, timestampField);

const walletFields = {
  name: nameField.optional(),
  description: descriptionField,
  metadata: metadataField.optional(),
  alert_settings: alertSettingsSchema.optional(),
  auto_topup: autoTopUpSchema.optional(),
  config: z
    .object({ allowed_price_types: listField(choiceField(PRICE_TYPES)).optional() })
    .optional(),
};

export const updateWalletSchema = z.object(walletFields);

export const createWalletSchema = z.object({
  ...walletFields,
  customer_id: optionalName,
  external_customer_id: optionalName,
  currency: z.preprocess((input) => input || undefined, currencyField.optional()),
  price_unit: optionalName.describe('The code of a price unit, which gives currency and rate'),
  wallet_type: choiceField(WALLET_TYPES).default('PRE_PAID'),
  conversion_rate: rateField.optional().describe('What one credit pays for. 1 unless given'),
  topup_conversion_rate: rateField.optional().describe('What one credit costs'),
  initial_credits_to_load: nonNegativeDecimalField.optional(),
  initial_credits_expiry_date_utc: expiryField.optional(),
  initial_credits_to_load_expiry_date: expiryField.optional(),
});

const entryFields = {
  description: descriptionField,
  metadata: metadataField.optional(),
  idempotency_key: optionalName,
};

export const topUpSchema = z.object({
  ...entryFields,
  credits_to_add: nonNegativeDecimalField.optional(),
  amount: nonNegativeDecimalField.optional().describe('In the currency, instead of credits'),
  transaction_reason: choiceField([
    'PURCHASED_CREDIT_DIRECT',
    'PURCHASED_CREDIT_INVOICED',
    'FREE_CREDIT_GRANT',
    'SUBSCRIPTION_CREDIT_GRANT',
    'CREDIT_NOTE',
    'CREDIT_ADJUSTMENT',
  ]).default('PURCHASED_CREDIT_DIRECT'),
  priority: priorityField.optional(),
  expiry_date_utc: expiryField.optional(),
  expiry_date: expiryField.optional(),
  bonus_credits_to_add: nonNegativeDecimalField.optional(),
  bonus_credits_expiry_date_utc: expiryField.optional(),
  checkout: unsupportedField('top up with PURCHASED_CREDIT_INVOICED and record the payment'),
});

export const debitSchema = z.object({
  ...entryFields,
  credits: positiveDecimalField,
  transaction_reason: choiceField(['MANUAL_BALANCE_DEBIT', 'CREDIT_ADJUSTMENT', 'INVOICE_PAYMENT'])
    .optional()
    .describe('Only MANUAL_BALANCE_DEBIT may overdraw. CREDIT_ADJUSTMENT unless given'),
});

export const balanceQuerySchema = z.object({
  from_cache: booleanField.default(false).describe('The same as `max_age=60`'),
});

export const customerWalletsQuerySchema = balanceQuerySchema.extend({
  include_real_time_balance: booleanField.default(false),
});
