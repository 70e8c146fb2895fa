import {
  BILLING_PERIODS,
  type BillingPeriod,
  calendarPeriodAt,
  type Interval,
  intervalLength,
} from '../../core/calendar/cycle.js';
import { recurrenceAt, timesWithin } from '../../core/calendar/recurrence.js';
import type { Instant } from '../../core/clock.js';
import { parseSoftDate } from '../../core/soft-dates.js';
import { billingStart, recurrenceOf, termLength } from '../../rater/periods/periods.js';
import type { Term } from '../../rater/ratable.js';
import type { Subscription, SubscriptionLine } from './subscription.js';

const REFERENCE_BY_MONTHS: Readonly<Record<number, string>> = { 1: 'M', 3: 'Q', 6: 'H', 12: 'Y' };

/** Four years of months, which meet every length of February. */
const BOUNDARIES_COMPARED = 48;

/** What `readTerm` reads back as the same term. */
export function describeTerm(term: Term): string {
  if (!('period' in term)) return term.definition;
  const { unit, size } = intervalLength(term);
  return term.count === 1 ? term.period : `+${size}${unit === 'day' ? 'd' : 'm'}`;
}

/** The term's length in the longest period that measures it. */
export function asInterval(term: Term): Interval {
  if ('period' in term) return term;
  const within = (period: BillingPeriod): number | undefined =>
    timesWithin(intervalLength({ period, count: 1 }), termLength(term));
  const period = BILLING_PERIODS.findLast(within) ?? 'DAILY';
  return { period, count: within(period) ?? 1 };
}

export function haveSameLength(one: Term, other: Term): boolean {
  return timesWithin(termLength(one), termLength(other)) === 1;
}

/** The interval as a term whose dates fall with those of `other`: months beside QB are MB. */
export function alignedWith(interval: Interval, other: Term): Term {
  if ('period' in other || other.reference === undefined) return interval;
  const { unit, size } = intervalLength(interval);
  const letter = unit === 'month' ? REFERENCE_BY_MONTHS[size] : undefined;
  return (letter && parseSoftDate(letter + other.definition.slice(1))) || interval;
}

/** The anchor of a subscription that names none. */
export function defaultAnchor(
  subscription: Pick<Subscription, 'start' | 'trial' | 'billingCycle' | 'billingTerm' | 'timeZone'>,
): Instant {
  const { billingCycle, billingTerm, timeZone } = subscription;
  const start = billingStart(subscription);
  if (billingCycle === 'anniversary' || !('period' in billingTerm)) return start;
  const around = calendarPeriodAt(start, billingTerm.period, timeZone);
  return billingTerm.count === 1 ? around.end : around.start;
}

/** Why a line's charge term cannot go with its billing term, if it cannot. */
export function findTermConflict(
  subscription: Subscription,
  { chargeTerm, billingTerm = subscription.billingTerm, anchor }: SubscriptionLine,
): string | undefined {
  if (chargeTerm === undefined) return undefined;
  const refusal = `${describeTerm(chargeTerm)} is incompatible with the billing term ${describeTerm(billingTerm)}`;
  const isTraditional = (term: Term): boolean =>
    !('period' in term) && term.reference?.unit === 'T';
  if (isTraditional(chargeTerm) !== isTraditional(billingTerm)) {
    return `${refusal}: traditional quarters cannot be charged and billed at different intervals`;
  }
  const charging = recurrenceOf(subscription, chargeTerm, anchor);
  const billing = recurrenceOf(subscription, billingTerm, anchor);
  const [short, long] = timesWithin(charging.length, billing.length)
    ? [charging, billing]
    : [billing, charging];
  if (timesWithin(short.length, long.length) === undefined) {
    return `${refusal}: the length of one must be a whole multiple of the other's`;
  }
  const compared = Math.ceil(BOUNDARIES_COMPARED / long.length.size) + 1;
  for (let index = 0; index <= compared; index += 1) {
    const boundary = long.boundary(index);
    if (recurrenceAt(short, boundary).start !== boundary) {
      return `${refusal}: both must start on the same day of the period`;
    }
  }
  return undefined;
}
