import type { BillingPeriod } from '../../../core/calendar/cycle.js';
import type { Instant } from '../../../core/clock.js';
import type { Decimal } from '../../../core/decimal.js';
import type { BaseRecord, Metadata } from '../../../platform/records/record.js';

export const GRANT_SCOPES = ['PLAN', 'SUBSCRIPTION'] as const;
export const GRANT_CADENCES = ['ONETIME', 'RECURRING'] as const;
export const EXPIRATION_TYPES = ['NEVER', 'DURATION', 'BILLING_CYCLE'] as const;
export const DURATION_UNITS = ['DAY', 'WEEK', 'MONTH', 'YEAR'] as const;
export const APPLICATION_STATUSES = ['applied', 'skipped', 'pending'] as const;
export const APPLICATION_REASONS = [
  'onetime_credit_grant',
  'first_time_recurring_credit_grant',
  'recurring_credit_grant',
] as const;

/** A promise of credits to one subscription, or to each new subscription of a plan. */
export interface CreditGrant extends BaseRecord {
  readonly name: string;
  readonly scope: (typeof GRANT_SCOPES)[number];
  readonly planId?: string;
  readonly subscriptionId?: string;
  readonly credits: Decimal;
  readonly cadence: (typeof GRANT_CADENCES)[number];
  /** The time between two applications of a recurring grant is so many of these periods. */
  readonly period?: BillingPeriod;
  readonly periodCount?: number;
  readonly expirationType: (typeof EXPIRATION_TYPES)[number];
  readonly expirationDuration?: number;
  readonly expirationDurationUnit?: (typeof DURATION_UNITS)[number];
  readonly priority?: number;
  /** The rates of the wallet that the grant opens, if the customer has none. */
  readonly conversionRate?: Decimal;
  readonly topupConversionRate?: Decimal;
  readonly startDate?: Instant;
  /** Nothing falls due from here on. */
  readonly endDate?: Instant;
  readonly metadata: Metadata;
}

/** How far one grant has come for one subscription. */
export interface GrantSchedule {
  readonly grantId: string;
  readonly subscriptionId: string;
  readonly environmentId: string;
  readonly customerId: string;
  /** When it first fell due. Absent until then. */
  readonly anchor?: Instant;
  /** Absent once nothing more will fall due. */
  readonly nextAt?: Instant;
}

/** One date on which a grant fell due, or will. */
export interface GrantApplication {
  readonly id: string;
  readonly environmentId: string;
  readonly grantId: string;
  readonly subscriptionId: string;
  readonly status: (typeof APPLICATION_STATUSES)[number];
  readonly reason: (typeof APPLICATION_REASONS)[number];
  readonly credits: Decimal;
  readonly scheduledFor: Instant;
  /** When a recurring grant falls due again. */
  readonly periodEnd?: Instant;
  readonly walletTransactionId?: string;
  readonly createdAt: Instant;
}
