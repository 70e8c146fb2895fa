import path from 'node:path';
import type { Logger } from 'pino';
import { DAY_MS, type Instant } from '../../core/clock.js';
import type { Platform } from '../../platform/platform.js';
import type { PackedBatch } from '../block/packed-batch.js';
import type { RecordedBatch } from '../offsets/batch-journal.js';
import { unshared, workerTasks } from '../worker-tasks.js';
import { FilterCheckpoint } from './filter-checkpoint.js';
import { IdFilter } from './id-filter.js';
import type { InspectedBatch } from './inspect-batch.js';
import { HASH_ROW_BYTES, StoredIds } from './stored-ids.js';

/** Kept beyond the window, so that frames a little out of order do not force a rebuild. */
const SLACK_MS = DAY_MS;
const IDS_BETWEEN_CHECKPOINTS = 2_000_000;
/** A checkpoint writes the newest generation whole, so a large one is written less often. */
const MOST_CHECKPOINT_BYTES_PER_ID = 17;

export interface Deduplicated {
  readonly inspected: InspectedBatch;
  /** The places of the events that an earlier batch has stored. */
  readonly duplicates: readonly number[];
  readonly suspectCount: number;
}

/** Finds the events of one partition that are stored already. Use it for one batch at a time. */
export class Deduplicator {
  readonly #platform: Platform;
  readonly #logger: Logger;
  readonly #stored: StoredIds;
  readonly #checkpoint: FilterCheckpoint;
  readonly #maxBytes: () => number;
  #filter: IdFilter | undefined;
  #unsavedIds = 0;
  #isCrowded = false;
  /** The filter was built while ClickHouse lacked events, which may come back without it. */
  #isPartial = false;
  /** A replay's old frames come between the live ones, so the ids that they need are kept. */
  keepsOldIds = false;
  #saving: Promise<void> | undefined;

