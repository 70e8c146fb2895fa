import { LRUCache } from 'lru-cache';
import { copyShared } from '../../core/byte-writer.js';
import { floorTo } from '../../core/calendar/dates.js';
import { HOUR_MS, type Instant, MINUTE_MS } from '../../core/clock.js';
import { groupBy } from '../../core/group-by.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { UsageResult } from '../../core/usage.js';
import { QueryTooLargeError } from '../../platform/clickhouse/clickhouse.js';
import { FairQueue } from '../../platform/fair-queue.js';
import type { Platform } from '../../platform/platform.js';
import { usageTasks } from '../worker-tasks.js';
import { BUCKET_FORMAT, foldBuckets, foldedFromJson } from './fold-buckets.js';
import { Fold, type Folded, MOST_RAW_HOURS } from './fold-rows.js';
import { type PartialRow, type PreparedRead, partialQuery, shapeOf } from './partial-query.js';

/** Rows of inline tables and boundaries in one query. It keeps the text to about a megabyte. */
const QUERY_WEIGHT = 10_000;
/** New events can split another hour between two passes, but must not keep a read going. */
const MOST_PASSES = 3;
/** Rows times checkpoints that the main thread folds itself. */
const INLINE_ROWS = 500;
/** Rows of one query, and of one that has waited for its turn. A million take a worker seconds. */
const FEW_ROWS = 100_000;
const MOST_BUCKET_ROWS = 2_000_000;
const MOST_RESULT_BYTES = 256 * 1024 * 1024;
const ROW_BYTES = 64;
const COPIED_BYTES = 4 * 1024 * 1024;

/** Large results are read one at a time, which bounds their memory and leaves a worker free. */
const largeReads = new FairQueue('Large usage reads');

/** The rules and customers that were large a moment ago, and so are spared the first try. */
const knownLarge = new LRUCache<string, true>({ max: 1000, ttl: 10 * MINUTE_MS });

export type ReadAnswer = { readonly result: UsageResult } | { readonly refusal: string };

/**
 * Answers each read. The first pass trusts the rollups. Where it finds that a boundary falls among
 * an hour's events, the read is made again with that hour taken from the events. Each hour comes
 * whole from one source in one query, so nothing is counted twice or missed.
 */
export async function runReads(
  platform: Platform,
  reads: readonly PreparedRead[],
  signal: AbortSignal | undefined,
): Promise<Map<PreparedRead, ReadAnswer>> {
  const answers = new Map<PreparedRead, ReadAnswer>();
  let pending: PreparedRead[] = [];
  for (const read of reads) {
    if (read.layout.ranges.length > 0 && read.request.externalCustomerIds.length > 0)
      pending.push(read);
    else answers.set(read, new Fold(read).finish() as ReadAnswer);
    readFromEvents(
      read,
      read.voids.map((event) => event.timestamp),
    );
  }
  for (let pass = 1; pending.length > 0; pass++) {
    const again: PreparedRead[] = [];
    for (const batch of batches(pending)) {
      for (const [index, folded] of (await readBatch(platform, batch, signal)).entries()) {
        const read = batch[index] as PreparedRead;
        if (!('splitHours' in folded)) answers.set(read, folded);
        else {
          if (pass < MOST_PASSES) readFromEvents(read, folded.splitHours);
          else read.rawHours = 'all';
          again.push(read);
        }
      }
    }
    pending = again;
  }
  return answers;
}

/** A batch that is too large is halved, so that only the read that is at fault is refused. */
async function readBatch(
  platform: Platform,
  batch: readonly PreparedRead[],
  signal: AbortSignal | undefined,
): Promise<Folded[]> {
  const { rule } = (batch[0] as PreparedRead).request;
  const reading = rule.bucketSize
    ? readBuckets(platform, batch, signal)
    : readPartials(platform, batch);
  const folded = await reading.catch((error: unknown) => {
    if (!(error instanceof QueryTooLargeError)) throw error;
  });
  if (folded) return folded;
  if (batch.length === 1) {
    const limit = rule.bucketSize
      ? `${MOST_BUCKET_ROWS} buckets and groups`
      : 'the memory of one query';
    return [{ refusal: `The ${JSON.stringify(rule.eventName)} events fill more than ${limit}` }];
  }
  const half = batch.length >> 1;
  return [
    ...(await readBatch(platform, batch.slice(0, half), signal)),
    ...(await readBatch(platform, batch.slice(half), signal)),
  ];
}

