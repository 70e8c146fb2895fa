import { mapYielding } from '../../core/map-yielding.js';
import type { ClickHouse } from '../../platform/clickhouse/clickhouse.js';
import { literal } from '../../platform/clickhouse/literal.js';
import { timeLiteral } from '../../platform/clickhouse/sql.js';
import type { LogRecord } from '../../platform/log/event-log.js';
import type { Platform } from '../../platform/platform.js';
import { type PackedBatch, packBatch } from '../block/packed-batch.js';
import { inPartition } from '../dedup/stored-ids.js';
import { readRange } from '../offsets/read-log.js';
import { workerTasks } from '../worker-tasks.js';

const READ_BYTES = 8 * 1024 * 1024;
const PAGE_BYTES = 32 * 1024 * 1024;
const PAGE_EVENTS = 500_000;
const PAGE_RECORDS = 20_000;
/** A spool's old frames can stretch a page over many others' events. The rest are asked for by hash. */
const MOST_STORED_HASHES = 4_000_000;
const HASHES_PER_QUERY = 50_000;
const COPY_BYTES = 16;

/** The offsets that a partition's owner has passed, as far as the log has kept them. */
export interface ReadSpan {
  readonly partition: number;
  readonly firstOffset: number;
  readonly endOffset: number;
}

export interface Unstored {
  readonly offset: number;
  readonly hash: bigint;
  readonly arrival: number;
}

export async function readSpans({ database, eventLog }: Platform): Promise<ReadSpan[]> {
  const rows = await database.query<{ partition: number; next: number }>(
    'SELECT partition, next_offset AS next FROM log_partitions WHERE log_identity = $1 ORDER BY 1',
    [eventLog.identity],
  );
  const [starts, ends] = await Promise.all([eventLog.startOffsets(), eventLog.writtenOffsets()]);
  return rows.map(({ partition, next }) => ({
    partition,
    firstOffset: starts[partition] ?? 0,
    endOffset: Math.min(next, ends[partition] ?? 0),
  }));
}

/**
 * Finds, in the log's order, the events of a span of which ClickHouse has no copy within the
 * duplicate window. It changes nothing and holds nothing up. Dead letters are passed over.
 */
export async function* unstoredEvents(
  platform: Platform,
  span: ReadSpan,
  windowMs: number,
): AsyncGenerator<Unstored[]> {
  const { clickhouse, eventLog, workers } = platform;
  const own = inPartition(span.partition, eventLog.partitionCount);
  let unmatched: Unstored[] = [];
  for await (const packed of pagesOf(platform, span)) {
    const stored = await clickhouse.queryBytes(
      `SELECT identity_hash FROM events
       WHERE ${own} AND ${arrivedBetween(packed.firstArrival, packed.lastArrival)}
       LIMIT ${MOST_STORED_HASHES}`,
      'RowBinary',
    );
    const { hashes, arrivals, offsets } = await workers.runAside(workerTasks.unmatchedEvents, {
      packed,
      stored,
    });
    // Most of these are duplicates, whose first copy came at another time.
    for (const [index, hash] of hashes.entries()) {
      unmatched.push({
        hash,
        arrival: arrivals[index] as number,
        offset: offsets[index] as number,
      });
      if (unmatched.length < HASHES_PER_QUERY) continue;
      yield await withoutCopies(platform, span, unmatched, windowMs);
      unmatched = [];
    }
  }
  if (unmatched.length > 0) yield await withoutCopies(platform, span, unmatched, windowMs);
}

async function* pagesOf({ eventLog }: Platform, span: ReadSpan): AsyncGenerator<PackedBatch> {
  let records: LogRecord[] = [];
  let bytes = 0;
  function* drain(): Generator<PackedBatch> {
    while (records.length > 0) {
      const area = Buffer.from(new SharedArrayBuffer(bytes));
      const packed = packBatch(records, PAGE_EVENTS, area);
      records = records.slice(packed.recordCount);
      if (packed.eventCount > 0) yield packed;
    }
    bytes = 0;
  }
  for await (const more of readRange(eventLog, span.partition, span, READ_BYTES)) {
    for (const record of more) {
      records.push(record);
      bytes += record.bytes.length;
    }
    if (bytes >= PAGE_BYTES || records.length >= PAGE_RECORDS) yield* drain();
  }
  yield* drain();
}

async function withoutCopies(
  { clickhouse, database, eventLog }: Platform,
  { partition }: ReadSpan,
  events: readonly Unstored[],
  windowMs: number,
): Promise<Unstored[]> {
  const copies = await arrivalsOfCopies(clickhouse, events, windowMs);
  const letters = await database.query<{ offset: number }>(
    `SELECT log_offset AS offset FROM dead_letters WHERE log_identity = $1 AND partition = $2
       AND record IS NOT NULL AND log_offset BETWEEN $3 AND $4`,
    [eventLog.identity, partition, events[0]?.offset, events.at(-1)?.offset],
  );
  const dead = new Set(letters.map(({ offset }) => offset));
  const isLacking = await mapYielding(
    events,
    ({ hash, arrival, offset }) =>
      !dead.has(offset) && !copies.get(hash)?.some((at) => Math.abs(at - arrival) < windowMs),
  );
  return events.filter((_, index) => isLacking[index]);
}

async function arrivalsOfCopies(
  clickhouse: ClickHouse,
  events: readonly Unstored[],
  windowMs: number,
): Promise<Map<bigint, number[]>> {
  const first = events.reduce((least, { arrival }) => Math.min(least, arrival), Infinity);
  const last = events.reduce((most, { arrival }) => Math.max(most, arrival), 0);
  const hashes = Buffer.from(BigUint64Array.from(events, ({ hash }) => hash).buffer);
  const rows = await clickhouse.queryBytes(
    `SELECT identity_hash, toUnixTimestamp64Milli(received_at) FROM events
     WHERE identity_hash IN (
         SELECT * FROM format(RowBinary, 'hash UInt64', unhex(${literal(hashes.toString('hex'))})))
       AND ${arrivedBetween(first - windowMs, last + windowMs)}`,
    'RowBinary',
  );
  const copies = new Map<bigint, number[]>();
  await mapYielding(Array(rows.length / COPY_BYTES).keys(), (row) => {
    const hash = rows.readBigUInt64LE(row * COPY_BYTES);
    const arrival = Number(rows.readBigInt64LE(row * COPY_BYTES + 8));
    copies.set(hash, [...(copies.get(hash) ?? []), arrival]);
  });
  return copies;
}

function arrivedBetween(first: number, last: number): string {
  const at = (instant: number): string => timeLiteral(Math.max(0, instant));
  return `received_at BETWEEN ${at(first)} AND ${at(last)}`;
}
