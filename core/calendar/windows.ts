import { DAY_MS, HOUR_MS, type Instant, MINUTE_MS, type TimeRange } from '../clock.js';
import type { WindowSize } from '../meter-rule.js';
import { calendarPeriodAt, cyclePeriodAt } from './cycle.js';
import { floorTo } from './dates.js';
import { findOffsetChange, fromWallTime, toWallTime, type WallTime, zoneOffset } from './zone.js';

export interface WindowGrid {
  readonly size: WindowSize;
  readonly zone: string;
  /** Months start on this instant's local day and time, rather than on the first. */
  readonly monthAnchor?: Instant;
}

/** How long each window is on the local clock. A day is 23 or 25 hours when the clocks change. */
export const WINDOW_LENGTHS_MS: Readonly<Record<Exclude<WindowSize, 'MONTH'>, number>> = {
  MINUTE: MINUTE_MS,
  '15MIN': 15 * MINUTE_MS,
  '30MIN': 30 * MINUTE_MS,
  HOUR: HOUR_MS,
  '3HOUR': 3 * HOUR_MS,
  '6HOUR': 6 * HOUR_MS,
  '12HOUR': 12 * HOUR_MS,
  DAY: DAY_MS,
  WEEK: 7 * DAY_MS,
};

const FIRST_SUNDAY: WallTime = 3 * DAY_MS;

/** The window that holds the instant. Windows follow the local clock, and weeks start on Sunday. */
export function windowAt({ size, zone, monthAnchor }: WindowGrid, instant: Instant): TimeRange {
  if (size !== 'MONTH') {
    const length = WINDOW_LENGTHS_MS[size];
    return (length <= HOUR_MS ? shortWindowAt : longWindowAt)(instant, length, zone);
  }
  if (monthAnchor === undefined) return calendarPeriodAt(instant, 'MONTHLY', zone);
  return cyclePeriodAt({ anchor: monthAnchor, zone, period: 'MONTHLY', count: 1 }, instant);
}

/** Every whole window that overlaps the range, in order. The caller bounds how many it takes. */
export function* windowsIn(grid: WindowGrid, range: TimeRange): Generator<TimeRange> {
  for (let at = range.start; at < range.end; ) {
    const window = windowAt(grid, at);
    yield window;
    at = window.end;
  }
}

/** A change of the clocks ends a short window, so an hour that repeats is two windows. */
function shortWindowAt(instant: Instant, length: number, zone: string): TimeRange {
  const offset = zoneOffset(instant, zone);
  const start = floorTo(instant + offset, length) - offset;
  const end = start + length;
  return {
    start: zoneOffset(start, zone) === offset ? start : findOffsetChange(start, instant, zone),
    end: zoneOffset(end - 1, zone) === offset ? end : findOffsetChange(instant, end - 1, zone),
  };
}

function longWindowAt(instant: Instant, length: number, zone: string): TimeRange {
  let wall = FIRST_SUNDAY + floorTo(toWallTime(instant, zone) - FIRST_SUNDAY, length);
  while (fromWallTime(wall, zone) > instant) wall -= length;
  while (fromWallTime(wall + length, zone) <= instant) wall += length;
  return { start: fromWallTime(wall, zone), end: fromWallTime(wall + length, zone) };
}