async function readPartials(
  { clickhouse }: Platform,
  batch: readonly PreparedRead[],
): Promise<Folded[]> {
  const rows = groupBy(
    await clickhouse.query<PartialRow>(partialQuery(batch)),
    (row) => row.read_index,
  );
  return mapYielding(batch, (read, index) => {
    const fold = new Fold(read);
    for (const row of rows.get(index) ?? []) fold.add(row);
    return fold.finish();
  });
}

/** How many rows there are is not known before, so the first query asks for few. */
async function readBuckets(
  { clickhouse, workers }: Platform,
  batch: readonly PreparedRead[],
  signal: AbortSignal | undefined,
): Promise<Folded[]> {
  const reads = batch.map(({ request, layout, rawHours, complete }) => ({
    request,
    layout,
    rawHours,
    complete,
  }));
  const checkpoints = batch.reduce(
    (most, { request }) => Math.max(most, request.checkpoints?.length ?? 0),
    0,
  );
  const sql = partialQuery(batch);
  const fetchRows = (rows: number): Promise<Buffer> =>
    clickhouse.queryBytes(sql, BUCKET_FORMAT, {
      max_result_rows: rows,
      max_result_bytes: MOST_RESULT_BYTES,
    });
  const foldAside = async (bytes: Buffer): Promise<Folded[]> => {
    const lines = Buffer.from(new SharedArrayBuffer(bytes.length));
    await mapYielding(Array(Math.ceil(bytes.length / COPIED_BYTES)).keys(), (part) =>
      copyShared(
        bytes.subarray(part * COPIED_BYTES, (part + 1) * COPIED_BYTES),
        lines,
        part * COPIED_BYTES,
      ),
    );
    return mapYielding(
      await workers.runAside(usageTasks.foldBuckets, { reads, lines }),
      foldedFromJson,
    );
  };
  const keys = batch.map(({ request }) =>
    JSON.stringify([request.rule.number, request.externalCustomerIds]),
  );
  if (!keys.some((key) => knownLarge.has(key))) {
    try {
      const lines = await fetchRows(FEW_ROWS);
      const isLittle = (lines.length / ROW_BYTES) * (1 + checkpoints) <= INLINE_ROWS;
      return isLittle ? foldBuckets({ reads, lines }) : await foldAside(lines);
    } catch (error) {
      if (!(error instanceof QueryTooLargeError)) throw error;
    }
    if (keys.length === 1) knownLarge.set(keys[0] as string, true);
  }
  const { environmentId } = (batch[0] as PreparedRead).request.rule;
  return largeReads.use({ '': 1, [environmentId]: 1 }, signal, async () =>
    foldAside(await fetchRows(MOST_BUCKET_ROWS)),
  );
}

function readFromEvents(read: PreparedRead, instants: readonly Instant[]): void {
  if (read.rawHours === 'all') return;
  for (const instant of instants) read.rawHours.add(floorTo(instant, HOUR_MS));
  if (read.rawHours.size > MOST_RAW_HOURS) read.rawHours = 'all';
}

function* batches(reads: readonly PreparedRead[]): Generator<PreparedRead[]> {
  for (const alike of groupBy(reads, shapeOf).values()) {
    let batch: PreparedRead[] = [];
    let weight = 0;
    for (const read of alike) {
      batch.push(read);
      weight += weightOf(read);
      if (weight < QUERY_WEIGHT) continue;
      yield batch;
      [batch, weight] = [[], 0];
    }
    if (batch.length > 0) yield batch;
  }
}

function weightOf({ request, layout, voids, rawHours }: PreparedRead): number {
  const customers = request.externalCustomerIds === 'all' ? 1 : request.externalCustomerIds.length;
  const hours = rawHours === 'all' ? 0 : rawHours.size;
  return customers * layout.ranges.length + layout.boundaries.length / 4 + voids.length + hours;
}
