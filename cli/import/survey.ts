import { OperatorError } from '../../core/errors.js';
import { type DateOrder, orderShownBy } from './dates.js';
import { type DecimalMark, markShownBy } from './numbers.js';
import { foldName, type Naming, type Row } from './row.js';

export interface Spelling {
  readonly dateOrder: DateOrder;
  /** For each column of a table that holds numbers. */
  readonly marks: ReadonlyMap<string, DecimalMark>;
  /** What the operator should know of how the file is read. */
  readonly notes: readonly string[];
}

export interface SpellingFlags {
  readonly 'date-order'?: DateOrder;
  readonly decimal?: DecimalMark;
  readonly text: readonly string[];
}

type Sightings<Kind extends string> = Partial<Record<Kind, { line: number; value: string }>>;

interface Column {
  readonly seen: Sightings<DecimalMark | 'any' | 'either' | 'text'>;
  numbers: number;
  texts: number;
}

/** Reads a whole file before any of it is sent, since one late row can settle how all are meant. */
export class Survey {
  readonly #name: string;
  readonly #naming: Naming;
  readonly #delimiter: string | undefined;
  readonly #dates: Sightings<DateOrder | 'either'> = {};
  readonly #columns = new Map<string, Column>();

  /** JSON has no `delimiter`, and its numbers are left as they are. */
  constructor(name: string, naming: Naming, delimiter: string | undefined) {
    this.#name = name;
    this.#naming = naming;
    this.#delimiter = delimiter;
  }

  add({ line, values, fault }: Row): void {
    if (fault !== undefined) return;
    for (const [name, value] of values) {
      if (typeof value !== 'string' || value === '') continue;
      const target = this.#naming.resolve(name);
      if ('field' in target) {
        const order = target.field === 'timestamp' ? orderShownBy(value.trim()) : undefined;
        if (order !== undefined) this.#dates[order] ??= { line, value };
      } else if (this.#delimiter !== undefined) {
        const column = this.#columns.get(name) ?? { seen: {}, numbers: 0, texts: 0 };
        this.#columns.set(name, column);
        const kind = markShownBy(value) ?? 'text';
        column.seen[kind] ??= { line, value };
        column[kind === 'text' ? 'texts' : 'numbers']++;
      }
    }
  }

  /** Throws where the file can be read in two ways and no flag says which. */
  conclude(flags: SpellingFlags): Spelling {
    const kept = new Set(flags.text.map(foldName));
    const numeric = [...this.#columns].filter(
      ([name, { numbers, texts }]) => numbers >= texts && !kept.has(foldName(name)),
    );
    const shown = (mark: DecimalMark): boolean => numeric.some(([, { seen }]) => seen[mark]);
    const usual =
      shown('point') === shown('comma') ? undefined : shown('point') ? 'point' : 'comma';
    const marks = new Map<string, DecimalMark>();
    const notes: string[] = [];
    for (const [name, { seen, texts }] of numeric) {
      const mark = flags.decimal ?? this.#markOf(name, seen, usual);
      marks.set(name, mark);
      if (mark === 'comma' && (seen.comma || seen.either)) {
        notes.push(`${this.#name}: ${name} is read with a decimal comma`);
      }
      if (seen.text) {
        notes.push(
          `${this.#at(seen.text)} in ${name} is no number, so no meter can add it (${texts} in all)`,
        );
      }
    }
    return { dateOrder: flags['date-order'] ?? this.#dateOrder(), marks, notes };
  }

  #markOf(name: string, seen: Column['seen'], usual: DecimalMark | undefined): DecimalMark {
    const advice = `Say --decimal point or --decimal comma, or keep it as text with --text ${JSON.stringify(name)}`;
    if (seen.point && seen.comma) {
      const rival = `line ${seen.point.line} has ${JSON.stringify(seen.point.value)}`;
      throw new OperatorError(
        `${this.#at(seen.comma)} has a decimal comma, and ${rival}. ${advice}`,
      );
    }
    if (seen.point || seen.comma) return seen.point ? 'point' : 'comma';
    if (seen.either === undefined) return 'point';
    // Semicolons are the sign of a locale in which a point groups thousands.
    const isPlain = this.#delimiter !== ';' && !seen.either.value.includes(',');
    const mark = usual ?? (isPlain ? 'point' : undefined);
    if (mark !== undefined) return mark;
    throw new OperatorError(`${this.#at(seen.either)} may be a fraction or thousands. ${advice}`);
  }

  #dateOrder(): DateOrder {
    const { dmy, mdy, either } = this.#dates;
    const advice = 'Say --date-order dmy or --date-order mdy';
    if (dmy && mdy) {
      const rival = `line ${mdy.line} has the month first`;
      throw new OperatorError(`${this.#at(dmy)} has the day first, and ${rival}. ${advice}`);
    }
    if (dmy || mdy || !either) return mdy ? 'mdy' : 'dmy';
    throw new OperatorError(`${this.#at(either)} may have the day or the month first. ${advice}`);
  }

  #at({ line, value }: { line: number; value: string }): string {
    return `${this.#name}, line ${line}: ${JSON.stringify(value.slice(0, 80))}`;
  }
}
