import { FOREVER, rangeContains } from '../../core/calendar/ranges.js';
import type { TimeRange } from '../../core/clock.js';
import { Decimal, ZERO } from '../../core/decimal.js';
import type { Usage, UsageResult } from '../../core/usage.js';
import type { UsageNeeds } from './needs.js';
import type { PartNeeds, WindowNeeds } from './part-needs.js';

/** What was needed, and what was read for it. Rating it takes no further query. */
export interface MeasuredUsage {
  readonly needs: UsageNeeds;
  /** One for each of the needs' reads, in order. */
  readonly results: readonly UsageResult[];
}

export type ResetWindowUsage = Pick<Usage, 'quantity' | 'eventCount' | 'buckets'>;

/** The usage of one of a part's reset windows, before one of the checkpoints or else in all. */
export function usageInWindow(
  { needs, results }: MeasuredUsage,
  { windows, dividedBy }: PartNeeds,
  index: number,
  checkpoint?: number,
): ResetWindowUsage {
  const { range, read } = windows[index] as WindowNeeds;
  const result = results[read] as UsageResult;
  const upTo = (at?: number): Usage => (at === undefined ? result : (result.upTo[at] as Usage));
  if (dividedBy === undefined) return upTo(checkpoint);
  if (dividedBy === 'buckets') return bucketsIn(upTo(checkpoint), range, index === 0);
  const limit = needs.checkpoints[checkpoint ?? -1] ?? FOREVER;
  const firstEnd = result.upTo.length - windows.length;
  const throughWindow = (number: number): Usage | undefined => {
    const window = windows[number];
    return window && upTo(limit < window.range.end ? checkpoint : firstEnd + number);
  };
  return difference(throughWindow(index) as Usage, throughWindow(index - 1));
}

/** What the window's earlier billing periods used of the allowance. */
export function usedEarlier({ results }: MeasuredUsage, { earlierRead }: WindowNeeds): Decimal {
  return earlierRead === undefined ? ZERO : (results[earlierRead] as UsageResult).quantity;
}

function difference(later: Usage, earlier: Usage | undefined): ResetWindowUsage {
  return {
    quantity: Decimal.max(ZERO, later.netQuantity.minus(earlier?.netQuantity ?? ZERO)),
    eventCount: later.eventCount - (earlier?.eventCount ?? 0),
    buckets: [],
  };
}

/** A bucket belongs to the window in which it starts. The first window holds the event count. */
function bucketsIn(usage: Usage, window: TimeRange, isFirst: boolean): ResetWindowUsage {
  const range = isFirst ? { start: -FOREVER, end: window.end } : window;
  const buckets = usage.buckets.filter((bucket) => rangeContains(range, bucket.start));
  const quantity = buckets.reduce((sum, bucket) => sum.plus(bucket.quantity), ZERO);
  return { quantity, eventCount: isFirst ? usage.eventCount : 0, buckets };
}
