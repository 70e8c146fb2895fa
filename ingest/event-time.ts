import type { Instant } from '../core/clock.js';
import { parseDecimal } from '../core/decimal.js';
import { JsonKind, type JsonScanner, type JsonSpan } from '../core/json-scanner.js';
import { parseTimestamp, startOfUtcDate } from '../core/timestamp.js';

const SECONDS_FORM_BYTES = '2024-12-10T17:36:46Z'.length;
const MILLISECONDS_FORM_BYTES = '2024-12-10T17:36:46.000Z'.length;
/** Keeps a number such as 1e999999 from being written out in full. */
const LARGEST_EXPONENT = 15;

let lastDate = -1;
let lastMidnight: Instant | undefined;

/** An event's `timestamp`, or undefined when it has none of the accepted forms. */
export function readEventTime(scanner: JsonScanner, span: JsonSpan): Instant | undefined {
  if (span.kind === JsonKind.PlainString) {
    const instant = readUsualUtcTime(scanner.bytes, span.start, span.end - span.start);
    if (instant !== undefined) return instant;
  } else if (span.kind !== JsonKind.EscapedString && span.kind !== JsonKind.Number) {
    return undefined;
  }
  const text = scanner.text(span);
  return parseTimestamp(text) ?? (span.kind === JsonKind.Number ? readExponent(text) : undefined);
}

/** Some JSON libraries write a large number as 1.7338522E9. */
function readExponent(text: string): Instant | undefined {
  const value = parseDecimal(text);
  if (value === undefined || Math.abs(value.e) > LARGEST_EXPONENT) return undefined;
  return parseTimestamp(value.toString());
}

/** The form of `toISOString`, with or without its fraction, straight from the bytes. */
function readUsualUtcTime(bytes: Buffer, at: number, length: number): Instant | undefined {
  const hasFraction = length === MILLISECONDS_FORM_BYTES && bytes[at + 19] === 0x2e;
  if (!hasFraction && length !== SECONDS_FORM_BYTES) return undefined;
  if (bytes[at + 4] !== 0x2d || bytes[at + 7] !== 0x2d || bytes[at + 10] !== 0x54) return undefined;
  if (bytes[at + 13] !== 0x3a || bytes[at + 16] !== 0x3a) return undefined;
  if (bytes[at + length - 1] !== 0x5a) return undefined;
  const year = digits(bytes, at, 4);
  const month = digits(bytes, at + 5, 2);
  const day = digits(bytes, at + 8, 2);
  const hour = digits(bytes, at + 11, 2);
  const minute = digits(bytes, at + 14, 2);
  const second = digits(bytes, at + 17, 2);
  const fraction = hasFraction ? digits(bytes, at + 20, 3) : 0;
  if ((year | month | day | hour | minute | second | fraction) < 0) return undefined;
  if (hour > 23 || minute > 59 || second > 59) return undefined;
  const date = (year * 100 + month) * 100 + day;
  if (date !== lastDate) {
    lastDate = date;
    lastMidnight = startOfUtcDate(year, month, day);
  }
  if (lastMidnight === undefined) return undefined;
  return lastMidnight + ((hour * 60 + minute) * 60 + second) * 1000 + fraction;
}

function digits(bytes: Buffer, start: number, count: number): number {
  let value = 0;
  for (let at = start; at < start + count; at++) {
    const digit = (bytes[at] as number) - 0x30;
    if (digit < 0 || digit > 9) return -1;
    value = value * 10 + digit;
  }
  return value;
}
