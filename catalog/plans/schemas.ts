import { z } from 'zod';
import type { Instant } from '../../core/clock.js';
import {
  choiceField,
  formatOptionalTimestamp,
  listField,
  metadataField,
  nameField,
  timestampField,
  timestampText,
  wholeNumberField,
} from '../../platform/http/fields.js';
import {
  clearable,
  descriptionField,
  optionalName,
  softDateField,
  unsupportedField,
} from '../../platform/http/record-fields.js';
import {
  metadataResponse,
  presentRecord,
  recordResponse,
  recordSearchSchema,
} from '../../platform/records/record.js';
import { entitlementResponse } from '../entitlements/present-entitlement.js';
import { priceResponse } from '../prices/present-price.js';
import { PLAN_STATUSES, type Plan, planStatusAt } from './plan.js';
import { planValueFields } from './plan-values.js';

export const updatePlanSchema = z.object({
  name: nameField.optional(),
  lookup_key: optionalName,
  description: descriptionField,
  display_order: clearable(wholeNumberField(-1_000_000, 1_000_000)),
  plan_status: clearable(choiceField(PLAN_STATUSES)).describe('`active`, unless given'),
  status: clearable(choiceField([...PLAN_STATUSES, 'published'])).describe(
    'The same as `plan_status`. `published` changes nothing',
  ),
  available_from: clearable(timestampField),
  available_to: clearable(timestampField),
  billing_term: clearable(softDateField),
  number_of_billing_terms: clearable(wholeNumberField(1, 9999)),
  metadata: metadataField.nullish(),
});
export type PlanUpdate = z.output<typeof updatePlanSchema>;

export const createPlanSchema = updatePlanSchema.extend({
  name: nameField,
  prices: unsupportedField('create them at /v1/prices/bulk'),
  entitlements: unsupportedField('create them at /v1/entitlements/bulk'),
  credit_grants: unsupportedField('create them at /v1/creditgrants'),
});
export type PlanRequest = z.output<typeof createPlanSchema>;

export const planSearchSchema = recordSearchSchema.extend({
  plan_ids: listField(nameField).optional(),
  lookup_key: nameField.optional(),
  plan_status: choiceField(PLAN_STATUSES).optional(),
  metadata: metadataField.optional(),
});

export const planResponse = recordResponse
  .extend({
    name: z.string(),
    lookup_key: z.string().optional(),
    description: z.string().optional(),
    display_order: z.int(),
    plan_status: z.enum(PLAN_STATUSES),
    available_from: timestampText.optional(),
    available_to: timestampText.optional(),
    billing_term: z.string().optional(),
    number_of_billing_terms: z.int().optional(),
    ...planValueFields,
    continuous: z.boolean().describe('It has no `number_of_billing_terms`'),
    metadata: metadataResponse,
    prices: z.array(priceResponse).optional().describe('Those that have not ended'),
    entitlements: z.array(entitlementResponse).optional(),
  })
  .meta({ id: 'Plan' });
export type PlanResponse = z.output<typeof planResponse>;

export function presentPlan(plan: Plan, now: Instant): PlanResponse {
  return {
    ...presentRecord(plan),
    name: plan.name,
    lookup_key: plan.lookupKey,
    description: plan.description,
    display_order: plan.displayOrder,
    plan_status: planStatusAt(plan, now),
    available_from: formatOptionalTimestamp(plan.availableFrom),
    available_to: formatOptionalTimestamp(plan.availableTo),
    billing_term: plan.billingTerm,
    number_of_billing_terms: plan.numberOfBillingTerms,
    continuous: plan.numberOfBillingTerms === undefined,
    metadata: plan.metadata,
  };
}
