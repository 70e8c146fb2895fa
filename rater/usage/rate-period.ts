import type { Price } from '../../catalog/prices/price.js';
import type { TimeRange } from '../../core/clock.js';
import { type Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import { extend } from '../../core/extend.js';
import {
  holdsAt,
  type Subscription,
  type SubscriptionLine,
} from '../../subscriptions/model/subscription.js';
import { commitmentInPeriod, earliestWindowStart } from '../commitments/commitment-windows.js';
import type { CommitmentOutcome } from '../commitments/commitments.js';
import { lineSpans } from '../periods/line-spans.js';
import { type Period, periodsIn } from '../periods/periods.js';
import type { Pricing } from '../prices/pricing.js';
import {
  meetSharedCommitment,
  type RatedUsageLine,
  rateUsageLine,
  type UsagePart,
} from './rate-line.js';

/** What must be measured: one usage line under one version of its price, within one period. */
export interface UsageSegment {
  readonly line: SubscriptionLine;
  readonly meterId: string;
  readonly price: Price;
  readonly pricing: Pricing;
  /** In order and never empty. Trials, pauses and time switched off are left out. */
  readonly ranges: readonly TimeRange[];
}

export type MeasuredSegment = UsageSegment & UsagePart;

export interface RatedLine<Segment extends MeasuredSegment = MeasuredSegment>
  extends RatedUsageLine<Segment> {
  readonly line: SubscriptionLine;
}

export interface RatedPeriod<Segment extends MeasuredSegment = MeasuredSegment> {
  readonly period: Period;
  readonly lines: readonly RatedLine<Segment>[];
  /** The subscription's own commitment. Its surcharge and true-up are charges beside the lines. */
  readonly commitment?: CommitmentOutcome;
  /** The lines after discounts, and those two charges. */
  readonly total: Decimal;
  /** How much of each commitment is met, by the id of its line or subscription. */
  readonly commitmentsMet: ReadonlyMap<string, Decimal>;
}

/** By line, then by time. A trial has none. */
export function usageSegments(subscription: Subscription, period: TimeRange): UsageSegment[] {
  const segments: (UsageSegment & { ranges: TimeRange[] })[] = [];
  for (const line of subscription.lines) {
    const { meterId } = line;
    if (meterId === undefined) continue;
    for (const { start, end, step } of lineSpans(subscription, line, period)) {
      const { price } = step;
      const last = segments.at(-1);
      if (last?.line !== line || last.price.id !== price.id) {
        segments.push({ line, meterId, price, pricing: price.pricing, ranges: [{ start, end }] });
      } else {
        const joined = last.ranges.at(-1)?.end === start ? last.ranges.pop() : undefined;
        last.ranges.push({ start: joined?.start ?? start, end });
      }
    }
  }
  return segments;
}

/**
 * The earlier periods that share a commitment's window with this one, and then this one. Rate them
 * in order, passing each result to the next. Without such a commitment it is just the period.
 */
export function periodsToRate(subscription: Subscription, period: Period): Period[] {
  const start = earliestWindowStart(subscription, period);
  return [...periodsIn(subscription, { start, end: period.start }), period];
}

/** Rates a period's segments, once each has its billable quantities. Their own fields are kept. */
export function ratePeriod<Segment extends MeasuredSegment>(
  subscription: Subscription,
  period: Period,
  segments: readonly Segment[],
  previous?: Pick<RatedPeriod, 'commitmentsMet'>,
): RatedPeriod<Segment> {
  const { currency } = subscription;
  const commitmentsMet = new Map(previous?.commitmentsMet);
  const lines: RatedLine<Segment>[] = [];
  for (const line of subscription.lines) {
    const parts = segments.filter((segment) => segment.line.id === line.id);
    const start = parts[0]?.ranges[0]?.start;
    const commitment = commitmentInPeriod(subscription, line, period, commitmentsMet);
    if (start === undefined) continue;
    const discounts = line.discounts.filter((discount) => holdsAt(discount, start));
    const rated = rateUsageLine({ parts, discounts, commitment }, currency);
    if (rated.commitment !== undefined) commitmentsMet.set(line.id, rated.commitment.met);
    lines.push(extend(rated, { line }));
  }
  const cost = sumDecimals(lines.map(({ net }) => net));
  const due = commitmentInPeriod(subscription, undefined, period, commitmentsMet);
  const commitment = due && meetSharedCommitment(cost, due, currency);
  if (commitment !== undefined) commitmentsMet.set(subscription.id, commitment.met);
  const total = cost.plus(commitment?.surcharge ?? ZERO).plus(commitment?.trueUp ?? ZERO);
  return { period, lines, commitment, total, commitmentsMet };
}
