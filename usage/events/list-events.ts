import type { TimeRange } from '../../core/clock.js';
import { parseDecimal } from '../../core/decimal.js';
import { invalidField } from '../../core/errors.js';
import type { MeterFilter } from '../../core/meter-rule.js';
import type { ClickHouse } from '../../platform/clickhouse/clickhouse.js';
import { literal } from '../../platform/clickhouse/literal.js';
import { timeLiteral, timestampWithin } from '../../platform/clickhouse/sql.js';
import { withinEventTime } from '../read/layout.js';
import { scanCondition } from './scan-events.js';
import { EVENT_COLUMNS, type EventRow, type StoredEvent, toStoredEvent } from './stored-event.js';

/** Epoch nanoseconds, as in Flexprice, and then the event's sequence. */
const KEY = /^(\d{1,13})\d{6}::(\d{1,19})$/;

export interface EventFilter {
  readonly environmentId: string;
  readonly externalCustomerId?: string | null;
  readonly eventName?: string | null;
  readonly eventId?: string | null;
  readonly source?: string | null;
  readonly range?: TimeRange;
  readonly properties?: readonly MeterFilter[];
}

export interface EventPaging {
  readonly sort: 'timestamp' | 'event_name';
  readonly order: 'asc' | 'desc';
  readonly limit: number;
  readonly offset: number;
  /** The keys of events that the page comes right after, or right before. */
  readonly afterKey?: string | null;
  readonly beforeKey?: string | null;
}

export function eventKey({ timestamp, sequence }: StoredEvent): string {
  return `${timestamp}000000::${sequence}`;
}

export async function listEvents(
  clickhouse: ClickHouse,
  filter: EventFilter,
  paging: EventPaging,
): Promise<{ events: StoredEvent[]; hasMore: boolean }> {
  const { sort, order, limit, offset, afterKey, beforeKey } = paging;
  const [later, earlier] = order === 'asc' ? ['>', '<'] : ['<', '>'];
  const bounds = [
    afterKey ? keyCondition('iter_last_key', afterKey, later, sort) : 'true',
    beforeKey ? keyCondition('iter_first_key', beforeKey, earlier, sort) : 'true',
  ];
  const isBackward = Boolean(beforeKey) && !afterKey;
  const direction = (order === 'asc') === isBackward ? 'DESC' : 'ASC';
  const columns = [...(sort === 'event_name' ? [sort] : []), 'timestamp', 'sequence'];
  const rows = await clickhouse.query<EventRow>(
    `SELECT ${EVENT_COLUMNS} FROM events WHERE ${filterCondition(filter)} AND ${bounds.join(' AND ')}
     ORDER BY ${columns.map((column) => `${column} ${direction}`).join(', ')}
     LIMIT ${literal(limit + 1)} OFFSET ${literal(offset)}`,
  );
  const events = rows.slice(0, limit).map(toStoredEvent);
  return { events: isBackward ? events.reverse() : events, hasMore: rows.length > limit };
}

export async function countEvents(clickhouse: ClickHouse, filter: EventFilter): Promise<number> {
  const [row] = await clickhouse.query<{ events: string }>(
    `SELECT count() AS events FROM events WHERE ${filterCondition(filter)}`,
  );
  return Number(row?.events);
}

export function filterCondition(filter: EventFilter): string {
  const equalities = {
    external_customer_id: filter.externalCustomerId,
    event_name: filter.eventName,
    event_id: filter.eventId,
    source: filter.source,
  };
  const conditions = [
    ...Object.entries(equalities).flatMap(([column, value]) =>
      value ? `${column} = ${literal(value)}` : [],
    ),
    ...(filter.range ? [timestampWithin(withinEventTime(filter.range))] : []),
    ...(filter.properties ?? []).map(propertyCondition),
  ];
  return scanCondition({ environmentId: filter.environmentId, conditions });
}

function keyCondition(field: string, key: string, side: string, sort: string): string {
  const [, milliseconds, sequence] = KEY.exec(key) ?? [];
  if (milliseconds === undefined || sequence === undefined) {
    throw invalidField(field, 'must be a key from an earlier page');
  }
  if (sort !== 'timestamp') throw invalidField(field, 'needs the sort by timestamp: use offset');
  const position = `(${timeLiteral(Number(milliseconds))}, ${literal(BigInt(sequence))})`;
  return `(timestamp, sequence) ${side} ${position}`;
}

/**
 * A search, so numbers are compared as floats. ClickHouse's parser refuses a whole object for one
 * very large number, and the plain text is then searched.
 */
function propertyCondition({ key, values }: MeterFilter): string {
  const at = `properties, ${literal(key)}`;
  const numbers = values
    .filter((value) => parseDecimal(value) !== undefined)
    .map((value) => `JSONExtractFloat(${at}) = toFloat64(${literal(value)})`);
  return `multiIf(
    NOT isValidJSON(properties), trimBoth(simpleJSONExtractRaw(${at}), ' "') IN ${literal(values)},
    JSONType(${at}) IN ('Int64', 'UInt64', 'Double'), ${numbers.join(' OR ') || 'false'},
    JSONType(${at}) IN ('String', 'Bool') AND JSONExtractString(${at}) IN ${literal(values)})`;
}
