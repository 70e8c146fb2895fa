import type { Change } from '../../../platform/changes.js';

const CUSTOMERS_KEPT = 100_000;

/**
 * When this process last heard of a change to each customer, on a scale that `read` gives. What it
 * has forgotten, or cannot have heard, counts as a change.
 */
export class ChangeTimes {
  readonly #read: () => number;
  readonly #times = new Map<string, number>();
  #everything: number;

  constructor(read: () => number) {
    this.#read = read;
    this.#everything = read();
  }

  hear(change: Change): void {
    if (change.topic === 'reset' || this.#times.size >= CUSTOMERS_KEPT) {
      this.#times.clear();
      this.#everything = this.#read();
    } else if (change.topic === 'catalog') {
      this.#times.set(change.environmentId, this.#read());
    } else if (change.topic === 'customer') {
      this.#times.set(customerKey(change.environmentId, change.externalCustomerId), this.#read());
    }
  }

  latest(environmentId: string, externalId: string): number {
    return Math.max(
      this.#everything,
      this.#times.get(environmentId) ?? 0,
      this.#times.get(customerKey(environmentId, externalId)) ?? 0,
    );
  }
}

/** No environment's id holds a space, so no two customers share a key. */
export function customerKey(environmentId: string, externalId: string): string {
  return `${environmentId} ${externalId}`;
}
