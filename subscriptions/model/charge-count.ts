import { intersectRanges } from '../../core/calendar/ranges.js';
import { roughDuration } from '../../core/calendar/recurrence.js';
import type { TimeRange } from '../../core/clock.js';
import { lineRange } from '../../rater/periods/line-spans.js';
import { termLength } from '../../rater/periods/periods.js';
import type { Pricing } from '../../rater/prices/pricing.js';
import type { Term } from '../../rater/ratable.js';
import type { Subscription, SubscriptionLine } from './subscription.js';

// Estimates of how much rating a subscription takes, made without doing any of it.

/** Pricing and explaining so many tiers costs as much as the rest of a charge. */
const TIERS_PER_CHARGE = 10;

export function durationOf(term: Term): number {
  return roughDuration(termLength(term));
}

/** The shorter of the line's two terms, by which its charges are worked out. */
export function unitOf(subscription: Subscription, line: SubscriptionLine): number {
  const billed = line.billingTerm ?? subscription.billingTerm;
  return Math.min(durationOf(billed), durationOf(line.chargeTerm ?? billed));
}

export function weightOfPricing(pricing: Pricing): number {
  return pricing.model === 'TIERED' ? Math.ceil(pricing.tiers.length / TIERS_PER_CHARGE) : 1;
}

export function weightOfLine({ steps }: SubscriptionLine): number {
  return steps.reduce((most, { price }) => Math.max(most, weightOfPricing(price.pricing)), 1);
}

/** How many periods share the longest window of a commitment. Each is rated with those before. */
export function periodsPerWindow(subscription: Subscription): number {
  const windows = [subscription, ...subscription.lines].map(({ commitment }) =>
    commitment?.duration === undefined ? 0 : durationOf(commitment.duration),
  );
  return Math.max(1, Math.round(Math.max(...windows) / durationOf(subscription.billingTerm)));
}

/** How many times, on average, a usage line is rated for each of so many periods. */
export function ratingsPerPeriod(subscription: Subscription, until: number): number {
  const elapsed = (until - subscription.start) / durationOf(subscription.billingTerm);
  return Math.max(1, Math.min(periodsPerWindow(subscription), elapsed) / 2);
}

/** How often a change or a pause divides one of the line's terms within the range. */
export function changesIn(
  subscription: Subscription,
  line: SubscriptionLine,
  range: TimeRange,
): number {
  const changes = [
    ...line.steps.slice(1),
    ...line.discounts,
    ...(line.formerCommitments ?? []),
    ...subscription.pauses,
  ];
  return changes.filter(
    ({ start = line.steps[0].start }) => range.start <= start && start < range.end,
  ).length;
}

/** The charges for the time within a range, which must have an end. */
export function countCharges(subscription: Subscription, range: TimeRange): number {
  const ratings = ratingsPerPeriod(subscription, range.end);
  let count = 0;
  for (const line of subscription.lines) {
    const served = intersectRanges(lineRange(subscription, line), range);
    if (served === undefined) continue;
    const terms = line.isOneOff ? 0 : (served.end - served.start) / unitOf(subscription, line);
    const charges = Math.round(terms) + changesIn(subscription, line, served);
    count += charges * weightOfLine(line) * (line.type === 'USAGE' ? ratings : 1);
  }
  return Math.round(count);
}
