import { setTimeout as sleep } from 'node:timers/promises';
import type { Instant } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import { WakeUp } from '../../platform/log/wake-up.js';
import type { Platform } from '../../platform/platform.js';
import { partitionRows } from './batch-journal.js';

const CATCH_UP_LIMIT_MS = 20_000;
/** For one partition, so that one that lags cannot gather all of a server's requests. */
const MOST_WAITERS = 10_000;
const POLL_MS = 40;
const SAMPLE_LIFE_MS = 100;
/** Reads do not wait for a log or a database that is down just to learn their age. */
const SAMPLE_WAIT_MS = 150;

interface Position {
  readonly nextOffset: number;
  readonly completeAsOf: Instant;
}

const positionRows = partitionRows.pick('partition', 'nextOffset', 'completeAsOf');

interface Waiter {
  readonly endOffset: number;
  readonly deadline: number;
  resolve(): void;
  reject(error: unknown): void;
}

interface PartitionState {
  nextOffset: number;
  /** By its owner's word, or by this process's own comparison with the log's end. */
  completeAsOf: Instant;
  readonly waiters: Set<Waiter>;
  readonly wanted: WakeUp;
}

/** How far each partition of the log is stored, by this process or any other. */
export class Progress {
  readonly #platform: Platform;
  readonly #partitions: readonly PartitionState[];
  #polling: Promise<void> | undefined;
  #isWatching = false;
  #sampling: Promise<unknown> | undefined;
  #sampledAt: Instant = Number.NEGATIVE_INFINITY;
  #isAskingLog = false;

  constructor(platform: Platform) {
    this.#platform = platform;
    this.#partitions = Array.from({ length: platform.eventLog.partitionCount }, () => ({
      nextOffset: 0,
      completeAsOf: 0,
      waiters: new Set(),
      wanted: new WakeUp(),
    }));
  }

  noteStored(partition: number, { nextOffset, completeAsOf }: Position): void {
    const state = this.#state(partition);
    state.nextOffset = nextOffset;
    state.completeAsOf = Math.max(state.completeAsOf, completeAsOf);
    for (const waiter of state.waiters) if (waiter.endOffset <= nextOffset) waiter.resolve();
  }

  /** The pause between a partition's batches, which ends early when someone is waiting for them. */
  async rest(partition: number, milliseconds: number, signal: AbortSignal): Promise<void> {
    const { waiters, wanted } = this.#state(partition);
    if (waiters.size === 0) await wanted.wait(milliseconds, signal);
  }

  async catchUp(partitions: readonly number[]): Promise<Instant> {
    const calledAt = this.#platform.clock.now();
    if (partitions.length === 0) return calledAt;
    const ends = await this.#platform.eventLog.endOffsets(partitions);
    await Promise.all(
      partitions.map(async (partition) => {
        const state = this.#state(partition);
        const endOffset = ends[partition] as number;
        if (state.nextOffset < endOffset) await this.#waitFor(state, endOffset);
        state.completeAsOf = Math.max(state.completeAsOf, calledAt);
      }),
    );
    return calledAt;
  }

  /** By partition: every event acknowledged before this instant is stored. */
  async completeAsOf(): Promise<Instant[]> {
    const now = this.#platform.clock.now();
    if (this.#sampling === undefined && Math.abs(now - this.#sampledAt) >= SAMPLE_LIFE_MS) {
      this.#sampledAt = now;
      this.#sampling = this.#sample(now).finally(() => {
        this.#sampling = undefined;
      });
    }
    await this.#sampling;
    return this.#partitions.map((state) => Math.min(now, state.completeAsOf));
  }

  #state(partition: number): PartitionState {
    return this.#partitions[partition] as PartitionState;
  }

  async #waitFor({ waiters, wanted }: PartitionState, endOffset: number): Promise<void> {
    if (waiters.size >= MOST_WAITERS) throw notCountedYet();
    const deadline = performance.now() + CATCH_UP_LIMIT_MS;
    let waiter: Waiter | undefined;
    await new Promise<void>((resolve, reject) => {
      waiter = { endOffset, deadline, resolve, reject };
      waiters.add(waiter);
      wanted.wake();
      if (!this.#isWatching) void this.#watch();
    }).finally(() => waiters.delete(waiter as Waiter));
  }

  /** One poll serves all who wait, since another process may own their partitions. */
  async #watch(): Promise<void> {
    this.#isWatching = true;
    while (this.#partitions.some(({ waiters }) => waiters.size > 0)) {
      const failure = await this.#poll().catch((error: unknown) => error);
      const now = performance.now();
      for (const { waiters } of this.#partitions) {
        for (const waiter of waiters) {
          if (failure === undefined && waiter.deadline > now) break;
          waiter.reject(failure ?? notCountedYet());
        }
      }
      await sleep(POLL_MS);
    }
    this.#isWatching = false;
  }

  /** A failure leaves each instant where it was, which is still true. */
  async #sample(now: Instant): Promise<void> {
    if (this.#isAskingLog && this.#polling !== undefined) return;
    const news = this.#isAskingLog ? this.#poll().catch(() => {}) : this.#compareWithLog(now);
    await Promise.race([news, sleep(SAMPLE_WAIT_MS, undefined, { ref: false })]);
  }

  async #compareWithLog(now: Instant): Promise<void> {
    this.#isAskingLog = true;
    const ends = await this.#platform.eventLog.endOffsets().catch(() => undefined);
    this.#isAskingLog = false;
    const isStored = ({ nextOffset }: PartitionState, partition: number): boolean =>
      nextOffset >= (ends?.[partition] ?? Number.POSITIVE_INFINITY);
    if (!this.#partitions.every(isStored)) await this.#poll().catch(() => {});
    for (const state of this.#partitions.filter(isStored)) {
      state.completeAsOf = Math.max(state.completeAsOf, now);
    }
  }

  #poll(): Promise<void> {
    const { database, eventLog } = this.#platform;
    this.#polling ??= positionRows
      .query(
        database,
        `SELECT ${positionRows.columns} FROM log_partitions WHERE log_identity = $1`,
        [eventLog.identity],
      )
      .then((rows) => {
        for (const row of rows) this.noteStored(row.partition, row);
      })
      .finally(() => {
        this.#polling = undefined;
      });
    return this.#polling;
  }
}

function notCountedYet(): ApiError {
  return new ApiError('service_unavailable', 'Recent events are not counted yet', {
    retryAfterSeconds: 1,
  });
}
