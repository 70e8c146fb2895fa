import { spanOf, subtractRanges } from '../../core/calendar/ranges.js';
import { type WindowGrid, windowsIn } from '../../core/calendar/windows.js';
import { UTC } from '../../core/calendar/zone.js';
import { type Instant, MINUTE_MS, type TimeRange } from '../../core/clock.js';
import type { MeterDefinition, WindowSize } from '../../core/meter-rule.js';
import type { UsageRequest } from '../../core/usage.js';

/** Every event lies within this range, which also fits a ClickHouse `DateTime`. */
const EVENT_TIME: TimeRange = { start: Date.UTC(1999, 0, 1), end: Date.UTC(2106, 0, 1) };

/** A request as far as it shapes the answer, whichever way the events are found. */
export type UsageQuestion = Omit<UsageRequest, 'rule' | 'externalCustomerIds'> & {
  readonly rule: MeterDefinition;
};

/** Where a request's events must be kept apart. */
export interface ReadLayout {
  /** The stretches of time whose events count. */
  readonly ranges: readonly TimeRange[];
  /** Instants inside the ranges that no partial may span, in order. */
  readonly boundaries: readonly Instant[];
  /** Those of the boundaries at which a window starts. */
  readonly windowStarts: readonly Instant[];
  readonly windowGrid: WindowGrid | undefined;
  readonly bucketGrid: WindowGrid | undefined;
  /** Buckets are too many to list as boundaries, so partials also end at each multiple of this, unless 0. */
  readonly tickMs: number;
}

export function layOutRead(question: UsageQuestion): ReadLayout {
  const { rule, range, gaps = [], checkpoints = [] } = question;
  const counted = withinEventTime({
    start: rule.resetUsage === 'NEVER' ? EVENT_TIME.start : range.start,
    end: range.end,
  });
  const windowGrid = gridOf(question, question.windowSize);
  const bucketGrid = gridOf(question, rule.bucketSize);
  const windowStarts = windowGrid === undefined ? [] : startsIn(windowGrid, withinEventTime(range));
  // An anchored month may start at any millisecond, which no tick would meet.
  const monthStarts = bucketGrid?.size === 'MONTH' ? startsIn(bucketGrid, counted) : [];
  const inside = (instants: readonly Instant[]): Instant[] =>
    [...new Set(instants)]
      .filter((instant) => instant > counted.start && instant < counted.end)
      .sort((one, other) => one - other);
  return {
    ranges: counted.start < counted.end ? subtractRanges([counted], gaps) : [],
    boundaries: inside([range.start, ...checkpoints, ...windowStarts, ...monthStarts]),
    windowStarts: inside([range.start, ...windowStarts]),
    windowGrid,
    bucketGrid,
    tickMs: tickOf(rule.bucketSize),
  };
}

export function withinEventTime({ start, end }: TimeRange): TimeRange {
  const clamp = (at: Instant): Instant => Math.min(Math.max(at, EVENT_TIME.start), EVENT_TIME.end);
  return { start: clamp(start), end: clamp(end) };
}

/** `spanOf`, but with ends that ClickHouse can take even when there are no ranges. */
export function eventSpanOf(ranges: readonly TimeRange[]): TimeRange {
  return withinEventTime(spanOf(ranges));
}

function gridOf(question: UsageQuestion, size: WindowSize | undefined): WindowGrid | undefined {
  return size && { size, zone: question.timeZone ?? UTC, monthAnchor: question.monthAnchor };
}

function startsIn(grid: WindowGrid, range: TimeRange): Instant[] {
  return Array.from(windowsIn(grid, range), (window) => window.start);
}

/** Every zone is a whole number of quarter hours from UTC. */
function tickOf(bucketSize: WindowSize | undefined): number {
  if (bucketSize === undefined || bucketSize === 'MONTH') return 0;
  return bucketSize === 'MINUTE' ? MINUTE_MS : 15 * MINUTE_MS;
}

/** How many of the sorted boundaries are at or before the instant. */
export function boundariesUpTo(boundaries: readonly Instant[], instant: Instant): number {
  let [low, high] = [0, boundaries.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((boundaries[middle] as Instant) <= instant) low = middle + 1;
    else high = middle;
  }
  return low;
}
