import { mapYielding } from '../../core/map-yielding.js';
import type { MeasuredEvent } from '../measuring/measure-lines.js';
import { boundariesUpTo, type ReadLayout } from './layout.js';
import { addTally, emptyTally, type PartialAggregate, packLatest } from './partial-aggregate.js';

/** What the builders of one scan may still keep in memory. */
export interface Budget {
  partials: number;
  members: number;
}

/** Makes from single events the partials that `partialQuery` makes from stored measures. */
export class PartialBuilder {
  readonly #layout: ReadLayout;
  readonly #isUnique: boolean;
  readonly #budget: Budget;
  readonly #partials = new Map<string, PartialAggregate & { members?: Set<string> }>();

  constructor(layout: ReadLayout, isUnique: boolean, budget: Budget) {
    this.#layout = layout;
    this.#isUnique = isUnique;
    this.#budget = budget;
  }

  add({ timestamp, sequence, units, member }: MeasuredEvent): void {
    const { boundaries, tickMs } = this.#layout;
    const group = this.#isUnique ? '' : member;
    const key = `${boundariesUpTo(boundaries, timestamp)} ${tickMs && Math.floor(timestamp / tickMs)} ${group}`;
    let partial = this.#partials.get(key);
    if (partial === undefined) {
      partial = { ...emptyTally(), group, firstAt: timestamp };
      if (this.#isUnique) partial.members = new Set();
      this.#partials.set(key, partial);
      this.#budget.partials--;
    }
    partial.firstAt = Math.min(partial.firstAt, timestamp);
    addTally(partial, {
      eventCount: 1,
      total: units,
      maximum: units,
      latest: packLatest(timestamp, BigInt(sequence), units),
      moment: units * BigInt(timestamp),
      newMembers: 0,
      newInWindow: 0,
    });
    if (partial.members !== undefined && !partial.members.has(member)) {
      partial.members.add(member);
      this.#budget.members--;
    }
  }

  async finish(): Promise<PartialAggregate[]> {
    const partials = [...this.#partials.values()].sort((one, other) => one.firstAt - other.firstAt);
    const lastWindows = new Map<string, number>();
    for (const partial of partials) {
      const window = boundariesUpTo(this.#layout.windowStarts, partial.firstAt);
      await mapYielding(partial.members ?? [], (member) => {
        const lastWindow = lastWindows.get(member);
        if (lastWindow === undefined) partial.newMembers++;
        if (lastWindow !== window) partial.newInWindow++;
        lastWindows.set(member, window);
      });
      partial.members = undefined;
    }
    return partials;
  }
}
