import { type Instant, MINUTE_MS } from './clock.js';

const RFC_3339 =
  /^(\d{4})-(\d\d)-(\d\d)(?:[Tt ](\d\d):(\d\d):(\d\d)(?:\.(\d+))?(?:[Zz]|([+-])(\d\d)(?::?(\d\d))?)?)?$/;
const EPOCH = /^(\d{1,15})(?:\.(\d+))?$/;

/** As seconds this is the year 5138 and as milliseconds 1973, so no real value is ambiguous. */
const FIRST_EPOCH_IN_MILLISECONDS = 1e11;

export const TIMESTAMP_FORMS = 'RFC 3339, a date, or epoch seconds or milliseconds';

/** Reads a whole text as an instant, dropping what is finer than a millisecond. */
export function parseTimestamp(text: string): Instant | undefined {
  const epoch = EPOCH.exec(text);
  if (epoch === null) return parseCalendarTime(text);
  const whole = Number(epoch[1]);
  return whole >= FIRST_EPOCH_IN_MILLISECONDS ? whole : whole * 1000 + milliseconds(epoch[2]);
}

export function formatTimestamp(instant: Instant): string {
  return new Date(instant).toISOString();
}

/** Midnight UTC of a date, or undefined when the calendar has no such day. */
export function startOfUtcDate(year: number, month: number, day: number): Instant | undefined {
  const date = new Date(0);
  date.setUTCFullYear(year, month - 1, day);
  return date.getUTCMonth() === month - 1 && date.getUTCDate() === day ? date.getTime() : undefined;
}

function parseCalendarTime(text: string): Instant | undefined {
  const match = RFC_3339.exec(text);
  if (match === null) return undefined;
  const part = (group: number): number => Number(match[group] ?? 0);
  const midnight = startOfUtcDate(part(1), part(2), part(3));
  if (midnight === undefined || part(4) > 23 || part(5) > 59 || part(6) > 60) return undefined;
  if (part(9) > 23 || part(10) > 59) return undefined;
  const offsetMinutes = (match[8] === '-' ? -1 : 1) * (part(9) * 60 + part(10));
  // A leap second stays inside its own minute, and so inside its own billing period.
  const withinMinute = part(6) === 60 ? MINUTE_MS - 1 : part(6) * 1000 + milliseconds(match[7]);
  return midnight + (part(4) * 60 + part(5) - offsetMinutes) * MINUTE_MS + withinMinute;
}

function milliseconds(fraction: string | undefined): number {
  return fraction === undefined ? 0 : Number(fraction.slice(0, 3).padEnd(3, '0'));
}
