import type { Instant } from '../../core/clock.js';
import { Decimal } from '../../core/decimal.js';
import type { Pooling, UsageBucket } from '../../core/usage.js';
import { boundariesUpTo } from './layout.js';

/** Gathers buckets, and adds up those that the caller need not tell apart. */
export class BucketList {
  readonly #pooling: Pooling | undefined;
  readonly #hasGroups: boolean;
  readonly #boundaries: readonly Instant[];
  readonly #bounds: readonly Decimal[];
  readonly #listed: UsageBucket[] = [];
  readonly #pools = new Map<string, UsageBucket>();

  constructor(pooling: Pooling | undefined, hasGroups: boolean) {
    this.#pooling = pooling;
    this.#hasGroups = hasGroups;
    this.#boundaries = pooling?.splitAt ?? [];
    this.#bounds = pooling?.bounds?.map((bound) => new Decimal(bound)) ?? [];
  }

  get size(): number {
    return this.#listed.length + this.#pools.size;
  }

  add(bucket: UsageBucket): void {
    const { openAt = Number.POSITIVE_INFINITY, step } = this.#pooling ?? {};
    if (this.#pooling === undefined || (!this.#hasGroups && bucket.end > openAt)) {
      this.#listed.push(bucket);
      return;
    }
    const { quantity } = bucket;
    const band =
      step === undefined
        ? this.#bounds.findIndex((bound) => quantity.lte(bound))
        : `${quantity.divToInt(step)} ${quantity.mod(step).isZero()}`;
    const key = `${boundariesUpTo(this.#boundaries, bucket.start)} ${band}`;
    const pool = this.#pools.get(key);
    const { start, end } = pool === undefined || bucket.start < pool.start ? bucket : pool;
    this.#pools.set(key, {
      start,
      end,
      group: '',
      quantity: pool?.quantity.plus(quantity) ?? quantity,
      count: (pool?.count ?? 0) + 1,
    });
  }

  finish(): UsageBucket[] {
    return [...this.#pools.values(), ...this.#listed].sort(byTimeAndGroup);
  }
}

export function byTimeAndGroup(one: UsageBucket, other: UsageBucket): number {
  return one.start - other.start || (one.group < other.group ? -1 : 1);
}
