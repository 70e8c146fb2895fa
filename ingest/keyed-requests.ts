import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { DAY_MS } from '../core/clock.js';
import { ApiError } from '../core/errors.js';

const REMEMBERED_KEYS = 100_000;

export interface KeyedRequest {
  /** The id for an event that has none: the same on each retry, in every process. */
  makeId(index: number): string;
  /** Binds the key to this body, or throws a 409 if it is bound to another. */
  bind(): void;
}

/**
 * Idempotency keys for ingestion, which asks no store. A repeat is harmless because it yields the
 * same event ids. Only the refusal of a reused key rests on this process's memory.
 */
export class KeyedRequests {
  readonly #bodiesByKey = new LRUCache<string, string>({ max: REMEMBERED_KEYS, ttl: DAY_MS });

  open(environmentId: string, key: string, body: Buffer): KeyedRequest {
    const scopedKey = createHash('sha256').update(`${environmentId}\n${key}`).digest('base64');
    const digest = createHash('sha256').update(scopedKey).update(body).digest('hex').slice(0, 32);
    return {
      makeId: (index) => `event_${digest}_${index}`,
      bind: () => {
        if ((this.#bodiesByKey.get(scopedKey) ?? digest) !== digest) {
          throw new ApiError(
            'idempotency_conflict',
            'This idempotency key was already used with another body',
          );
        }
        this.#bodiesByKey.set(scopedKey, digest);
      },
    };
  }
}
