import { LRUCache } from 'lru-cache';
import { copyShared } from '../../core/byte-writer.js';
import { floorTo } from '../../core/calendar/dates.js';
import { HOUR_MS, type Instant, MINUTE_MS } from '../../core/clock.js';
import { groupBy } from '../../core/group-by.js';
import { mapInTurns } from '../../core/map-in-turns.js';
import type { UsageResult } from '../../core/usage.js';
import { QueryTooLargeError } from '../../platform/clickhouse/clickhouse.js';
import { FairQueue } from '../../platform/fair-queue.js';
import type { Platform } from '../../platform/platform.js';
import { usageTasks } from '../worker-tasks.js';
import { BUCKET_FORMAT, foldBuckets, foldedFromJson } from './fold-buckets.js';
import { Fold, type Folded, MOST_RAW_HOURS } from './fold-rows.js';
import { type CellRow, cellQuery, type Slot, shapeOf } from './partial-query.js';

/** Rows of inline tables and cuts in one query. It keeps the text to about a megabyte. */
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

export type SlotAnswer = { readonly result: UsageResult } | { readonly refusal: string };

/**
 * Answers each slot. The first pass trusts the rollups. Where it finds that a boundary falls among
 * an hour's events, the slot is read again with that hour taken from the events. Each hour comes
 * whole from one source in one query, so nothing is counted twice or missed.
 */
export async function readSlots(
  platform: Platform,
  slots: readonly Slot[],
  signal: AbortSignal | undefined,
): Promise<Map<Slot, SlotAnswer>> {
  const answers = new Map<Slot, SlotAnswer>();
  let pending: Slot[] = [];
  for (const slot of slots) {
    if (slot.plan.parts.length > 0 && slot.request.externalCustomerIds.length > 0)
      pending.push(slot);
    else answers.set(slot, new Fold(slot).finish() as SlotAnswer);
    readFromEvents(
      slot,
      slot.voids.map((event) => event.timestamp),
    );
  }
  for (let pass = 1; pending.length > 0; pass++) {
    const again: Slot[] = [];
    for (const batch of batches(pending)) {
      for (const [index, folded] of (await readBatch(platform, batch, signal)).entries()) {
        const slot = batch[index] as Slot;
        if (!('splitHours' in folded)) answers.set(slot, folded);
        else {
          if (pass < MOST_PASSES) readFromEvents(slot, folded.splitHours);
          else slot.rawHours = 'all';
          again.push(slot);
        }
      }
    }
    pending = again;
  }
  return answers;
}

/** A batch that is too large is halved, so that only the slot that is at fault is refused. */
async function readBatch(
  platform: Platform,
  batch: readonly Slot[],
  signal: AbortSignal | undefined,
): Promise<Folded[]> {
  const { rule } = (batch[0] as Slot).request;
  const reading = rule.bucketSize
    ? readBuckets(platform, batch, signal)
    : readCells(platform, batch);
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

async function readCells({ clickhouse }: Platform, batch: readonly Slot[]): Promise<Folded[]> {
  const rows = groupBy(await clickhouse.query<CellRow>(cellQuery(batch)), (row) => row.slot);
  return mapInTurns(batch, (slot, index) => {
    const fold = new Fold(slot);
    for (const row of rows.get(index) ?? []) fold.add(row);
    return fold.finish();
  });
}

/** How many rows there are is not known before, so the first query asks for few. */
async function readBuckets(
  { clickhouse, workers }: Platform,
  batch: readonly Slot[],
  signal: AbortSignal | undefined,
): Promise<Folded[]> {
  const slots = batch.map(({ request, plan, rawHours, complete }) => ({
    request,
    plan,
    rawHours,
    complete,
  }));
  const checkpoints = batch.reduce(
    (most, { request }) => Math.max(most, request.checkpoints?.length ?? 0),
    0,
  );
  const sql = cellQuery(batch);
  const read = (rows: number): Promise<Buffer> =>
    clickhouse.queryBytes(sql, BUCKET_FORMAT, {
      max_result_rows: rows,
      max_result_bytes: MOST_RESULT_BYTES,
    });
  const foldAside = async (bytes: Buffer): Promise<Folded[]> => {
    const lines = Buffer.from(new SharedArrayBuffer(bytes.length));
    await mapInTurns(Array(Math.ceil(bytes.length / COPIED_BYTES)).keys(), (part) =>
      copyShared(
        bytes.subarray(part * COPIED_BYTES, (part + 1) * COPIED_BYTES),
        lines,
        part * COPIED_BYTES,
      ),
    );
    return mapInTurns(
      await workers.runAside(usageTasks.foldBuckets, { slots, lines }),
      foldedFromJson,
    );
  };
  const keys = batch.map(({ request }) =>
    JSON.stringify([request.rule.number, request.externalCustomerIds]),
  );
  if (!keys.some((key) => knownLarge.has(key))) {
    try {
      const lines = await read(FEW_ROWS);
      const isLittle = (lines.length / ROW_BYTES) * (1 + checkpoints) <= INLINE_ROWS;
      return isLittle ? foldBuckets({ slots, lines }) : await foldAside(lines);
    } catch (error) {
      if (!(error instanceof QueryTooLargeError)) throw error;
    }
    if (keys.length === 1) knownLarge.set(keys[0] as string, true);
  }
  const { environmentId } = (batch[0] as Slot).request.rule;
  return largeReads.use({ '': 1, [environmentId]: 1 }, signal, async () =>
    foldAside(await read(MOST_BUCKET_ROWS)),
  );
}

function readFromEvents(slot: Slot, instants: readonly Instant[]): void {
  if (slot.rawHours === 'all') return;
  for (const instant of instants) slot.rawHours.add(floorTo(instant, HOUR_MS));
  if (slot.rawHours.size > MOST_RAW_HOURS) slot.rawHours = 'all';
}

function* batches(slots: readonly Slot[]): Generator<Slot[]> {
  for (const alike of groupBy(slots, shapeOf).values()) {
    let batch: Slot[] = [];
    let weight = 0;
    for (const slot of alike) {
      batch.push(slot);
      weight += weightOf(slot);
      if (weight < QUERY_WEIGHT) continue;
      yield batch;
      [batch, weight] = [[], 0];
    }
    if (batch.length > 0) yield batch;
  }
}

function weightOf({ request, plan, voids, rawHours }: Slot): number {
  const customers = request.externalCustomerIds === 'all' ? 1 : request.externalCustomerIds.length;
  const hours = rawHours === 'all' ? 0 : rawHours.size;
  return customers * plan.parts.length + plan.cuts.length / 4 + voids.length + hours;
}
