import { addWallMonths, floorTo } from './calendar/dates.js';
import { fromWallTime, toWallTime, type WallTime } from './calendar/zone.js';
import { DAY_MS, type Instant } from './clock.js';

export const WEEKDAYS = [
  'monday',
  'tuesday',
  'wednesday',
  'thursday',
  'friday',
  'saturday',
  'sunday',
] as const;
export type Weekday = (typeof WEEKDAYS)[number];

/** Week, month, quarter, traditional (English) quarter, half year, year. */
export type SoftDateUnit = 'W' | 'M' | 'Q' | 'T' | 'H' | 'Y';

export interface CalendarSpan {
  readonly unit: 'day' | 'month';
  readonly count: number;
}

/** A rule for recurring dates, such as `ME-12d`. It has a reference, an adjustment, or both. */
export interface SoftDate {
  /** In its standard spelling. */
  readonly definition: string;
  readonly reference?: { readonly unit: SoftDateUnit; readonly edge: 'B' | 'E' };
  readonly adjustment?: CalendarSpan;
  readonly weekStart: Weekday;
}

export const SOFT_DATE_FORMS =
  'a reference (W, M, Q, T, H or Y, then B or E), an adjustment (+ or -, 0 to 999, then D or M), ' +
  'or both, as in MB, ME-12d or +3m; an adjustment alone must be positive';

const GRAMMAR = /^(?:([WMQTHY])([BE]))?(?:([+-]\d{1,3})(?:(D)(?:AYS?)?|M(?:ONTHS?)?))?$/;

const UNIT_LENGTHS: Readonly<Record<SoftDateUnit, CalendarSpan>> = {
  W: { unit: 'day', count: 7 },
  M: { unit: 'month', count: 1 },
  Q: { unit: 'month', count: 3 },
  T: { unit: 'month', count: 3 },
  H: { unit: 'month', count: 6 },
  Y: { unit: 'month', count: 12 },
};

/** Christmas, Lady Day, Midsummer Day and Michaelmas: each in the month before a quarter starts. */
const QUARTER_DAYS = [25, 25, 24, 29] as const;

const AVERAGE_MONTH_DAYS = 30.436875;

export function parseSoftDate(text: string, weekStart: Weekday = 'monday'): SoftDate | undefined {
  const match = GRAMMAR.exec(text.trim().toUpperCase());
  if (match === null) return undefined;
  const [, unit, edge, amount, days] = match;
  const count = Number(amount ?? 0);
  if (unit === undefined && count <= 0) return undefined;
  const suffix = count === 0 ? '' : `${count > 0 ? '+' : ''}${count}${days ? 'd' : 'm'}`;
  return {
    definition: `${unit ?? ''}${edge ?? ''}${suffix}`,
    ...(unit && { reference: { unit: unit as SoftDateUnit, edge: edge as 'B' | 'E' } }),
    ...(count !== 0 && { adjustment: { unit: days ? 'day' : 'month', count } }),
    weekStart,
  };
}

/** The time from one date to the next. Traditional quarters are only about that long. */
export function softDateLength({ reference, adjustment }: SoftDate): CalendarSpan {
  if (reference !== undefined) return UNIT_LENGTHS[reference.unit];
  if (adjustment === undefined) throw new Error('A soft date has a reference or an adjustment');
  return adjustment;
}

/**
 * Boundary 0 is the last one at or before `anchor`; 1 is the next, and -1 the one before. A
 * reference gives local midnights. An adjustment alone counts from the anchor and keeps its time.
 */
export function softDateBoundary(
  softDate: SoftDate,
  anchor: Instant,
  zone: string,
  index: number,
): Instant {
  const wall = toWallTime(anchor, zone);
  if (softDate.reference === undefined) {
    return index === 0 ? anchor : fromWallTime(shift(wall, softDateLength(softDate), index), zone);
  }
  const day = floorTo(wall, DAY_MS);
  return fromWallTime(
    referenceDate(softDate, day, lastIndexAtOrBefore(softDate, day) + index),
    zone,
  );
}

function shift(from: WallTime, { unit, count }: CalendarSpan, times: number): WallTime {
  return unit === 'day' ? from + count * times * DAY_MS : addWallMonths(from, count * times);
}

/** The adjusted date of the unit that lies `index` units from the one around `day`. */
function referenceDate(softDate: SoftDate, day: WallTime, index: number): WallTime {
  const date =
    softDate.reference?.edge === 'E'
      ? unitStart(softDate, day, index + 1) - DAY_MS
      : unitStart(softDate, day, index);
  return softDate.adjustment === undefined ? date : shift(date, softDate.adjustment, 1);
}

function unitStart(softDate: SoftDate, day: WallTime, index: number): WallTime {
  const length = softDateLength(softDate);
  const date = new Date(day);
  if (softDate.reference?.unit === 'W') {
    const daysIntoWeek = (date.getUTCDay() + 13 - WEEKDAYS.indexOf(softDate.weekStart)) % 7;
    return shift(day - daysIntoWeek * DAY_MS, length, index);
  }
  const firstMonth = Date.UTC(date.getUTCFullYear(), floorTo(date.getUTCMonth(), length.count));
  const start = shift(firstMonth, length, index);
  if (softDate.reference?.unit !== 'T') return start;
  return addWallMonths(start, -1, QUARTER_DAYS[new Date(start).getUTCMonth() / 3]);
}

function lastIndexAtOrBefore(softDate: SoftDate, day: WallTime): number {
  const { unit, count } = softDateLength(softDate);
  const unitMs = count * (unit === 'day' ? 1 : AVERAGE_MONTH_DAYS) * DAY_MS;
  // An adjustment may span many units, so start from an estimate.
  let index = Math.floor((day - referenceDate(softDate, day, 0)) / unitMs);
  while (referenceDate(softDate, day, index) > day) index -= 1;
  while (referenceDate(softDate, day, index + 1) <= day) index += 1;
  return index;
}
