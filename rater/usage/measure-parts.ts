import { clipRanges, FOREVER, rangeContains } from '../../core/calendar/ranges.js';
import { type WindowGrid, windowAt, windowsIn } from '../../core/calendar/windows.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import { extend } from '../../core/extend.js';
import type { MeterRule } from '../../core/meter-rule.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import type { UsageBucket } from '../../usage/usage-reader.js';
import { deductAllowance } from '../prices/price-quantity.js';
import { addsUp, type PlannedSegment, type PortionUsage } from './part-needs.js';
import type { MeasuredSegment } from './rate-period.js';

/** Usage that has not happened, such as what a reservation asks for. */
export interface ExtraUsage {
  readonly meterId: string;
  /** Before the multiplier. */
  readonly quantity: Decimal;
  readonly at: Instant;
}

export interface MeasureOptions {
  /** Counts only the events before this one of the request's checkpoints. */
  readonly checkpoint?: number;
  readonly extra?: ExtraUsage;
}

export interface Segment extends PlannedSegment, MeasuredSegment {
  readonly quantity: Decimal;
  readonly eventCount: number;
  readonly buckets: readonly UsageBucket[];
  /** The least that any of its reset windows has left of the included usage. */
  readonly includedLeft: Decimal;
}

export interface PlannedPeriod<Period extends TimeRange = TimeRange> {
  readonly subscription: Subscription;
  readonly period: Period;
  readonly segments: readonly PlannedSegment[];
  readonly now: Instant;
}

/** Takes included usage off what was measured. A line's segments share a window's allowance. */
export function measureSegments(planned: PlannedPeriod, options: MeasureOptions): Segment[] {
  const { checkpoint, extra } = options;
  const leftByWindow = new Map<string, Decimal>();
  return planned.segments.map((segment) => {
    const { rule, included, line } = segment;
    const takesExtra =
      extra?.meterId === segment.meterId &&
      segment.ranges.some((own) => rangeContains(own, extra.at));
    const portions = segment.portions.map((portion) => {
      const measured = portion.usage(checkpoint);
      const usage =
        takesExtra && rangeContains(portion.range, extra.at)
          ? withExtra(measured, rule, extra, planned)
          : measured;
      const quantities = rule.bucketSize ? usage.buckets.map((b) => b.quantity) : [usage.quantity];
      if (included === undefined) return { usage, quantities, left: ZERO };
      const key = `${line.id} ${portion.range.start}`;
      const allowance =
        leftByWindow.get(key) ?? Decimal.max(ZERO, included.limit.minus(portion.usedEarlier()));
      const deducted = deductAllowance(quantities, allowance);
      if (addsUp(rule) || rule.resetUsage === 'NEVER') leftByWindow.set(key, deducted.left);
      return { usage, ...deducted };
    });
    const billable = portions.flatMap((portion) => portion.quantities);
    const buckets = portions.flatMap(({ usage }) => usage.buckets);
    return extend(segment, {
      quantity: sumDecimals(portions.map(({ usage }) => usage.quantity)),
      eventCount: portions.reduce((count, { usage }) => count + usage.eventCount, 0),
      buckets,
      includedLeft: Decimal.min(...portions.map(({ left }) => left)),
      billable: rule.bucketSize ? billable : [sumDecimals(billable)],
      pooled: buckets.map(({ count }) => count),
      emptyBuckets: line.commitment?.perBucket ? emptyBuckets(segment, buckets, planned) : 0,
    });
  });
}

/** Those that have ended without usage. */
function emptyBuckets(
  { rule, ranges }: PlannedSegment,
  buckets: readonly UsageBucket[],
  planned: PlannedPeriod,
): number {
  const grid = bucketGrid(rule, planned);
  if (grid === undefined) return 0;
  const ends = new Set<Instant>();
  for (const range of clipRanges(ranges, { start: -FOREVER, end: planned.now })) {
    for (const { end } of windowsIn(grid, range)) ends.add(Math.min(end, planned.period.end));
  }
  for (const { end } of buckets) ends.delete(end);
  return [...ends].filter((end) => end <= planned.now).length;
}

/** The most that one more event of that quantity, or that many more counted, could make of it. */
function withExtra(
  usage: PortionUsage,
  rule: MeterRule,
  extra: ExtraUsage,
  planned: PlannedPeriod,
): PortionUsage {
  const added = extra.quantity.times(rule.multiplier ?? 1);
  const { start, end } = planned.period;
  const grown = (current: Decimal): Decimal => {
    if (rule.aggregation === 'MAX') return Decimal.max(current, added);
    if (rule.aggregation === 'LATEST') return added;
    if (rule.aggregation === 'AVG') {
      return current
        .times(usage.eventCount)
        .plus(added)
        .div(usage.eventCount + 1);
    }
    const isWeighted = rule.aggregation === 'WEIGHTED_SUM';
    return current.plus(isWeighted ? added.times(end - extra.at).div(end - start) : added);
  };
  const grid = bucketGrid(rule, planned);
  if (grid === undefined) return { ...usage, quantity: grown(usage.quantity) };
  // Its group is unknown, so it goes to a group of its own.
  const joined = usage.buckets.find(
    (bucket) => !rule.groupBy && bucket.count === 1 && rangeContains(bucket, extra.at),
  );
  const bucket = joined ?? { ...windowAt(grid, extra.at), group: '', quantity: ZERO, count: 1 };
  const others = usage.buckets.filter((other) => other !== joined);
  return { ...usage, buckets: [...others, { ...bucket, quantity: grown(bucket.quantity) }] };
}

function bucketGrid(rule: MeterRule, { subscription }: PlannedPeriod): WindowGrid | undefined {
  const { timeZone: zone, anchor: monthAnchor } = subscription;
  return rule.bucketSize && { size: rule.bucketSize, zone, monthAnchor };
}
