import { ByteHash } from '../../core/byte-hash.js';
import { sameBytes, viewOf } from '../../core/byte-writer.js';

const ENTRY_WORDS = 3;

/** Numbers the distinct runs of bytes in one buffer, making a string only once for each. */
export class ByteDictionary {
  /** By number. */
  readonly texts: string[] = [];
  readonly scopes: number[] = [];
  readonly starts: number[] = [];
  readonly ends: number[] = [];
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #hash = new ByteHash();
  /** An entry is a number plus one, and then its run's start and hash. */
  #table = new Int32Array(64 * ENTRY_WORDS);

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
  }

  /** The same bytes in another scope get another number. */
  numberOf(scope: number, start: number, end: number): number {
    const view = this.#view;
    const table = this.#table;
    const hash = this.#hash.of(view, start, end, scope).low;
    const mask = table.length / ENTRY_WORDS - 1;
    let probe = hash & mask;
    for (; table[probe * ENTRY_WORDS] !== 0; probe = (probe + 1) & mask) {
      if (table[probe * ENTRY_WORDS + 2] !== hash) continue;
      const number = (table[probe * ENTRY_WORDS] as number) - 1;
      const known = table[probe * ENTRY_WORDS + 1] as number;
      const comparable =
        this.scopes[number] === scope && (this.ends[number] as number) - known === end - start;
      if (comparable && sameBytes(view, start, view, known, end - start)) return number;
    }
    const count = this.texts.push(this.#bytes.toString('utf8', start, end));
    this.scopes.push(scope);
    this.starts.push(start);
    this.ends.push(end);
    writeEntry(table, probe, count, start, hash);
    if (count * 2 > mask) this.#grow();
    return count - 1;
  }

  /** By number, its position in order of scope and then text. */
  ranks(): Uint32Array {
    const { scopes, texts } = this;
    const numbers = texts.map((_, number) => number);
    numbers.sort(
      (left, right) =>
        (scopes[left] as number) - (scopes[right] as number) ||
        ((texts[left] as string) < (texts[right] as string) ? -1 : 1),
    );
    const ranks = new Uint32Array(numbers.length);
    for (let rank = 0; rank < numbers.length; rank++) ranks[numbers[rank] as number] = rank;
    return ranks;
  }

  #grow(): void {
    const old = this.#table;
    const table = new Int32Array(old.length * 4);
    const mask = table.length / ENTRY_WORDS - 1;
    for (let at = 0; at < old.length; at += ENTRY_WORDS) {
      if (old[at] === 0) continue;
      const hash = old[at + 2] as number;
      let probe = hash & mask;
      while (table[probe * ENTRY_WORDS] !== 0) probe = (probe + 1) & mask;
      writeEntry(table, probe, old[at] as number, old[at + 1] as number, hash);
    }
    this.#table = table;
  }
}

function writeEntry(
  table: Int32Array,
  probe: number,
  id: number,
  start: number,
  hash: number,
): void {
  table[probe * ENTRY_WORDS] = id;
  table[probe * ENTRY_WORDS + 1] = start;
  table[probe * ENTRY_WORDS + 2] = hash;
}
