import { setTimeout as sleep } from 'node:timers/promises';
import type { Instant } from '../../../core/clock.js';
import { ApiError } from '../../../core/errors.js';
import { WakeUp } from '../../../platform/log/wake-up.js';
import type { Platform } from '../../../platform/platform.js';

const CATCH_UP_LIMIT_MS = 20_000;
const POLL_MS = 40;
const SAMPLE_LIFE_MS = 100;
/** Reads do not wait for a log or a database that is down just to learn their age. */
const SAMPLE_WAIT_MS = 250;

interface Position {
  readonly nextOffset: number;
  readonly completeAsOf: Instant;
}

const NOT_STARTED: Position = { nextOffset: 0, completeAsOf: 0 };

/** How far the log is stored, by this process or any other. */
export class Progress {
  readonly #platform: Platform;
  readonly #positions = new Map<number, Position>();
  readonly #advanced = new WakeUp();
  readonly #wanted = new WakeUp();
  #waiters = 0;
  #polling: Promise<void> | undefined;
  #sampling: Promise<unknown> | undefined;
  #sampledAt: Instant = Number.NEGATIVE_INFINITY;
  #completeAsOf: Instant = 0;

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  noteStored(partition: number, position: Position): void {
    this.#positions.set(partition, position);
    this.#advanced.wake();
  }

  /** The pause between batches, which ends early when someone is waiting for them. */
  async rest(milliseconds: number, signal: AbortSignal): Promise<void> {
    if (this.#waiters === 0) await this.#wanted.wait(milliseconds, signal);
  }

  async catchUp(): Promise<void> {
    const calledAt = this.#platform.clock.now();
    const ends = await this.#platform.eventLog.endOffsets();
    const deadline = performance.now() + CATCH_UP_LIMIT_MS;
    const isStored = (): boolean => this.#remaining(ends) === 0;
    this.#waiters++;
    try {
      while (!isStored()) {
        if (performance.now() > deadline) {
          throw new ApiError('service_unavailable', 'Recent events are not counted yet', {
            retryAfterSeconds: 1,
          });
        }
        this.#wanted.wake();
        await this.#poll();
        if (!isStored()) await this.#advanced.wait(POLL_MS);
      }
    } finally {
      this.#waiters--;
    }
    this.#completeAsOf = Math.max(this.#completeAsOf, calledAt);
  }

  async completeAsOf(): Promise<Instant> {
    const now = this.#platform.clock.now();
    if (this.#sampling === undefined && Math.abs(now - this.#sampledAt) >= SAMPLE_LIFE_MS) {
      this.#sampledAt = now;
      const sample = this.#sample(now).finally(() => {
        this.#sampling = undefined;
      });
      this.#sampling = Promise.race([sample, sleep(SAMPLE_WAIT_MS, undefined, { ref: false })]);
    }
    await this.#sampling;
    return Math.min(now, this.#completeAsOf);
  }

  /** The records before `ends` that are not stored, by PostgreSQL's word. */
  async remainingBefore(ends: readonly number[]): Promise<number> {
    await this.#polling;
    await this.#poll();
    return this.#remaining(ends);
  }

  /** A failure leaves the instant where it was, which is still true. */
  async #sample(now: Instant): Promise<void> {
    const ends = await this.#platform.eventLog.endOffsets().catch(() => undefined);
    if (ends === undefined || this.#remaining(ends) > 0) await this.#poll().catch(() => undefined);
    let complete = now;
    for (let partition = 0; partition < this.#platform.eventLog.partitionCount; partition++) {
      const { nextOffset, completeAsOf } = this.#positions.get(partition) ?? NOT_STARTED;
      const isBehind = nextOffset < (ends?.[partition] ?? Number.POSITIVE_INFINITY);
      if (isBehind) complete = Math.min(complete, completeAsOf);
    }
    this.#completeAsOf = Math.max(this.#completeAsOf, complete);
  }

  #remaining(ends: readonly number[]): number {
    const behind = (end: number, partition: number): number =>
      Math.max(0, end - (this.#positions.get(partition) ?? NOT_STARTED).nextOffset);
    return ends.reduce((sum, end, partition) => sum + behind(end, partition), 0);
  }

  #poll(): Promise<void> {
    const { database, eventLog } = this.#platform;
    this.#polling ??= database
      .query<Position & { partition: number }>(
        `SELECT partition, next_offset AS "nextOffset", complete_as_of AS "completeAsOf"
         FROM log_partitions WHERE log_identity = $1`,
        [eventLog.identity],
      )
      .then((rows) => {
        for (const row of rows) this.#positions.set(row.partition, row);
      })
      .finally(() => {
        this.#polling = undefined;
      });
    return this.#polling;
  }
}
