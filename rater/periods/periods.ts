import { cycleRecurrence, intervalLength } from '../../core/calendar/cycle.js';
import { startOfDay } from '../../core/calendar/dates.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import {
  type IntervalLength,
  type NumberedPeriod,
  type Recurrence,
  recurrenceAt,
} from '../../core/calendar/recurrence.js';
import { DAY_MS, type Instant, type TimeRange } from '../../core/clock.js';
import { extend } from '../../core/extend.js';
import { softDateBoundary, softDateLength } from '../../core/soft-dates.js';
import { appliesAt, type RatableSubscription, type Term } from '../ratable.js';

/** A billing period, cut to the subscription's dates. Periods leave no gap and never overlap. */
export interface Period extends TimeRange {
  /** The period before it was cut. Absent on an opening trial. */
  readonly whole?: NumberedPeriod;
}

export function termLength(term: Term): IntervalLength {
  if ('period' in term) return intervalLength(term);
  const { unit, count } = softDateLength(term);
  return { unit, size: count };
}

/** Where paid time starts: at the end of an opening trial, or else with the subscription. */
export function billingStart({
  start,
  trial,
}: Pick<RatableSubscription, 'start' | 'trial'>): Instant {
  return trial !== undefined && trial.start <= start ? Math.max(start, trial.end) : start;
}

/** The periods of a term, on the subscription's calendar. */
export function recurrenceOf(
  subscription: RatableSubscription,
  term: Term = subscription.billingTerm,
  anchor: Instant = subscription.anchor,
): Recurrence {
  const { timeZone: zone, lastDayOfMonth } = subscription;
  const length = termLength(term);
  const atMidnight = subscription.billingCycle === 'calendar';
  const { boundary } =
    'period' in term
      ? cycleRecurrence(extend(term, { anchor, zone, atMidnight, lastDayOfMonth }))
      : { boundary: (index: number): Instant => softDateBoundary(term, anchor, zone, index) };
  if (length.unit === 'day') return { length, boundary };
  const start = billingStart(subscription);
  // A start on the anchor's day, but before its hour, must not open a month of a few hours.
  const isLaterThatDay = (at: Instant): boolean =>
    at > start && at - start < DAY_MS && startOfDay(at, zone) <= start;
  return {
    length,
    boundary(index): Instant {
      const at = boundary(index);
      return isLaterThatDay(at) ? start : at;
    },
  };
}

/** Undefined before the subscription starts, and from its end on. */
export function periodAt(subscription: RatableSubscription, instant: Instant): Period | undefined {
  return appliesAt(subscription, instant) ? periodAround(subscription, instant) : undefined;
}

/** The period at the instant, or else the first or the last one. */
export function currentPeriod(subscription: RatableSubscription, instant: Instant): Period {
  const { start, end = FOREVER } = subscription;
  return periodAround(subscription, Math.max(start, Math.min(instant, end - 1)));
}

/** Every period that overlaps the range, in order. Without any end it never stops. */
export function* periodsIn(subscription: RatableSubscription, range: TimeRange): Generator<Period> {
  const end = Math.min(range.end, subscription.end ?? FOREVER);
  for (let at = Math.max(range.start, subscription.start); at < end; ) {
    const period = periodAround(subscription, at);
    yield period;
    at = period.end;
  }
}

function periodAround(subscription: RatableSubscription, instant: Instant): Period {
  const { start, end = FOREVER } = subscription;
  const paidFrom = billingStart(subscription);
  if (instant < paidFrom) return { start, end: Math.min(paidFrom, end) };
  const whole = recurrenceAt(recurrenceOf(subscription), instant);
  return { start: Math.max(whole.start, paidFrom), end: Math.min(whole.end, end), whole };
}
