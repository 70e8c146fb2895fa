import { floorTo } from '../../core/calendar/dates.js';
import { windowAt } from '../../core/calendar/windows.js';
import { HOUR_MS, type Instant } from '../../core/clock.js';
import type { UsageResult } from '../../core/usage.js';
import type { Cell } from './partial-aggregate.js';
import type { CellRow, Slot } from './partial-query.js';
import { Summary } from './summarize.js';
import { TooMuchUsageError } from './too-much.js';

/** With more hours than this to read from events, listing them costs more than it saves. */
export const MOST_RAW_HOURS = 200;

export type SlotToFold = Pick<Slot, 'request' | 'plan' | 'rawHours' | 'complete'>;

/** A slot's answer, or the hours in which a boundary divides its rollups, or why it has none. */
export type Folded =
  | { readonly result: UsageResult }
  | { readonly splitHours: readonly Instant[] }
  | { readonly refusal: string };

/** Makes one slot's answer from its rows, which must come group by group. */
export class Fold {
  readonly #slot: SlotToFold;
  readonly #summary: Summary;
  readonly #splitHours = new Set<Instant>();
  #cells: Cell[] = [];
  #refusal: string | undefined;

  constructor(slot: SlotToFold) {
    this.#slot = slot;
    this.#summary = new Summary(slot.request, slot.plan);
  }

  add(row: CellRow): void {
    if (this.#splitHours.size > MOST_RAW_HOURS) return;
    if (this.#isSplit(row)) this.#splitHours.add(floorTo(Number(row.cell_first), HOUR_MS));
    if (this.#splitHours.size > 0 || this.#refusal !== undefined) return;
    if (this.#cells[0] !== undefined && this.#cells[0].group !== row.cell_group) this.#endGroup();
    this.#cells.push(toCell(row));
  }

  finish(): Folded {
    if (this.#splitHours.size > 0) return { splitHours: [...this.#splitHours] };
    if (this.#cells.length > 0) this.#endGroup();
    if (this.#refusal !== undefined) return { refusal: this.#refusal };
    return { result: this.#summary.finish(this.#slot.complete) };
  }

  #endGroup(): void {
    try {
      this.#summary.addGroup(this.#cells);
    } catch (error) {
      if (!(error instanceof TooMuchUsageError)) throw error;
      this.#refusal = error.message;
    }
    this.#cells = [];
  }

  #isSplit(row: CellRow): boolean {
    const {
      plan: { bucketGrid },
      rawHours,
    } = this.#slot;
    if (rawHours === 'all') return false;
    if (row.split_hour !== 0) return true;
    if (bucketGrid === undefined || row.cell_first === row.cell_last) return false;
    return windowAt(bucketGrid, Number(row.cell_first)).end <= Number(row.cell_last);
  }
}

function toCell(row: CellRow): Cell {
  return {
    group: row.cell_group,
    firstAt: Number(row.cell_first),
    eventCount: Number(row.cell_events),
    total: BigInt(row.cell_total ?? 0),
    maximum: BigInt(row.cell_maximum ?? 0),
    latest: BigInt(row.cell_latest ?? 0),
    moment: BigInt(row.cell_moment ?? 0),
    newMembers: Number(row.new_members ?? 0),
    newInWindow: Number(row.new_in_window ?? 0),
  };
}
