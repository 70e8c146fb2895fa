import { type Clock, SECOND_MS } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import type { ApiKey } from './api-key.js';

/** Adds one to a count that all processes share. Undefined: it could not be reached. */
export type SharedCounter = (keyId: string, second: number) => Promise<number | undefined>;

/** Counts each key's requests by the second. Without a shared count, a process keeps its own. */
export class RateLimiter {
  readonly #defaultLimit: number;
  readonly #clock: Clock;
  readonly #shared: SharedCounter | undefined;
  readonly #counts = new Map<string, number>();
  #second = 0;

  constructor(defaultLimit: number, clock: Clock, shared: SharedCounter | undefined) {
    this.#defaultLimit = defaultLimit;
    this.#clock = clock;
    this.#shared = shared;
  }

  /** Throws or rejects with a 429. It makes a promise only to ask the shared count. */
  admit(key: ApiKey): Promise<void> | undefined {
    const limit = key.requestsPerSecond ?? this.#defaultLimit;
    if (limit === 0) return undefined;
    const second = Math.floor(this.#clock.now() / SECOND_MS);
    if (second !== this.#second) this.#counts.clear();
    this.#second = second;
    const count = (this.#counts.get(key.id) ?? 0) + 1;
    this.#counts.set(key.id, count);
    refuseOver(limit, count);
    return this.#shared?.(key.id, second).then((total) => refuseOver(limit, total ?? count));
  }
}

function refuseOver(limit: number, count: number): void {
  if (count <= limit) return;
  throw new ApiError('too_many_requests', `This key may make ${limit} requests a second`, {
    retryAfterSeconds: 1,
  });
}
