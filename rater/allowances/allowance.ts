import { BILLING_PERIODS } from '../../core/calendar/cycle.js';
import type { Instant } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';

export const RESET_PERIODS = [...BILLING_PERIODS, 'NEVER'] as const;
export type ResetPeriod = (typeof RESET_PERIODS)[number];

/** The part of an entitlement that decides how much usage is free of charge. */
export interface Allowance {
  readonly isEnabled: boolean;
  /** Absent: unlimited. */
  readonly usageLimit?: Decimal;
  /** Absent: usage resets with the subscription's billing period. */
  readonly usageResetPeriod?: ResetPeriod;
}

export interface PastAllowance extends Allowance {
  readonly until: Instant;
}

/** All of an entitlement that decides an amount. */
export interface RatableEntitlement extends Allowance {
  readonly id: string;
  /** The plan's entitlement that this one replaces for its subscription. */
  readonly parentEntitlementId?: string;
  readonly startDate?: Instant;
  /** Deleting an entitlement also ends it. */
  readonly endDate?: Instant;
  /** What it allowed before each edit, the oldest first, so that past periods keep their charges. */
  readonly pastAllowances: readonly PastAllowance[];
}

/**
 * Of one subscription's entitlements, those in force at an instant, as they stood then. An override
 * takes the place of its parent. Disabled ones are kept.
 */
export function entitlementsAt<Entitlement extends RatableEntitlement>(
  all: readonly Entitlement[],
  instant: Instant,
): Entitlement[] {
  const current = all.filter(
    ({ startDate = instant, endDate }) =>
      startDate <= instant && (endDate === undefined || instant < endDate),
  );
  const replaced = new Set(current.map((entitlement) => entitlement.parentEntitlementId));
  return current
    .filter((entitlement) => !replaced.has(entitlement.id))
    .map((entitlement) => {
      const past = entitlement.pastAllowances.find(({ until }) => instant < until);
      return past === undefined ? entitlement : { ...entitlement, ...allowanceOf(past) };
    });
}

export function allowanceOf({ isEnabled, usageLimit, usageResetPeriod }: Allowance): Allowance {
  return { isEnabled, usageLimit, usageResetPeriod };
}
