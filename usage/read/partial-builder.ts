import { mapInTurns } from '../../core/map-in-turns.js';
import type { MeasuredEvent } from '../measuring/measure-lines.js';
import { cutsUpTo, type Plan } from './layout.js';
import { addTally, type Cell, emptyTally, packLatest } from './partial-aggregate.js';

/** What the builders of one scan may still keep in memory. */
export interface Budget {
  cells: number;
  members: number;
}

/** Makes from single events the cells that `cellQuery` makes from stored measures. */
export class CellBuilder {
  readonly #plan: Plan;
  readonly #isUnique: boolean;
  readonly #budget: Budget;
  readonly #cells = new Map<string, Cell & { members?: Set<string> }>();

  constructor(plan: Plan, isUnique: boolean, budget: Budget) {
    this.#plan = plan;
    this.#isUnique = isUnique;
    this.#budget = budget;
  }

  add({ timestamp, sequence, units, member }: MeasuredEvent): void {
    const { cuts, tickMs } = this.#plan;
    const group = this.#isUnique ? '' : member;
    const key = `${cutsUpTo(cuts, timestamp)} ${tickMs && Math.floor(timestamp / tickMs)} ${group}`;
    let cell = this.#cells.get(key);
    if (cell === undefined) {
      cell = { ...emptyTally(), group, firstAt: timestamp };
      if (this.#isUnique) cell.members = new Set();
      this.#cells.set(key, cell);
      this.#budget.cells--;
    }
    cell.firstAt = Math.min(cell.firstAt, timestamp);
    addTally(cell, {
      eventCount: 1,
      total: units,
      maximum: units,
      latest: packLatest(timestamp, BigInt(sequence), units),
      moment: units * BigInt(timestamp),
      newMembers: 0,
      newInWindow: 0,
    });
    if (cell.members !== undefined && !cell.members.has(member)) {
      cell.members.add(member);
      this.#budget.members--;
    }
  }

  async finish(): Promise<Cell[]> {
    const cells = [...this.#cells.values()].sort((one, other) => one.firstAt - other.firstAt);
    const lastWindows = new Map<string, number>();
    for (const cell of cells) {
      const window = cutsUpTo(this.#plan.windowCuts, cell.firstAt);
      await mapInTurns(cell.members ?? [], (member) => {
        const lastWindow = lastWindows.get(member);
        if (lastWindow === undefined) cell.newMembers++;
        if (lastWindow !== window) cell.newInWindow++;
        lastWindows.set(member, window);
      });
      cell.members = undefined;
    }
    return cells;
  }
}
