import { z } from 'zod';
import { BILLING_PERIOD_SPELLINGS } from '../../core/calendar/cycle.js';
import {
  booleanField,
  choiceField,
  listField,
  nameField,
  nonNegativeDecimalField,
  timestampField,
} from '../../platform/http/fields.js';
import type { MapBounds } from '../../platform/http/input-bounds.js';
import { clearable, optionalName, unsupportedField } from '../../platform/http/record-fields.js';
import { recordSearchSchema } from '../../platform/records/record.js';
import { RESET_PERIODS } from '../../rater/allowances/allowance.js';
import { FEATURE_TYPES } from '../features/feature.js';
import { OWNER_TYPES } from '../prices/price.js';
import { ownerFields } from '../prices/schemas.js';

const CONFIG_BOUNDS: MapBounds = { maxProperties: 10_000, 'x-max-bytes': 512 * 1024 };

/** What an entitlement gives. */
export const entitlementTermsSchema = z.object({
  is_enabled: booleanField.nullish(),
  usage_limit: clearable(nonNegativeDecimalField).describe('Null is unlimited'),
  usage_reset_period: clearable(choiceField(RESET_PERIODS, BILLING_PERIOD_SPELLINGS)).describe(
    "The subscription's billing period, unless given",
  ),
  is_soft_limit: booleanField.nullish(),
  static_value: clearable(z.union([z.string().max(4096), z.number()]).transform(String)),
  config_value: z.record(z.string(), z.unknown()).meta(CONFIG_BOUNDS).nullish(),
  grant_quota: unsupportedField('send usage_limit and usage_reset_period'),
});
export type EntitlementTerms = z.output<typeof entitlementTermsSchema>;

export const createEntitlementSchema = entitlementTermsSchema.extend({
  ...ownerFields,
  feature_id: nameField,
  feature_type: clearable(choiceField(FEATURE_TYPES)),
  parent_entitlement_id: optionalName.describe("The plan's entitlement that this one replaces"),
  start_date: clearable(timestampField),
  end_date: clearable(timestampField),
});
export type EntitlementRequest = z.output<typeof createEntitlementSchema>;

/** One item of a subscription's `override_entitlements`. */
export const entitlementOverrideSchema = entitlementTermsSchema.extend({
  entitlement_id: nameField,
});
export type EntitlementOverride = z.output<typeof entitlementOverrideSchema>;

export const entitlementSearchSchema = recordSearchSchema.extend({
  entity_type: choiceField(OWNER_TYPES).optional(),
  entity_ids: listField(nameField).optional(),
  plan_ids: listField(nameField).optional(),
  feature_ids: listField(nameField).optional(),
  feature_type: choiceField(FEATURE_TYPES).optional(),
  is_enabled: booleanField.optional(),
});
