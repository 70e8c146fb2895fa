import { clipRanges, FOREVER, spanOf, subtractRanges } from '../../core/calendar/ranges.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { extend } from '../../core/extend.js';
import { addsUp, type MeterRule } from '../../core/meter-rule.js';
import { POOL_ALL, type Pooling, type UsageRequest } from '../../core/usage.js';
import type { IncludedUsage } from '../allowances/included-usage.js';
import { resetsWithBilling, resetWindowAt } from '../allowances/reset-windows.js';
import { freeUnits } from '../prices/discounts.js';
import type { RatableSubscription } from '../ratable.js';
import type { LinePart } from './line-parts.js';

/** One reset window of a part's included usage. */
export interface WindowNeeds {
  readonly range: TimeRange;
  /** The index of the read that holds its usage. */
  readonly read: number;
  /** That of the read of what the window's earlier billing periods used of the allowance. */
  readonly earlierRead: number | undefined;
}

export interface PartNeeds extends LinePart {
  readonly rule: MeterRule;
  readonly included: IncludedUsage | undefined;
  /** Whose events it counts. On a meter that never resets, a line's first reaches back for ever. */
  readonly counted: readonly TimeRange[];
  readonly windows: readonly WindowNeeds[];
  /**
   * How the windows are told apart in a read that they share: by its buckets, or by a checkpoint at
   * each one's end, which follow the request's own. Absent: each has a read to itself.
   */
  readonly dividedBy: 'buckets' | 'checkpoints' | undefined;
}

export interface PartContext {
  readonly subscription: RatableSubscription;
  readonly period: TimeRange;
  readonly checkpoints: readonly Instant[];
  readonly only: TimeRange | undefined;
  readonly rule: MeterRule;
  readonly included: IncludedUsage | undefined;
  readonly isFirstOfLine: boolean;
  /** When its buckets are rated. Absent: they may be priced otherwise, so each must be listed. */
  readonly poolsAt: Instant | undefined;
}

/** Appends to `reads` all the usage that rating the part takes. */
export function partNeeds(part: LinePart, context: PartContext, reads: UsageRequest[]): PartNeeds {
  const { subscription, period, checkpoints, rule, included } = context;
  const counted = countedRanges(part, context);
  const ranges = resetWindowsOf(part, context);
  const base = {
    pooling: rule.bucketSize && poolingOf(part, context, ranges),
    rule,
    externalCustomerIds: [subscription.externalCustomerId],
    timeZone: subscription.timeZone,
    monthAnchor: rule.bucketSize === 'MONTH' ? subscription.anchor : undefined,
  };
  const add = (read: UsageRequest): number => reads.push(read) - 1;
  // The range is always the period, so that weights and buckets do not depend on the parts.
  const readOf = (own: readonly TimeRange[], at: readonly Instant[]): number => {
    const gaps = subtractRanges([{ start: -FOREVER, end: period.end }], own);
    return add(extend(base, { range: period, gaps, checkpoints: at }));
  };
  const division = rule.bucketSize ? 'buckets' : 'checkpoints';
  const dividedBy: PartNeeds['dividedBy'] =
    ranges.length > 1 && addsUp(rule) ? division : undefined;
  const ends = dividedBy === 'checkpoints' ? ranges.map(({ end }) => end) : [];
  const shared =
    ranges.length === 1 || dividedBy ? readOf(counted, [...checkpoints, ...ends]) : undefined;
  const windows = ranges.map((range) => ({
    range,
    read: shared ?? readOf(clipRanges(counted, range), checkpoints),
    earlierRead:
      addsUp(rule) && range.start < period.start
        ? add({ ...base, pooling: POOL_ALL, range: { start: range.start, end: period.start } })
        : undefined,
  }));
  return extend(part, { rule, included, counted, windows, dividedBy });
}

/** Buckets in one tier can be priced together, unless it matters which of them comes first. */
function poolingOf(
  { line, pricing }: LinePart,
  { included, poolsAt }: PartContext,
  windows: readonly TimeRange[],
): Pooling | undefined {
  const isLinear = pricing.model !== 'TIERED' && pricing.transform === undefined;
  const hasAllowance = included !== undefined || !freeUnits(line.discounts).isZero();
  if (poolsAt === undefined || line.commitment?.perBucket || (hasAllowance && !isLinear))
    return undefined;
  return {
    splitAt: windows.map(({ end }) => end),
    openAt: poolsAt,
    bounds:
      pricing.model === 'TIERED' ? pricing.tiers.flatMap(({ upTo }) => upTo?.toString() ?? []) : [],
    step: pricing.transform?.divideBy.toString(),
  };
}

function countedRanges({ ranges }: LinePart, context: PartContext): readonly TimeRange[] {
  const { rule, only, isFirstOfLine } = context;
  const own = only === undefined ? ranges : clipRanges(ranges, only);
  const [first, ...rest] = own;
  if (rule.resetUsage !== 'NEVER' || !isFirstOfLine || first === undefined) return own;
  return [{ start: 0, end: first.end }, ...rest];
}

function resetWindowsOf({ ranges }: LinePart, context: PartContext): TimeRange[] {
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
