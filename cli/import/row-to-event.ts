import { isLosslessNumber, parse, stringify } from 'lossless-json';
import { parseDecimal } from '../../core/decimal.js';
import { readTime } from './dates.js';
import { markShownBy, readNumber } from './numbers.js';
import { type EventField, foldName, type Naming, type Row, RowError } from './row.js';
import type { StableIds } from './stable-ids.js';
import type { Spelling } from './survey.js';

/** What a spreadsheet makes of a long number. Its last digits are gone. */
const ROUNDED_ID = /^\d[.,]\d+E\+\d\d$/;

export interface Conversion {
  readonly naming: Naming;
  readonly spelling: Spelling;
  readonly zone: string;
  /** Values for the rows that have none of their own. */
  readonly constants: Row['values'];
  /** By folded name, how the meters spell the properties that they read. */
  readonly meterProperties: ReadonlyMap<string, string>;
  readonly ids: StableIds;
}

/** The row as an event's JSON, with every digit of its numbers. Throws a RowError. */
export function rowToEvent(row: Row, conversion: Conversion): string {
  if (row.fault !== undefined) throw new RowError(`The row ${row.fault}`);
  const fields: Partial<Record<EventField, unknown>> = {};
  const properties = new Map<string, unknown>();
  let hasTimeColumn = false;
  for (const [name, value] of [...conversion.constants, ...row.values]) {
    const target = conversion.naming.resolve(name);
    hasTimeColumn ||= 'field' in target && target.field === 'timestamp';
    if (value === '' || value === null) continue;
    if ('property' in target) properties.set(target.property, respelled(name, value, conversion));
    else if (target.field !== 'properties') fields[target.field] = textOf(target.field, value);
    else for (const [key, each] of nested(value)) properties.set(key, each);
  }
  // Among dated rows, one that is dated by its import would be billed in the wrong period.
  if (hasTimeColumn) fields.timestamp = instantOf(fields.timestamp, conversion);
  fields.event_id ||= conversion.ids.next(contentOf(fields, properties));
  const named = [...properties].map(([name, value]) => {
    const known = conversion.meterProperties.get(foldName(name));
    return [known === undefined || properties.has(known) ? name : known, value];
  });
  return stringify({ ...fields, properties: Object.fromEntries(named) }) as string;
}

function textOf(field: EventField, value: unknown): string {
  if (typeof value !== 'string' && !isLosslessNumber(value)) {
    throw new RowError(`${field} must be text`);
  }
  const text = String(value);
  if (ROUNDED_ID.test(text)) throw new RowError(`${field} ${text} was rounded by a spreadsheet`);
  return text;
}

function nested(value: unknown): [string, unknown][] {
  try {
    const object = typeof value === 'string' ? parse(value) : value;
    if (object?.constructor === Object) return Object.entries(object);
  } catch {}
  throw new RowError('properties must be a JSON object');
}

function respelled(column: string, value: unknown, { spelling }: Conversion): unknown {
  const mark = spelling.marks.get(column);
  if (mark === undefined || typeof value !== 'string') return value;
  const number = readNumber(value, mark);
  if (number !== undefined || markShownBy(value) === undefined) return number ?? value;
  throw new RowError(`${column} ${JSON.stringify(value)} is no number with a decimal ${mark}`);
}

function instantOf(text: unknown, { spelling, zone }: Conversion): string {
  if (typeof text !== 'string') throw new RowError('timestamp is empty');
  const instant = readTime(text.trim(), spelling.dateOrder, zone);
  if (instant !== undefined) return new Date(instant).toISOString();
  throw new RowError(`timestamp ${JSON.stringify(text)} is no date that can be read`);
}

/** The same for a row however its file was saved: in any order of columns, as CSV or as JSON. */
function contentOf(
  fields: Partial<Record<EventField, unknown>>,
  properties: ReadonlyMap<string, unknown>,
): string {
  const plain = (value: unknown): string => {
    const text = typeof value === 'string' ? value : (stringify(value) as string);
    return (/^-?\d+\.\d+$/.test(text) && parseDecimal(text)?.toString()) || text;
  };
  const entries = [...properties].map(([name, value]) =>
    JSON.stringify([foldName(name), plain(value)]),
  );
  const { event_name, external_customer_id, timestamp, source } = fields;
  return JSON.stringify([event_name, external_customer_id, timestamp, source, entries.sort()]);
}
