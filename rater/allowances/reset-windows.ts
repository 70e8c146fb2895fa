import { calendarPeriodAt, intervalLength } from '../../core/calendar/cycle.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import { recurrenceAt } from '../../core/calendar/recurrence.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { currentPeriod, recurrenceOf, termLength } from '../periods/periods.js';
import type { RatableSubscription } from '../ratable.js';
import type { ResetPeriod } from './allowance.js';

export function resetsWithBilling(subscription: RatableSubscription, reset?: ResetPeriod): boolean {
  if (reset === undefined) return true;
  if (reset === 'NEVER') return false;
  const own = intervalLength({ period: reset, count: 1 });
  const billing = termLength(subscription.billingTerm);
  return own.unit === billing.unit && own.size === billing.size;
}

/**
 * The time around an instant whose usage counts against one entitlement's limit. Days start at
 * local midnight, and longer periods count from the subscription's anchor.
 */
export function resetWindowAt(
  subscription: RatableSubscription,
  reset: ResetPeriod | undefined,
  instant: Instant,
): TimeRange {
  if (reset === 'NEVER') return { start: subscription.start, end: FOREVER };
  const { start, end } =
    reset === undefined || resetsWithBilling(subscription, reset)
      ? currentPeriod(subscription, instant)
      : reset === 'DAILY'
        ? calendarPeriodAt(instant, reset, subscription.timeZone)
        : recurrenceAt(recurrenceOf(subscription, { period: reset, count: 1 }), instant);
  return { start: Math.max(start, subscription.start), end };
}
