import type { Instant } from '../../core/clock.js';
import type { ClickHouse } from '../../platform/clickhouse/clickhouse.js';
import { literal } from '../../platform/clickhouse/literal.js';
import { timeLiteral } from '../../platform/clickhouse/sql.js';
import { EVENT_COLUMNS, type EventRow, type StoredEvent, toStoredEvent } from './stored-event.js';

/** A backfill's chunks are these pages. A change must not meet a backfill that is under way. */
export const PAGE_EVENTS = 10_000;
const PAGE_BYTES = 16 * 1024 * 1024;
/** A page of fewer bytes had room for any other event. */
const UNCUT_BYTES = PAGE_BYTES / 2;
/** So many of the largest events fill four pages. */
const FIRST_TRY_EVENTS = 2048;
const TRY_GROWTH = 20;
const NEWLINE = 0x0a;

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
  limit: number,
): Promise<StoredEvent[]> {
  const rows = await clickhouse.query<EventRow>(pageQuery(scan, after, limit, EVENT_COLUMNS));
  return rows.map(toStoredEvent);
}

/** A page as a line of JSON for each event, which is left for a worker to parse. */
export interface UnparsedPage {
  readonly lines: Buffer;
  readonly count: number;
  /** True only if no event follows. */
  readonly isEnd: boolean;
  readonly last: ScanPosition;
}

interface PageOptions {
  readonly columns?: string;
  readonly limit?: number;
  /** How many events the page is likely to hold. It changes the cost, and never the page. */
  readonly expected?: number;
}

/** ClickHouse holds all the events up to a limit before it cuts the page, so the limit starts low. */
export async function scanUnparsed(
  clickhouse: ClickHouse,
  scan: EventScan,
  after: ScanPosition | undefined,
  { columns = EVENT_COLUMNS, limit = PAGE_EVENTS, expected = 0 }: PageOptions = {},
): Promise<UnparsedPage | undefined> {
  for (let tried = Math.min(limit, Math.max(FIRST_TRY_EVENTS, 2 * expected)); ; ) {
    const lines = await clickhouse.queryBytes(
      pageQuery(scan, after, tried, columns),
      'JSONEachRow',
    );
    const count = countLines(lines);
    if (count === 0) return undefined;
    if (count < tried || tried === limit) {
      const lastLine = lines.toString('utf8', lines.lastIndexOf('\n', -2) + 1);
      const isEnd = count < tried && lines.length < UNCUT_BYTES;
      return { lines, count, isEnd, last: positionOf(toStoredEvent(JSON.parse(lastLine))) };
    }
    const likelyToFit = Math.ceil((count * PAGE_BYTES) / lines.length);
    tried = Math.min(limit, tried * TRY_GROWTH, 2 * Math.max(tried, likelyToFit));
  }
}

export async function* scanPages(
  clickhouse: ClickHouse,
  scan: EventScan,
  options: PageOptions = {},
): AsyncGenerator<UnparsedPage> {
  let page = await scanUnparsed(clickhouse, scan, undefined, options);
  while (page !== undefined) {
    yield page;
    if (page.isEnd) return;
    page = await scanUnparsed(clickhouse, scan, page.last, { ...options, expected: page.count });
  }
}

function countLines(lines: Buffer): number {
  let count = 0;
  for (let at = lines.indexOf(NEWLINE); at !== -1; at = lines.indexOf(NEWLINE, at + 1)) count++;
  return count;
}

function pageQuery(
  scan: EventScan,
  after: ScanPosition | undefined,
  limit: number,
  columns: string,
): string {
  const order = 'external_customer_id, event_name, timestamp_ms, sequence';
  return `SELECT * FROM (
       SELECT ${columns} FROM events
       WHERE ${scanCondition(scan)} AND ${after === undefined ? 'true' : isAfter(after)}
       ORDER BY environment_id, external_customer_id, event_name, timestamp, sequence
       LIMIT ${literal(limit)}
     )
     QUALIFY sum(length(properties)) OVER (ORDER BY ${order}) <= ${PAGE_BYTES}
     ORDER BY ${order}`;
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
