import { intervalLength } from '../../core/calendar/cycle.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import { recurrenceAt, timesWithin } from '../../core/calendar/recurrence.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { type Decimal, ZERO } from '../../core/decimal.js';
import { paidSpans, totalShare } from '../periods/paid-spans.js';
import {
  billingStart,
  type Period,
  periodsIn,
  recurrenceOf,
  termLength,
} from '../periods/periods.js';
import {
  addFractions,
  type Fraction,
  fraction,
  multiplyFractions,
  NOTHING,
  WHOLE,
} from '../periods/proration.js';
import {
  appliesAt,
  type DatedCommitment,
  type RatableLine,
  type RatableSubscription,
  type Timeline,
} from '../ratable.js';
import type { PeriodCommitment } from './commitments.js';

/** The share of a commitment that falls on one whole period. Undefined if the two do not divide. */
export function sharePerPeriod(
  subscription: RatableSubscription,
  { duration }: DatedCommitment,
): Fraction | undefined {
  if (duration === undefined) return WHOLE;
  const [period, window] = [termLength(subscription.billingTerm), intervalLength(duration)];
  const periods = timesWithin(period, window);
  if (periods !== undefined) return fraction(1, periods);
  const windows = timesWithin(window, period);
  return windows === undefined ? undefined : fraction(windows, 1);
}

/** Where the windows that hold the period start: the earliest, over every commitment. */
export function earliestWindowStart(subscription: RatableSubscription, period: Period): Instant {
  let start = period.start;
  for (const owner of [subscription, ...subscription.lines]) {
    const commitment = commitmentAt(owner, period);
    if (commitment?.duration === undefined) continue;
    start = Math.min(start, windowAround(subscription, commitment, period).start);
  }
  return start;
}

/**
 * Where a period stands in the window of a line's commitment, or of the subscription's without a
 * line. A part of a period owes the same share of its commitment as of a fixed price. Forgets what
 * `met` holds from an earlier window.
 */
export function commitmentInPeriod(
  subscription: RatableSubscription,
  line: RatableLine | undefined,
  period: Period,
  met: Map<string, Decimal>,
): PeriodCommitment | undefined {
  const { id } = line ?? subscription;
  const commitment = commitmentAt(line ?? subscription, period);
  if (commitment === undefined) return undefined;
  const window = windowAround(subscription, commitment, period);
  if (period.start <= window.start) met.delete(id);
  const timeline = line ?? { steps: [{ start: subscription.start, isEnabled: true }] };
  const shares = sharesOfWindow(subscription, id, timeline, commitment, window);
  const index = shares.findIndex(({ start }) => start === period.start);
  const [own, last] = [shares[index], shares.at(-1)];
  if (own === undefined || last === undefined) return undefined;
  return {
    ...commitment,
    windowShare: last.through,
    shareBefore: shares[index - 1]?.through ?? NOTHING,
    shareAfter: own.through,
    closesWindow: own === last,
    metBefore: met.get(id) ?? ZERO,
  };
}

function commitmentAt(
  owner: Pick<RatableLine, 'commitment' | 'formerCommitments'>,
  { start, whole }: Period,
): DatedCommitment | undefined {
  if (whole === undefined) return undefined;
  const { commitment, formerCommitments } = owner;
  if (commitment !== undefined && appliesAt(commitment, start)) return commitment;
  return formerCommitments?.find((former) => appliesAt(former, start));
}

/** The periods of a window that owe anything, each with the share owed up to its end. */
type Shares = readonly { readonly start: Instant; readonly through: Fraction }[];

/** Each period of a window is rated in turn, and would otherwise walk all the others again. */
const knownShares = new WeakMap<RatableSubscription, Map<string, Shares>>();

function sharesOfWindow(
  subscription: RatableSubscription,
  ownerId: string,
  timeline: Timeline,
  commitment: DatedCommitment,
  window: TimeRange,
): Shares {
  const known = knownShares.get(subscription) ?? new Map<string, Shares>();
  const key = `${ownerId}:${window.start}`;
  const kept = known.get(key);
  if (kept !== undefined) return kept;
  const each = sharePerPeriod(subscription, commitment) ?? WHOLE;
  const shares: Shares[number][] = [];
  let periods = NOTHING;
  for (const { start, whole } of periodsIn(subscription, window)) {
    if (whole === undefined || !appliesAt(commitment, start)) continue;
    const share = totalShare(paidSpans(subscription, timeline, whole));
    if (share.numerator.isZero()) continue;
    periods = addFractions(periods, share);
    shares.push({ start, through: multiplyFractions(periods, each) });
  }
  knownShares.set(subscription, known.set(key, shares));
  return shares;
}

/** Windows are counted from the first period that the commitment applies to. */
function windowAround(
  subscription: RatableSubscription,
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
