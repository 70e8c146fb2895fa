import { z } from 'zod';
import { BILLING_PERIOD_SPELLINGS, BILLING_PERIODS } from '../../../core/calendar/cycle.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import {
  choiceField,
  decimalText,
  formatOptionalTimestamp,
  listField,
  metadataField,
  nameField,
  positiveDecimalField,
  timestampField,
  timestampText,
  wholeNumberField,
} from '../../../platform/http/fields.js';
import { clearable, optionalName, unsupportedField } from '../../../platform/http/record-fields.js';
import {
  type BaseRecord,
  metadataResponse,
  presentRecord,
  RECORD_STATUSES,
  recordResponse,
} from '../../../platform/records/record.js';
import { searchSchema } from '../../../platform/records/search.js';
import { priorityField, rateField } from '../http/wallet-requests.js';
import {
  APPLICATION_REASONS,
  APPLICATION_STATUSES,
  type CreditGrant,
  DURATION_UNITS,
  EXPIRATION_TYPES,
  GRANT_CADENCES,
  GRANT_SCOPES,
  type GrantApplication,
} from './grant.js';

const UNIT_SPELLINGS = { DAYS: 'DAY', WEEKS: 'WEEK', MONTHS: 'MONTH', YEARS: 'YEAR' } as const;

export const grantTermsSchema = z
  .object({
    name: nameField,
    credits: positiveDecimalField,
    cadence: choiceField(GRANT_CADENCES).default('ONETIME'),
    period: choiceField(BILLING_PERIODS, BILLING_PERIOD_SPELLINGS).optional(),
    period_count: wholeNumberField(1, 1000).default(1).describe('Periods between applications'),
    expiration_type: choiceField(EXPIRATION_TYPES).optional(),
    expiration_duration: wholeNumberField(1, 3660).optional(),
    expiration_duration_unit: choiceField(DURATION_UNITS, UNIT_SPELLINGS).optional(),
    priority: priorityField.optional(),
    conversion_rate: rateField.optional(),
    topup_conversion_rate: rateField.optional(),
    start_date: timestampField.optional(),
    end_date: timestampField.optional(),
    metadata: metadataField.default({}),
    addon_id: unsupportedField('give the grant to a plan or a subscription'),
  })
  .superRefine((grant, context) => {
    const refuse = (field: string, message: string): void =>
      context.addIssue({ code: 'custom', path: [field], message });
    if (grant.cadence === 'RECURRING' && grant.period === undefined) {
      refuse('period', 'is required for a recurring grant');
    }
    if (expirationTypeOf(grant) === 'DURATION') {
      for (const field of ['expiration_duration', 'expiration_duration_unit'] as const) {
        if (grant[field] === undefined) refuse(field, 'is required when credits last a duration');
      }
    }
    if (grant.end_date !== undefined && grant.end_date <= (grant.start_date ?? -1)) {
      refuse('end_date', 'must be after start_date');
    }
  });

function expirationTypeOf(grant: {
  expiration_type?: CreditGrant['expirationType'];
  expiration_duration?: number;
}): CreditGrant['expirationType'] {
  return grant.expiration_type ?? (grant.expiration_duration ? 'DURATION' : 'NEVER');
}

export function grantTerms(
  request: z.output<typeof grantTermsSchema>,
): Omit<CreditGrant, keyof BaseRecord | 'scope'> {
  const isRecurring = request.cadence === 'RECURRING';
  const expirationType = expirationTypeOf(request);
  const hasDuration = expirationType === 'DURATION';
  return {
    name: request.name,
    credits: request.credits,
    cadence: request.cadence,
    period: isRecurring ? request.period : undefined,
    periodCount: isRecurring ? request.period_count : undefined,
    expirationType,
    expirationDuration: hasDuration ? request.expiration_duration : undefined,
    expirationDurationUnit: hasDuration ? request.expiration_duration_unit : undefined,
    priority: request.priority,
    conversionRate: request.conversion_rate,
    topupConversionRate: request.topup_conversion_rate,
    startDate: request.start_date,
    endDate: request.end_date,
    metadata: request.metadata,
  };
}

