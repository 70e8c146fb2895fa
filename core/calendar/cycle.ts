import { DAY_MS, type Instant, type TimeRange } from '../clock.js';
import { addWallMonths, floorTo } from './dates.js';
import { type IntervalLength, type Recurrence, recurrenceAt } from './recurrence.js';
import { fromWallTime, toWallTime, type WallTime } from './zone.js';

export const BILLING_PERIODS = [
  'DAILY',
  'WEEKLY',
  'MONTHLY',
  'QUARTERLY',
  'HALF_YEARLY',
  'ANNUAL',
] as const;
export type BillingPeriod = (typeof BILLING_PERIODS)[number];

/** Other names of the periods, which the HTTP edge accepts. */
export const BILLING_PERIOD_SPELLINGS: Readonly<Record<string, BillingPeriod>> = {
  DAY: 'DAILY',
  WEEK: 'WEEKLY',
  MONTH: 'MONTHLY',
  QUARTER: 'QUARTERLY',
  HALF_YEAR: 'HALF_YEARLY',
  YEAR: 'ANNUAL',
  YEARLY: 'ANNUAL',
};

/** A length of calendar time, such as three months. */
export interface Interval {
  readonly period: BillingPeriod;
  readonly count: number;
}

/**
 * Periods without end in both directions. Each boundary is counted from the anchor and never from
 * its neighbour, so 31 January leads to 29 February and then back to 31 March.
 */
export interface Cycle extends Interval {
  readonly anchor: Instant;
  readonly zone: string;
  /** Boundaries fall at local midnight, even if the anchor's own day had none. */
  readonly atMidnight?: boolean;
  /** Boundaries of whole months fall on the month's last day, whatever the anchor's day. */
  readonly lastDayOfMonth?: boolean;
}

const LENGTHS: Readonly<Record<BillingPeriod, IntervalLength>> = {
  DAILY: { unit: 'day', size: 1 },
  WEEKLY: { unit: 'day', size: 7 },
  MONTHLY: { unit: 'month', size: 1 },
  QUARTERLY: { unit: 'month', size: 3 },
  HALF_YEARLY: { unit: 'month', size: 6 },
  ANNUAL: { unit: 'month', size: 12 },
};
const FIRST_MONDAY: WallTime = 4 * DAY_MS;

export function intervalLength({ period, count }: Interval): IntervalLength {
  return { unit: LENGTHS[period].unit, size: LENGTHS[period].size * count };
}

/** The start of period number `index`. Period 0 starts at the anchor. */
function cycleBoundary(cycle: Cycle, index: number): Instant {
  const { anchor, zone, atMidnight, lastDayOfMonth } = cycle;
  if (index === 0 && !atMidnight && !lastDayOfMonth) return anchor;
  const { unit, size } = intervalLength(cycle);
  const wall = toWallTime(anchor, zone);
  const origin = atMidnight ? floorTo(wall, DAY_MS) : wall;
  if (unit === 'day') return fromWallTime(origin + index * size * DAY_MS, zone);
  return fromWallTime(addWallMonths(origin, index * size, lastDayOfMonth ? 31 : undefined), zone);
}

export function cycleRecurrence(cycle: Cycle): Recurrence {
  return { length: intervalLength(cycle), boundary: (index) => cycleBoundary(cycle, index) };
}

export function cyclePeriodAt(cycle: Cycle, instant: Instant): TimeRange {
  const { start, end } = recurrenceAt(cycleRecurrence(cycle), instant);
  return { start, end };
}

/** The local day, week from Monday, month, quarter, half-year or year that holds the instant. */
export function calendarPeriodAt(instant: Instant, period: BillingPeriod, zone: string): TimeRange {
  // At noon, no change of the clocks can move the anchor to another day.
  const noon = (period === 'WEEKLY' ? FIRST_MONDAY : 0) + DAY_MS / 2;
  const anchor = fromWallTime(noon, zone);
  return cyclePeriodAt({ anchor, zone, period, count: 1, atMidnight: true }, instant);
}
