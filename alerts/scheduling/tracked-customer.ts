import type { Instant } from '../../core/clock.js';
import type { Watch } from '../evaluation/headroom.js';
import type { CustomerKey } from '../evaluation/state-store.js';

/** Where each measure lies in a rule's entry, after the rule's number. */
const OFFSETS = { count: 1, sum: 2, peak: 3 } as const;
const ENTRY_LENGTH = 4;

/** What this process remembers of a customer between evaluations. */
export class TrackedCustomer implements CustomerKey {
  readonly environmentId: string;
  readonly externalCustomerId: string;
  /** The queue that holds it. Absent while it is being evaluated. */
  queue: Set<TrackedCustomer> | undefined;
  /** When its last evaluation began. */
  evaluatedAt: Instant = 0;
  /** Its usage has come through this process. */
  isActive = false;
  /** Usage has come since the last evaluation began. */
  isDirty = false;
  /** Something else has changed since the last evaluation began. */
  isStale = false;
  watches: readonly Watch[] = [];
  /** The usage since the last evaluation began, flat because there can be 100,000s of these. */
  #added: number[] = [];

  constructor(environmentId: string, externalCustomerId: string) {
    this.environmentId = environmentId;
    this.externalCustomerId = externalCustomerId;
  }

  /** Usage from here on counts against the new headroom, even if the evaluation sees it too. */
  beginEvaluation(now: Instant): void {
    this.evaluatedAt = now;
    this.isDirty = false;
    this.isStale = false;
    this.#added = [];
  }

  addUsage(ruleNumber: number, count: number, sum: number, peak: number): void {
    const added = this.#added;
    const at = this.#entryOf(ruleNumber);
    if (at === -1) {
      added.push(ruleNumber, count, sum, peak);
      return;
    }
    (added[at + OFFSETS.count] as number) += count;
    (added[at + OFFSETS.sum] as number) += sum;
    if (peak > (added[at + OFFSETS.peak] as number)) added[at + OFFSETS.peak] = peak;
  }

  hasUsedItsHeadroom(): boolean {
    for (const { ruleNumber, measure, limit } of this.watches) {
      const at = this.#entryOf(ruleNumber);
      const used = at === -1 ? 0 : (this.#added[at + OFFSETS[measure]] as number);
      if (used > 0 && used >= limit) return true;
    }
    return false;
  }

  #entryOf(ruleNumber: number): number {
    const added = this.#added;
    for (let at = 0; at < added.length; at += ENTRY_LENGTH) {
      if (added[at] === ruleNumber) return at;
    }
    return -1;
  }
}