  constructor(platform: Platform, partition: number, maxBytes: () => number) {
    const { partitionCount } = platform.eventLog;
    this.#platform = platform;
    this.#logger = platform.logger.child({ partition });
    this.#stored = new StoredIds(platform.clickhouse, partition, partitionCount);
    this.#checkpoint = new FilterCheckpoint(
      path.join(platform.dataDirectory, 'dedup', `${partition}-of-${partitionCount}`),
    );
    this.#maxBytes = maxBytes;
  }

  get size(): { readonly bytes: number; readonly ids: number } {
    return this.#filter ?? { bytes: 0, ids: 0 };
  }

  /** Learns what earlier owners stored. Every batch up to `lastFinished` must be finished. */
  async catchUp(lastFinished: number, windowMs: number): Promise<void> {
    if (this.#isPartial) this.#filter = undefined;
    this.#isPartial = false;
    this.#filter ??=
      (await this.#restore()) ?? new IdFilter(this.#platform.clock.now() - windowMs - SLACK_MS);
    await this.#load(this.#filter, lastFinished);
  }

  /** Until the next `catchUp`, the filter is built anew from what is there, and never saved. */
  distrustStore(): void {
    this.#filter = undefined;
    this.#isPartial = true;
  }

  /** `earlier` settles when this partition's earlier batches are stored. */
  async find(
    batch: RecordedBatch,
    packed: PackedBatch,
    earlier: Promise<void>,
  ): Promise<Deduplicated> {
    const filter = await this.#covering(packed.firstArrival - batch.windowMs, batch, earlier);
    const batches = { first: batch.number, last: batch.number };
    const addition = { batches, ids: packed.eventCount, lastArrival: packed.lastArrival };
    const newest = filter.makeRoom(addition, this.#maxBytes()).words;
    this.#reportCrowding(filter);
    this.#unsavedIds += packed.eventCount;
    const { inspected, suspects } = await this.#platform.workers.run(
      workerTasks.inspectBatch,
      { packed, generations: filter.generations.map(({ words }) => words) },
      unshared(packed.bytes),
    );
    // This batch's own rows may be there from an earlier attempt, and must not count as copies.
    const ranges = filter.generations.map(({ batches: { first, last } }) => ({
      first,
      last: Math.min(last, batch.number - 1),
    }));
    const hit = suspects.reduce((mask, { generations }) => mask | generations, 0);
    if (ranges.some(({ last }, index) => (hit >> index) & 1 && last > filter.throughBatch)) {
      await earlier;
    }
    const duplicates = await this.#stored.confirm(suspects, ranges, batch.windowMs);
    const fewestIds = newest.byteLength / MOST_CHECKPOINT_BYTES_PER_ID;
    if (this.#unsavedIds >= Math.max(IDS_BETWEEN_CHECKPOINTS, fewestIds)) this.#startSaving();
    return { inspected, duplicates, suspectCount: suspects.length };
  }

  /** Call in order, for each finished batch that had rows. */
  noteStored(batch: number): void {
    if (this.#filter !== undefined) this.#filter.throughBatch = batch;
  }

  async close(): Promise<void> {
    await this.#saving;
    if (this.#unsavedIds > 0) this.#startSaving();
    await this.#saving;
  }

  /** Old frames, as in a replay or after a long outage, need older ids than were kept. */
  async #covering(from: Instant, batch: RecordedBatch, earlier: Promise<void>): Promise<IdFilter> {
    let filter = this.#filter;
    if (filter === undefined || from < filter.coversFrom) {
      await earlier;
      this.#filter = undefined;
      filter = new IdFilter(from - SLACK_MS);
      await this.#load(filter, batch.number - 1);
      this.#filter = filter;
    }
    if (!this.keepsOldIds) filter.forgetBefore(from - SLACK_MS);
    return filter;
  }

  async #load(filter: IdFilter, lastFinished: number): Promise<void> {
    const { first, last, rows } = await this.#stored.after(filter.throughBatch);
    const range = { first, last: Math.min(last, lastFinished) };
    if (rows === 0) return;
    for await (const page of this.#stored.hashes(range, rows, filter.coversFrom)) {
      const ids = page.rows.length / HASH_ROW_BYTES;
      const addition = { batches: page.batches, ids, lastArrival: 0 };
      const generation = filter.makeRoom(addition, this.#maxBytes());
      const input = { rows: page.rows, words: generation.words };
      const lastArrival = await this.#platform.workers.run(workerTasks.addHashes, input);
      generation.lastArrival = Math.max(generation.lastArrival, lastArrival);
      filter.throughBatch = page.batches.last;
      this.#unsavedIds += ids;
    }
  }

  async #restore(): Promise<IdFilter | undefined> {
    const saved = await this.#checkpoint.load().catch((error: unknown) => {
      this.#logger.warn(
        { err: error },
        'The duplicate filter is rebuilt: its checkpoint is damaged',
      );
    });
    if (!saved) return undefined;
    const digest = await this.#stored.digest(saved.filter.throughBatch);
    if (digest === saved.digest) return saved.filter;
    this.#logger.info(
      'The duplicate filter is rebuilt: ClickHouse has changed since its checkpoint',
    );
    return undefined;
  }

  #reportCrowding({ isCrowded }: IdFilter): void {
    if (isCrowded && !this.#isCrowded) {
      this.#logger.warn(
        'The duplicate filter is full. Counting stays exact, but slows down. ' +
          'Raise METERLINE_DEDUP_MEMORY_MB, or shorten METERLINE_DEDUP_WINDOW_DAYS',
      );
    }
    this.#isCrowded = isCrowded;
  }

  #startSaving(): void {
    if (this.#filter === undefined || this.#saving !== undefined || this.#isPartial) return;
    this.#unsavedIds = 0;
    this.#saving = this.#checkpoint
      .save(this.#filter, (batch) => this.#stored.digest(batch))
      .catch((error: unknown) => {
        this.#logger.warn({ err: error }, 'The duplicate filter could not be checkpointed');
      })
      .finally(() => {
        this.#saving = undefined;
      });
  }
}
