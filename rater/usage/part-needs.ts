import { clipRanges, FOREVER, rangeContains, subtractRanges } from '../../core/calendar/ranges.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { Decimal, ZERO } from '../../core/decimal.js';
import { extend } from '../../core/extend.js';
import type { MeterRule } from '../../core/meter-rule.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import { spanOf } from '../../usage/read/plan.js';
import type { Usage, UsageRequest, UsageResult } from '../../usage/usage-reader.js';
import { POOL_ALL, type Pooling } from '../../usage/usage-reader.js';
import type { IncludedUsage } from '../allowances/included-usage.js';
import { resetsWithBilling, resetWindowAt } from '../allowances/reset-windows.js';
import { freeUnits } from '../prices/discounts.js';
import type { UsageSegment } from './rate-period.js';

/** Adds a request to the batch. What it returns may be called once the batch has been read. */
export type AskUsage = (request: UsageRequest) => () => UsageResult;

export type PortionUsage = Pick<Usage, 'quantity' | 'eventCount' | 'buckets'>;

/** The part of a segment that lies in one reset window of its included usage. */
export interface Portion {
  readonly range: TimeRange;
  /** What the window's earlier billing periods used of the allowance. */
  usedEarlier(): Decimal;
  /** Of the events before one of the checkpoints, or else of all. */
  usage(checkpoint?: number): PortionUsage;
}

export interface PlannedSegment extends UsageSegment {
  readonly rule: MeterRule;
  readonly included: IncludedUsage | undefined;
  /** Whose events it counts. On a meter that never resets, a line's first reaches back for ever. */
  readonly counted: readonly TimeRange[];
  readonly portions: readonly Portion[];
}

export interface SegmentContext {
  readonly subscription: Subscription;
  readonly period: TimeRange;
  readonly checkpoints: readonly Instant[];
  readonly only: TimeRange | undefined;
  readonly rule: MeterRule;
  readonly included: IncludedUsage | undefined;
  readonly isFirstOfLine: boolean;
  /** When its buckets are rated. Absent: they may be priced otherwise, so each must be listed. */
  readonly poolsAt: Instant | undefined;
}

/** Whether usage adds up over time, and so uses an allowance up. Any other usage is a level. */
export function addsUp({ aggregation, resetUsage, bucketSize }: MeterRule): boolean {
  const isSum = ['COUNT', 'SUM', 'SUM_WITH_MULTIPLIER'].includes(aggregation);
  return resetUsage !== 'NEVER' && (isSum || bucketSize !== undefined);
}

/** Asks for all the usage that rating a segment takes. */
export function planSegment(
  segment: UsageSegment,
  context: SegmentContext,
  ask: AskUsage,
): PlannedSegment {
  const { subscription, period, checkpoints, rule, included } = context;
  const counted = countedRanges(segment, context);
  const windows = resetWindowsOf(segment, context);
  const base = {
    pooling: rule.bucketSize && poolingOf(segment, context, windows),
    rule,
    externalCustomerIds: [subscription.externalCustomerId],
    timeZone: subscription.timeZone,
    monthAnchor: rule.bucketSize === 'MONTH' ? subscription.anchor : undefined,
  };
  // The range is always the period, so that weights and buckets do not depend on the segments.
  const askFor = (ranges: readonly TimeRange[], at: readonly Instant[]): (() => UsageResult) => {
    const gaps = subtractRanges([{ start: -FOREVER, end: period.end }], ranges);
    return ask(extend(base, { range: period, gaps, checkpoints: at }));
  };
  const isCutByCheckpoints = windows.length > 1 && addsUp(rule) && rule.bucketSize === undefined;
  const windowEnds = isCutByCheckpoints ? windows.map((window) => window.end) : [];
  const shared =
    windows.length === 1 || addsUp(rule)
      ? askFor(counted, [...checkpoints, ...windowEnds])
      : undefined;
  const portions = windows.map((window, index): Portion => {
    const read = shared ?? askFor(clipRanges(counted, window), checkpoints);
    const upTo = (checkpoint?: number): Usage =>
      checkpoint === undefined ? read() : (read().upTo[checkpoint] as Usage);
    const earlier =
      addsUp(rule) && window.start < period.start
        ? ask({ ...base, pooling: POOL_ALL, range: { start: window.start, end: period.start } })
        : undefined;
    return {
      range: window,
      usedEarlier: () => earlier?.().quantity ?? ZERO,
      usage(checkpoint): PortionUsage {
        if (windows.length === 1 || shared === undefined) return upTo(checkpoint);
        if (!isCutByCheckpoints) return bucketsIn(upTo(checkpoint), window, index === 0);
        const limit = checkpoints[checkpoint ?? -1] ?? FOREVER;
        const throughWindow = (number: number): Usage | undefined => {
          const end = windowEnds[number];
          return end === undefined
            ? end
            : upTo(limit < end ? checkpoint : checkpoints.length + number);
        };
        return difference(throughWindow(index) as Usage, throughWindow(index - 1));
      },
    };
  });
  return extend(segment, { rule, included, counted, portions });
}

