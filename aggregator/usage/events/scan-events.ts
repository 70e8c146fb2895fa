import type { Instant } from '../../../core/clock.js';
import type { ClickHouse } from '../../../platform/clickhouse/clickhouse.js';
import { literal } from '../../../platform/clickhouse/literal.js';
import { timeLiteral } from '../sql.js';
import { EVENT_COLUMNS, type EventRow, type StoredEvent, toStoredEvent } from './stored-event.js';

/** A backfill's chunks are these pages. A change must not meet a backfill that is under way. */
export const PAGE_EVENTS = 10_000;
const PAGE_BYTES = 16 * 1024 * 1024;

export interface ScanPosition {
  readonly externalCustomerId: string;
  readonly eventName: string;
  readonly timestamp: Instant;
  readonly sequence: string;
}

export interface EventScan {
  readonly environmentId: string;
  /** Absent: every name. */
  readonly eventName?: string;
  /** SQL conditions on the events table. */
  readonly conditions: readonly string[];
}

export function scanCondition({ environmentId, eventName, conditions }: EventScan): string {
  const named = eventName === undefined ? [] : [`event_name = ${literal(eventName)}`];
  return [`environment_id = ${literal(environmentId)}`, ...named, ...conditions].join(' AND ');
}

/** The next events in the table's own order. Empty at the end. The same events give the same page. */
export async function scanPage(
  clickhouse: ClickHouse,
  scan: EventScan,
  after: ScanPosition | undefined,
  limit: number = PAGE_EVENTS,
): Promise<StoredEvent[]> {
  const order = 'external_customer_id, event_name, timestamp_ms, sequence';
  const rows = await clickhouse.query<EventRow>(
    `SELECT * FROM (
       SELECT ${EVENT_COLUMNS} FROM events
       WHERE ${scanCondition(scan)} AND ${after === undefined ? 'true' : isAfter(after)}
       ORDER BY environment_id, external_customer_id, event_name, timestamp, sequence
       LIMIT ${literal(limit)}
     )
     QUALIFY sum(length(properties)) OVER (ORDER BY ${order}) <= ${PAGE_BYTES}
     ORDER BY ${order}`,
  );
  return rows.map(toStoredEvent);
}

export async function* scanPages(
  clickhouse: ClickHouse,
  scan: EventScan,
): AsyncGenerator<StoredEvent[]> {
  let page = await scanPage(clickhouse, scan, undefined);
  for (; page.length > 0; page = await scanPage(clickhouse, scan, page.at(-1))) yield page;
}

export function positionOf(event: ScanPosition): ScanPosition {
  const { externalCustomerId, eventName, timestamp, sequence } = event;
  return { externalCustomerId, eventName, timestamp, sequence };
}

/** Spelled out, because the index does not serve a comparison of tuples. */
function isAfter(position: ScanPosition): string {
  const keys = [
    ['external_customer_id', literal(position.externalCustomerId)],
    ['event_name', literal(position.eventName)],
    ['timestamp', timeLiteral(position.timestamp)],
  ];
  return keys.reduceRight(
    (rest, [column, value]) => `(${column} > ${value} OR (${column} = ${value} AND ${rest}))`,
    `sequence > ${literal(BigInt(position.sequence))}`,
  );
}