export const createGrantSchema = grantTermsSchema.safeExtend({
  scope: choiceField(GRANT_SCOPES).optional(),
  plan_id: optionalName,
  subscription_id: optionalName,
});

export const updateGrantSchema = z.object({
  name: nameField.optional(),
  end_date: clearable(timestampField),
  metadata: metadataField.optional(),
});

export const deleteGrantSchema = z.object({
  effective_date: timestampField.optional().describe('A later date ends the grant then instead'),
});

export const grantSearchSchema = searchSchema.extend({
  status: choiceField(RECORD_STATUSES).optional(),
  scope: choiceField(GRANT_SCOPES).optional(),
  cadence: choiceField(GRANT_CADENCES).optional(),
  expiration_type: choiceField(EXPIRATION_TYPES).optional(),
  plan_id: nameField.optional(),
  plan_ids: listField(nameField).optional(),
  subscription_id: nameField.optional(),
  subscription_ids: listField(nameField).optional(),
  sort_by: z.string().optional(),
  sort_order: choiceField(['asc', 'desc']).optional(),
});

export const grantResponse = recordResponse.extend({
  name: z.string(),
  scope: z.enum(GRANT_SCOPES),
  plan_id: z.string().optional(),
  subscription_id: z.string().optional(),
  credits: decimalText,
  cadence: z.enum(GRANT_CADENCES),
  period: z.enum(BILLING_PERIODS).optional(),
  period_count: z.int().optional(),
  expiration_type: z.enum(EXPIRATION_TYPES),
  expiration_duration: z.int().optional(),
  expiration_duration_unit: z.enum(DURATION_UNITS).optional(),
  priority: z.int().optional(),
  conversion_rate: decimalText.optional(),
  topup_conversion_rate: decimalText.optional(),
  start_date: timestampText.optional(),
  end_date: timestampText.optional(),
  metadata: metadataResponse,
});

export function presentGrant(grant: CreditGrant): z.output<typeof grantResponse> {
  return {
    ...presentRecord(grant),
    name: grant.name,
    scope: grant.scope,
    plan_id: grant.planId,
    subscription_id: grant.subscriptionId,
    credits: grant.credits.toString(),
    cadence: grant.cadence,
    period: grant.period,
    period_count: grant.periodCount,
    expiration_type: grant.expirationType,
    expiration_duration: grant.expirationDuration,
    expiration_duration_unit: grant.expirationDurationUnit,
    priority: grant.priority,
    conversion_rate: grant.conversionRate?.toString(),
    topup_conversion_rate: grant.topupConversionRate?.toString(),
    start_date: formatOptionalTimestamp(grant.startDate),
    end_date: formatOptionalTimestamp(grant.endDate),
    metadata: grant.metadata,
  };
}

export const applicationResponse = recordResponse.extend({
  credit_grant_id: z.string(),
  subscription_id: z.string(),
  application_status: z.enum(APPLICATION_STATUSES),
  application_reason: z.enum(APPLICATION_REASONS),
  credits: decimalText,
  scheduled_for: timestampText,
  period_start: timestampText,
  period_end: timestampText.optional(),
  applied_at: timestampText.optional(),
  wallet_transaction_id: z.string().optional(),
});

export function presentApplication(
  application: GrantApplication,
): z.output<typeof applicationResponse> {
  const { status, createdAt } = application;
  return {
    ...presentRecord({ ...application, status: 'published', updatedAt: createdAt }),
    credit_grant_id: application.grantId,
    subscription_id: application.subscriptionId,
    application_status: status,
    application_reason: application.reason,
    credits: application.credits.toString(),
    scheduled_for: formatTimestamp(application.scheduledFor),
    period_start: formatTimestamp(application.scheduledFor),
    period_end: formatOptionalTimestamp(application.periodEnd),
    applied_at: status === 'applied' ? formatTimestamp(createdAt) : undefined,
    wallet_transaction_id: application.walletTransactionId,
  };
}