/** Buckets in one tier can be priced together, unless it matters which of them comes first. */
function poolingOf(
  { line, pricing }: UsageSegment,
  { included, poolsAt }: SegmentContext,
  windows: readonly TimeRange[],
): Pooling | undefined {
  const isLinear = pricing.model !== 'TIERED' && pricing.transform === undefined;
  const hasAllowance = included !== undefined || !freeUnits(line.discounts).isZero();
  if (poolsAt === undefined || line.commitment?.perBucket || (hasAllowance && !isLinear))
    return undefined;
  return {
    cuts: windows.map(({ end }) => end),
    openAt: poolsAt,
    bounds:
      pricing.model === 'TIERED' ? pricing.tiers.flatMap(({ upTo }) => upTo?.toString() ?? []) : [],
    step: pricing.transform?.divideBy.toString(),
  };
}

function countedRanges({ ranges }: UsageSegment, context: SegmentContext): readonly TimeRange[] {
  const { rule, only, isFirstOfLine } = context;
  const own = only === undefined ? ranges : clipRanges(ranges, only);
  const [first, ...rest] = own;
  if (rule.resetUsage !== 'NEVER' || !isFirstOfLine || first === undefined) return own;
  return [{ start: 0, end: first.end }, ...rest];
}

function resetWindowsOf({ ranges }: UsageSegment, context: SegmentContext): TimeRange[] {
  const { subscription, period, rule, included } = context;
  if (rule.resetUsage === 'NEVER' || resetsWithBilling(subscription, included?.reset)) {
    return [period];
  }
  const windows: TimeRange[] = [];
  const { start, end } = spanOf(ranges);
  for (let at = start; at < end; ) {
    const window = resetWindowAt(subscription, included?.reset, at);
    windows.push(window);
    at = window.end;
  }
  return windows.length > 0 ? windows : [period];
}

function difference(later: Usage, earlier: Usage | undefined): PortionUsage {
  return {
    quantity: Decimal.max(ZERO, later.netQuantity.minus(earlier?.netQuantity ?? ZERO)),
    eventCount: later.eventCount - (earlier?.eventCount ?? 0),
    buckets: [],
  };
}

/** A bucket belongs to the window in which it starts. The first window holds the event count. */
function bucketsIn(usage: Usage, window: TimeRange, isFirst: boolean): PortionUsage {
  const range = isFirst ? { start: -FOREVER, end: window.end } : window;
  const buckets = usage.buckets.filter((bucket) => rangeContains(range, bucket.start));
  const quantity = buckets.reduce((sum, bucket) => sum.plus(bucket.quantity), ZERO);
  return { quantity, eventCount: isFirst ? usage.eventCount : 0, buckets };
}
