import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../../../core/clock.js';
import type { Change } from '../../../platform/changes.js';
import type { Platform } from '../../../platform/platform.js';
import { type Answer, type ComputeAnswers, isFresh } from './answer.js';
import { Batcher } from './batcher.js';
import { ChangeTimes, customerKey } from './change-times.js';

/** Of the age that a caller accepts. A customer who is asked about steadily then never waits. */
const RENEWED_AT_SHARE = 0.7;
const RENEWAL_GATHER_MS = 200;

interface Running<Value> {
  readonly startedAt: number;
  readonly externalIds: readonly string[];
  readonly computation: Promise<readonly Value[]>;
}

/**
 * One kind of answer for each customer, kept in memory until a change concerns the customer.
 * Misses share their computations, for one customer and across customers.
 */
export class AnswerCache<Value extends Answer> {
  readonly #clock: Clock;
  readonly #compute: ComputeAnswers<Value>;
  readonly #answers: LRUCache<string, Value>;
  readonly #running = new Map<string, Running<Value>>();
  /** Orders changes and computations, as no clock can within one of its ticks. */
  #step = 0;
  readonly #changes = new ChangeTimes(() => ++this.#step);
  /** Apart, so that a read that must wait for the pipeline holds up none that need not. */
  readonly #exact: Batcher<Value>;
  readonly #recent: Batcher<Value>;
  readonly #current: Batcher<Value>;
  readonly #ahead: Batcher<Value>;
  readonly #renewed = new WeakSet<Value>();
  #nextRenewals: Promise<void> | undefined;

  constructor(
    { clock, changes }: Pick<Platform, 'clock' | 'changes'>,
    capacity: number,
    compute: ComputeAnswers<Value>,
  ) {
    this.#clock = clock;
    this.#compute = compute;
    this.#answers = new LRUCache({ max: capacity });
    const newBatcher = (): Batcher<Value> =>
      new Batcher((...batch) => this.#computeAndKeep(...batch));
    this.#exact = newBatcher();
    this.#recent = newBatcher();
    this.#current = newBatcher();
    this.#ahead = newBatcher();
    changes.subscribe((change) => this.#forget(change));
  }

  /** The answer if it is in memory and fresh enough. One that is nearly too old is renewed. */
  peek(
    environmentId: string,
    externalId: string,
    maxAgeSeconds: number | undefined,
  ): Value | undefined {
    const kept = this.#answers.get(customerKey(environmentId, externalId));
    const now = this.#clock.now();
    if (kept === undefined || !isFresh(kept, now, maxAgeSeconds)) return undefined;
    const wantedAge = (maxAgeSeconds as number) * RENEWED_AT_SHARE;
    if (!isFresh(kept, now, wantedAge) && !this.#renewed.has(kept)) {
      this.#renewed.add(kept);
      // Should it fail, the next miss reports why.
      this.#renew(environmentId, externalId, wantedAge).catch(() => {});
    }
    return kept;
  }

  async #renew(environmentId: string, externalId: string, maxAgeSeconds: number): Promise<void> {
    // Nobody waits for these, so they gather into large batches.
    this.#nextRenewals ??= sleep(RENEWAL_GATHER_MS, undefined, { ref: false }).then(() => {
      this.#nextRenewals = undefined;
    });
    await this.#nextRenewals;
    await this.#ahead.request(environmentId, externalId, maxAgeSeconds);
  }

  async get(
    environmentId: string,
    externalId: string,
    maxAgeSeconds: number | undefined,
  ): Promise<Value> {
    if (maxAgeSeconds === undefined)
      return this.#current.request(environmentId, externalId, undefined);
    if (maxAgeSeconds === 0) return this.#exact.request(environmentId, externalId, 0);
    const kept = this.peek(environmentId, externalId, maxAgeSeconds);
    if (kept !== undefined) return kept;
    const running = this.#running.get(customerKey(environmentId, externalId));
    if (
      running !== undefined &&
      running.startedAt > this.#changes.latest(environmentId, externalId)
    ) {
      const askedAt = this.#clock.now();
      const value = (await running.computation)[running.externalIds.indexOf(externalId)] as Value;
      if (isFresh(value, askedAt, maxAgeSeconds)) return value;
    }
    return this.#recent.request(environmentId, externalId, maxAgeSeconds);
  }

  async #computeAndKeep(
    environmentId: string,
    externalIds: readonly string[],
    maxAgeSeconds: number | undefined,
  ): Promise<readonly Value[]> {
    const startedAt = ++this.#step;
    const computation = this.#compute(environmentId, externalIds, maxAgeSeconds);
    const keys = externalIds.map((externalId) => customerKey(environmentId, externalId));
    const shared = maxAgeSeconds ? { startedAt, externalIds, computation } : undefined;
    if (shared !== undefined) for (const key of keys) this.#running.set(key, shared);
    try {
      const values = await computation;
      for (const [index, externalId] of externalIds.entries()) {
        if (startedAt < this.#changes.latest(environmentId, externalId)) continue;
        this.#keep(keys[index] as string, values[index] as Value);
      }
      return values;
    } finally {
      for (const key of keys) if (this.#running.get(key) === shared) this.#running.delete(key);
    }
  }

  /** A slow computation must not replace the result of a later one. */
  #keep(key: string, value: Value): void {
    const kept = this.#answers.peek(key);
    if (kept === undefined || kept.asOf <= value.asOf) this.#answers.set(key, value);
  }

  #forget(change: Change): void {
    this.#changes.hear(change);
    if (change.topic === 'reset') this.#answers.clear();
    if (change.topic === 'customer') {
      this.#answers.delete(customerKey(change.environmentId, change.externalCustomerId));
    }
    if (change.topic === 'catalog') {
      const prefix = customerKey(change.environmentId, '');
      const keys = [...this.#answers.keys()].filter((key) => key.startsWith(prefix));
      for (const key of keys) this.#answers.delete(key);
    }
  }
}
