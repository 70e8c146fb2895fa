import { intervalLength } from '../../core/calendar/cycle.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import { recurrenceAt, timesWithin } from '../../core/calendar/recurrence.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { type Decimal, ZERO } from '../../core/decimal.js';
import {
  addFractions,
  type Fraction,
  fraction,
  multiplyFractions,
  NOTHING,
  WHOLE,
} from '../../rater/proration.js';
import type { PeriodCommitment } from '../../rater/rate-usage.js';
import { paidSpans, totalShare } from './paid-spans.js';
import { billingStart, type Period, periodsIn, recurrenceOf, termLength } from './periods.js';
import {
  type DatedCommitment,
  holdsAt,
  type Subscription,
  type SubscriptionLine,
} from './subscription.js';

/** The share of a commitment that falls on one whole period. Undefined if the two do not divide. */
export function sharePerPeriod(
  subscription: Subscription,
  { duration }: DatedCommitment,
): Fraction | undefined {
  if (duration === undefined) return WHOLE;
  const [period, window] = [termLength(subscription.billingTerm), intervalLength(duration)];
  const periods = timesWithin(period, window);
  if (periods !== undefined) return fraction(1, periods);
  const windows = timesWithin(window, period);
  return windows === undefined ? undefined : fraction(windows, 1);
}

export function commitmentWindowStart(
  subscription: Subscription,
  commitment: DatedCommitment,
  period: Period,
): Instant {
  return holdsAt(commitment, period.start)
    ? windowAround(subscription, commitment, period).start
    : period.start;
}

/**
 * Where a period stands in the window of a line's commitment, or of the subscription's without a
 * line. A part of a period owes the same share of its commitment as of a fixed price. Forgets what
 * `met` holds from an earlier window.
 */
export function commitmentInPeriod(
  subscription: Subscription,
  line: SubscriptionLine | undefined,
  period: Period,
  met: Map<string, Decimal>,
): PeriodCommitment | undefined {
  const { id, commitment } = line ?? subscription;
  if (commitment === undefined || period.whole === undefined) return undefined;
  if (!holdsAt(commitment, period.start)) return undefined;
  const window = windowAround(subscription, commitment, period);
  if (period.start <= window.start) met.delete(id);
  const payer = line ?? wholeSubscriptionLine(subscription);
  let [before, own, after] = [NOTHING, NOTHING, NOTHING];
  const periods = commitment.duration === undefined ? [period] : periodsIn(subscription, window);
  for (const { start, whole } of periods) {
    if (whole === undefined || payer === undefined || !holdsAt(commitment, start)) continue;
    const share = totalShare(paidSpans(subscription, payer, whole));
    if (start < period.start) before = addFractions(before, share);
    else if (start === period.start) own = share;
    else after = addFractions(after, share);
  }
  if (own.numerator.isZero()) return undefined;
  const each = sharePerPeriod(subscription, commitment) ?? WHOLE;
  const through = addFractions(before, own);
  return {
    ...commitment,
    windowShare: multiplyFractions(addFractions(through, after), each),
    shareBefore: multiplyFractions(before, each),
    shareAfter: multiplyFractions(through, each),
    closesWindow: after.numerator.isZero(),
    metBefore: met.get(id) ?? ZERO,
  };
}

/** Windows are counted from the first period that the commitment applies to. */
function windowAround(
  subscription: Subscription,
  commitment: DatedCommitment,
  period: Period,
): TimeRange {
  const count = sharePerPeriod(subscription, commitment)?.denominator.toNumber() ?? 1;
  if (count === 1 || period.whole === undefined) return period;
  const recurrence = recurrenceOf(subscription);
  const paidFrom = billingStart(subscription);
  const from = commitment.start ?? -FOREVER;
  const first =
    from <= paidFrom
      ? recurrenceAt(recurrence, paidFrom).index
      : recurrenceAt(recurrence, from - 1).index + 1;
  const index = period.whole.index - ((period.whole.index - first) % count);
  const start = Math.max(paidFrom, recurrence.boundary(index));
  return { start, end: recurrence.boundary(index + count) };
}

/** Stands for the subscription where the share of a period that it pays for is wanted. */
function wholeSubscriptionLine({ lines, start }: Subscription): SubscriptionLine | undefined {
  const [line] = lines;
  if (line === undefined) return undefined;
  const { price, quantity } = line.steps[0];
  return { ...line, end: undefined, steps: [{ start, price, quantity, isEnabled: true }] };
}
