import { ApiError } from '../../../core/errors.js';

const MOST_WAITING = 1000;

/**
 * Runs one customer's work one at a time. The database's lock would order it too, but a burst from
 * one customer would then wait on every connection of the pool.
 */
export class CustomerQueues {
  readonly #lines = new Map<string, { last: Promise<unknown>; waiting: number }>();

  async take<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    const line = this.#lines.get(key) ?? { last: Promise.resolve(), waiting: 0 };
    if (line.waiting >= MOST_WAITING) {
      const message = `${MOST_WAITING} of the customer's reservations are already waiting`;
      throw new ApiError('too_many_requests', message);
    }
    const result = line.last.then(work);
    line.last = result.catch(() => {});
    line.waiting += 1;
    this.#lines.set(key, line);
    try {
      return await result;
    } finally {
      line.waiting -= 1;
      if (line.waiting === 0) this.#lines.delete(key);
    }
  }
}
