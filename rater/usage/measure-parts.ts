import { clipRanges, FOREVER, rangeContains } from '../../core/calendar/ranges.js';
import { type WindowGrid, windowAt, windowsIn } from '../../core/calendar/windows.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import { extend } from '../../core/extend.js';
import { addsUp, type MeterRule } from '../../core/meter-rule.js';
import type { UsageBucket } from '../../core/usage.js';
import { deductAllowance } from '../prices/price-quantity.js';
import type { PeriodNeeds, UsageNeeds } from './needs.js';
import type { PartNeeds } from './part-needs.js';
import type { BillablePart } from './rate-period.js';
import {
  type MeasuredUsage,
  type ResetWindowUsage,
  usageInWindow,
  usedEarlier,
} from './window-usage.js';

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

export interface MeasuredPart extends PartNeeds, BillablePart {
  readonly quantity: Decimal;
  readonly eventCount: number;
  readonly buckets: readonly UsageBucket[];
  /** The least that any of its reset windows has left of the included usage. */
  readonly includedLeft: Decimal;
}

/** Takes included usage off what was measured. A line's parts share a window's allowance. */
export function measureParts(
  measured: MeasuredUsage,
  { period, parts }: PeriodNeeds,
  { checkpoint, extra }: MeasureOptions,
): MeasuredPart[] {
  const { needs } = measured;
  const leftByWindow = new Map<string, Decimal>();
  return parts.map((part) => {
    const { rule, included, line } = part;
    const takesExtra =
      extra?.meterId === part.meterId && part.ranges.some((own) => rangeContains(own, extra.at));
    const windows = part.windows.map((window, index) => {
      const read = usageInWindow(measured, part, index, checkpoint);
      const usage =
        takesExtra && rangeContains(window.range, extra.at)
          ? withExtra(read, rule, extra, needs, period)
          : read;
      const quantities = rule.bucketSize ? usage.buckets.map((b) => b.quantity) : [usage.quantity];
      if (included === undefined) return { usage, quantities, left: ZERO };
      const key = `${line.id} ${window.range.start}`;
      const allowance =
        leftByWindow.get(key) ??
        Decimal.max(ZERO, included.limit.minus(usedEarlier(measured, window)));
      const deducted = deductAllowance(quantities, allowance);
      if (addsUp(rule) || rule.resetUsage === 'NEVER') leftByWindow.set(key, deducted.left);
      return { usage, ...deducted };
    });
    const billable = windows.flatMap(({ quantities }) => quantities);
    const buckets = windows.flatMap(({ usage }) => usage.buckets);
    return extend(part, {
      quantity: sumDecimals(windows.map(({ usage }) => usage.quantity)),
      eventCount: windows.reduce((count, { usage }) => count + usage.eventCount, 0),
      buckets,
      includedLeft: Decimal.min(...windows.map(({ left }) => left)),
      billable: rule.bucketSize ? billable : [sumDecimals(billable)],
      pooled: buckets.map(({ count }) => count),
      emptyBuckets: line.commitment?.perBucket ? emptyBuckets(part, buckets, needs, period) : 0,
    });
  });
}

/** Those that have ended without usage. */
function emptyBuckets(
  { rule, ranges }: PartNeeds,
  buckets: readonly UsageBucket[],
  needs: UsageNeeds,
  period: TimeRange,
): number {
  const grid = bucketGrid(rule, needs);
  if (grid === undefined) return 0;
  const ends = new Set<Instant>();
  for (const range of clipRanges(ranges, { start: -FOREVER, end: needs.now })) {
    for (const { end } of windowsIn(grid, range)) ends.add(Math.min(end, period.end));
  }
  for (const { end } of buckets) ends.delete(end);
  return [...ends].filter((end) => end <= needs.now).length;
}

/** The most that one more event of that quantity, or that many more counted, could make of it. */
function withExtra(
  usage: ResetWindowUsage,
  rule: MeterRule,
  extra: ExtraUsage,
  needs: UsageNeeds,
  { start, end }: TimeRange,
): ResetWindowUsage {
  const added = extra.quantity.times(rule.multiplier ?? 1);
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
  const grid = bucketGrid(rule, needs);
  if (grid === undefined) return { ...usage, quantity: grown(usage.quantity) };
  // Its group is unknown, so it goes to a group of its own.
  const joined = usage.buckets.find(
    (bucket) => !rule.groupBy && bucket.count === 1 && rangeContains(bucket, extra.at),
  );
  const bucket = joined ?? { ...windowAt(grid, extra.at), group: '', quantity: ZERO, count: 1 };
  const others = usage.buckets.filter((other) => other !== joined);
  return { ...usage, buckets: [...others, { ...bucket, quantity: grown(bucket.quantity) }] };
}

function bucketGrid(rule: MeterRule, { subscription }: UsageNeeds): WindowGrid | undefined {
  const { timeZone: zone, anchor: monthAnchor } = subscription;
  return rule.bucketSize && { size: rule.bucketSize, zone, monthAnchor };
}
