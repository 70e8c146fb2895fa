import type { Balance } from './balance.js';
import { type Cursor, comparePositions, positionOf, type Sort, writeCursor } from './cursor.js';

/** Picks one page from rows that are offered in any order, and holds no more than that page. */
export class Page<Row extends Balance> {
  total = 0;
  readonly #sort: Sort;
  readonly #cursor: Cursor | undefined;
  readonly #limit: number;
  /** -1 when the page lies before the cursor. */
  readonly #heading: number;
  /** The nearest to the cursor first. */
  #nearest: Row[] = [];
  #beyondCursor = 0;

  constructor(sort: Sort, cursor: Cursor | undefined, limit: number) {
    this.#sort = sort;
    this.#cursor = cursor;
    this.#limit = limit;
    this.#heading = cursor?.side === 'before' ? -1 : 1;
  }

  offer(rows: readonly Row[]): void {
    const sort = this.#sort;
    const cursor = this.#cursor;
    const beyond = rows.filter(
      (row) =>
        cursor === undefined ||
        this.#heading * comparePositions(positionOf(row, sort), cursor, sort) > 0,
    );
    this.total += rows.length;
    this.#beyondCursor += beyond.length;
    this.#nearest = [...this.#nearest, ...beyond]
      .sort(
        (one, other) =>
          this.#heading * comparePositions(positionOf(one, sort), positionOf(other, sort), sort),
      )
      .slice(0, this.#limit);
  }

  rows(): Row[] {
    return this.#heading < 0 ? this.#nearest.toReversed() : this.#nearest;
  }

  links(): { next: string | null; previous: string | null } {
    const rows = this.rows();
    const hasFurther = this.#beyondCursor > rows.length;
    const hasBehind = this.total > this.#beyondCursor;
    const link = (exists: boolean, row: Row | undefined, side: Cursor['side']): string | null =>
      exists && row ? writeCursor({ ...positionOf(row, this.#sort), side }, this.#sort) : null;
    const isForward = this.#heading > 0;
    return {
      next: link(isForward ? hasFurther : hasBehind, rows.at(-1), 'after'),
      previous: link(isForward ? hasBehind : hasFurther, rows[0], 'before'),
    };
  }
}
