import type { Instant, TimeRange } from '../../core/clock.js';
import { literal } from './literal.js';

/** An event's timestamp as an Instant. */
export const TIMESTAMP_MS = 'toUnixTimestamp64Milli(timestamp)';

export function timeLiteral(instant: Instant): string {
  return `fromUnixTimestamp64Milli(toInt64(${literal(instant)}), 'UTC')`;
}

export function timestampWithin({ start, end }: TimeRange): string {
  return `(timestamp >= ${timeLiteral(start)} AND timestamp < ${timeLiteral(end)})`;
}

/** Rows as a table. They travel as one string, which parses far faster than as many literals. */
export function inlineTable(structure: string, rows: readonly (readonly unknown[])[]): string {
  const data = rows.map((row) => JSON.stringify(row)).join('');
  return `format(JSONCompactEachRow, ${literal(structure)}, ${literal(data)})`;
}
