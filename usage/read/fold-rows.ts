import { floorTo } from '../../core/calendar/dates.js';
import { windowAt } from '../../core/calendar/windows.js';
import { HOUR_MS, type Instant } from '../../core/clock.js';
import type { UsageResult } from '../../core/usage.js';
import type { PartialAggregate } from './partial-aggregate.js';
import type { PartialRow, PreparedRead } from './partial-query.js';
import { Summary } from './summarize.js';
import { TooMuchUsageError } from './too-much.js';

/** With more hours than this to read from events, listing them costs more than it saves. */
export const MOST_RAW_HOURS = 200;

export type ReadToFold = Pick<PreparedRead, 'request' | 'layout' | 'rawHours' | 'complete'>;

/** A read's answer, or the hours in which a boundary divides its rollups, or why it has none. */
export type Folded =
  | { readonly result: UsageResult }
  | { readonly splitHours: readonly Instant[] }
  | { readonly refusal: string };

/** Makes one read's answer from its rows, which must come group by group. */
export class Fold {
  readonly #read: ReadToFold;
  readonly #summary: Summary;
  readonly #splitHours = new Set<Instant>();
  #partials: PartialAggregate[] = [];
  #refusal: string | undefined;

  constructor(read: ReadToFold) {
    this.#read = read;
    this.#summary = new Summary(read.request, read.layout);
  }

  add(row: PartialRow): void {
    if (this.#splitHours.size > MOST_RAW_HOURS) return;
    if (this.#isSplit(row)) this.#splitHours.add(floorTo(Number(row.partial_first), HOUR_MS));
    if (this.#splitHours.size > 0 || this.#refusal !== undefined) return;
    if (this.#partials[0] !== undefined && this.#partials[0].group !== row.partial_group)
      this.#endGroup();
    this.#partials.push(toPartial(row));
  }

  finish(): Folded {
    if (this.#splitHours.size > 0) return { splitHours: [...this.#splitHours] };
    if (this.#partials.length > 0) this.#endGroup();
    if (this.#refusal !== undefined) return { refusal: this.#refusal };
    return { result: this.#summary.finish(this.#read.complete) };
  }

  #endGroup(): void {
    try {
      this.#summary.addGroup(this.#partials);
    } catch (error) {
      if (!(error instanceof TooMuchUsageError)) throw error;
      this.#refusal = error.message;
    }
    this.#partials = [];
  }

  #isSplit(row: PartialRow): boolean {
    const {
      layout: { bucketGrid },
      rawHours,
    } = this.#read;
    if (rawHours === 'all') return false;
    if (row.split_hour !== 0) return true;
    if (bucketGrid === undefined || row.partial_first === row.partial_last) return false;
    return windowAt(bucketGrid, Number(row.partial_first)).end <= Number(row.partial_last);
  }
}

function toPartial(row: PartialRow): PartialAggregate {
  return {
    group: row.partial_group,
    firstAt: Number(row.partial_first),
    eventCount: Number(row.partial_events),
    total: BigInt(row.partial_total ?? 0),
    maximum: BigInt(row.partial_maximum ?? 0),
    latest: BigInt(row.partial_latest ?? 0),
    moment: BigInt(row.partial_moment ?? 0),
    newMembers: Number(row.new_members ?? 0),
    newInWindow: Number(row.new_in_window ?? 0),
  };
}
