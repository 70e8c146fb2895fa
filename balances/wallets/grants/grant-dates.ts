import { cyclePeriodAt, intervalLength } from '../../../core/calendar/cycle.js';
import { addDays, addMonths } from '../../../core/calendar/dates.js';
import type { Instant } from '../../../core/clock.js';
import { currentPeriod, termLength } from '../../../rater/periods/periods.js';
import { hasEnded, type Subscription } from '../../../subscriptions/model/subscription.js';
import type { CreditGrant, GrantApplication, GrantSchedule } from './grant.js';

export interface DueDate extends Pick<GrantApplication, 'scheduledFor' | 'periodEnd' | 'reason'> {
  readonly expiresAt?: Instant;
}

/** When the grant next falls due for the subscription, or undefined if it never does. */
export function nextDueDate(
  grant: CreditGrant,
  subscription: Subscription,
  { anchor, nextAt }: GrantSchedule,
): DueDate | undefined {
  if (nextAt === undefined) return undefined;
  const at = Math.max(nextAt, subscription.start);
  if (hasEnded(subscription, at) || hasEnded({ end: grant.endDate }, at)) return undefined;
  const recurring = anchor === undefined ? 'first_time_recurring' : 'recurring';
  return {
    scheduledFor: at,
    periodEnd: followingDate(grant, subscription, anchor ?? at, at),
    expiresAt: expiryOf(grant, subscription, at),
    reason: `${grant.cadence === 'ONETIME' ? 'onetime' : recurring}_credit_grant`,
  };
}

function followingDate(
  { period, periodCount = 1, expirationType }: CreditGrant,
  subscription: Subscription,
  anchor: Instant,
  at: Instant,
): Instant | undefined {
  if (period === undefined) return undefined;
  const interval = { period, count: periodCount };
  const own = intervalLength(interval);
  const billed = termLength(subscription.billingTerm);
  // An allowance for each billing period keeps step with them, also after a short one or a trial.
  if (expirationType === 'BILLING_CYCLE' && own.unit === billed.unit && own.size === billed.size) {
    return cycleEnd(subscription, at);
  }
  return cyclePeriodAt({ ...interval, anchor, zone: subscription.timeZone }, at).end;
}

function expiryOf(
  grant: CreditGrant,
  subscription: Subscription,
  at: Instant,
): Instant | undefined {
  const { expirationType, expirationDuration: count = 0, expirationDurationUnit: unit } = grant;
  if (expirationType === 'NEVER') return undefined;
  if (expirationType === 'BILLING_CYCLE') return cycleEnd(subscription, at);
  const zone = subscription.timeZone;
  if (unit === 'DAY' || unit === 'WEEK') return addDays(at, count * (unit === 'DAY' ? 1 : 7), zone);
  return addMonths(at, count * (unit === 'MONTH' ? 1 : 12), zone);
}

/** The subscription's end is left out: it can be moved, and the period then runs its course. */
function cycleEnd(subscription: Subscription, at: Instant): Instant {
  return currentPeriod({ ...subscription, end: undefined }, at).end;
}
