import { fromWallTime } from '../../core/calendar/zone.js';
import { DAY_MS, type Instant, SECOND_MS } from '../../core/clock.js';
import { parseTimestamp } from '../../core/timestamp.js';

export const DATE_ORDERS = ['dmy', 'mdy'] as const;
export type DateOrder = (typeof DATE_ORDERS)[number];

const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+/i;
const TIME =
  /(?:T|,?\s+(?:at\s+)?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?\s*(Z|UTC|GMT)?\s*([+-]\d\d(?::?\d\d)?)?$/i;
const COMPACT = /^(20\d\d)(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(\d\d)(Z)?)?$/;
const YEAR_FIRST = /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)$/;
const YEAR_LAST = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)$/;
const DAY_THEN_NAME = /^(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([a-z]{3})[a-z]*\.?[-/, ]*(\d{4}|\d\d)$/i;
const NAME_THEN_DAY = /^([a-z]{3})[a-z]*\.?[-/ ](\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{4}|\d\d)$/i;
/** A spreadsheet's days since 30 December 1899. As epoch seconds these would all be in 1970. */
const SERIAL_DAYS = /^[3-7]\d{4}(?:[.,]\d+)?$/;
const SERIAL_OF_1970 = 25_569;

/** What a date with its year last says of the file's order. Undefined: it does not depend on it. */
export function orderShownBy(text: string): DateOrder | 'either' | undefined {
  const [, first, separator, second] = YEAR_LAST.exec(split(text).date) ?? [];
  if (first === undefined || Number(first) === Number(second)) return undefined;
  if (Number(second) > 12) return Number(first) > 12 ? undefined : 'mdy';
  return Number(first) > 12 || separator === '.' ? 'dmy' : 'either';
}

/** Reads the ways in which people and spreadsheets write a time. One without a zone is in `zone`. */
export function readTime(text: string, order: DateOrder, zone: string): Instant | undefined {
  if (SERIAL_DAYS.test(text)) {
    const wall = (Number(text.replace(',', '.')) - SERIAL_OF_1970) * DAY_MS;
    return fromWallTime(Math.round(wall / SECOND_MS) * SECOND_MS, zone);
  }
  if (/^\d{16}(\d{3})?$/.test(text)) return Number(text.slice(0, 13));
  if (!COMPACT.test(text) && /^\d+([.,]\d+)?$/.test(text)) {
    return parseTimestamp(text.replace(',', '.'));
  }
  const { date, time } = split(text);
  const [year, month, day] = dateParts(date, order) ?? [];
  const [, hour = '0', minute = '00', second = '00', fraction = '0', half, utc, offset] = time;
  if (year === undefined || (half && Number(hour) > 12)) return undefined;
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : hour;
  const two = (part: unknown): string => String(part).padStart(2, '0');
  const standard = `${year.padStart(4, '20')}-${two(month)}-${two(day)}T${two(hours)}:${minute}:${second}.${fraction}`;
  const instant = parseTimestamp(standard + (offset ?? ''));
  return instant === undefined || utc || offset ? instant : fromWallTime(instant, zone);
}

function split(given: string): { date: string; time: readonly (string | undefined)[] } {
  const compact = COMPACT.exec(given);
  const [, year, month, day, hour = '00', minute = '00', second = '00', utc = ''] = compact ?? [];
  const text = compact
    ? `${year}-${month}-${day}T${hour}:${minute}:${second}${utc}`
    : given.replace(/\s+/g, ' ').replace(WEEKDAY, '');
  const time = TIME.exec(text);
  return { date: text.slice(0, time?.index), time: time ?? [] };
}

function dateParts(date: string, order: DateOrder): (string | undefined)[] | undefined {
  const monthOf = (name = ''): string => String(MONTHS.indexOf(name.toLowerCase()) + 1);
  let parts = YEAR_FIRST.exec(date);
  if (parts) return parts.slice(1);
  parts = YEAR_LAST.exec(date);
  if (parts)
    return order === 'dmy' ? [parts[4], parts[3], parts[1]] : [parts[4], parts[1], parts[3]];
  parts = DAY_THEN_NAME.exec(date);
  if (parts) return [parts[3], monthOf(parts[2]), parts[1]];
  parts = NAME_THEN_DAY.exec(date);
  return parts ? [parts[3], monthOf(parts[1]), parts[2]] : undefined;
}
