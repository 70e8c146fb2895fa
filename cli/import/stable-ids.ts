import { createHash } from 'node:crypto';
import { OperatorError } from '../../core/errors.js';

/** At 12 bytes an entry, this is 1.5 GiB. */
const MOST_ENTRIES = 2 ** 27;
const FULLEST = 0.75;

/**
 * Names a row by its content and by how many rows like it came before. So an id survives a file
 * being sorted, added to or mended, and two identical rows get two ids.
 */
export class StableIds {
  readonly #salt: string;
  #keys = new Float64Array(1024);
  #counts = new Uint32Array(1024);
  #size = 0;

  constructor(salt: string) {
    this.#salt = salt;
  }

  next(content: string): string {
    const digest = createHash('sha256').update(`${this.#salt}\n${content}`).digest('hex');
    if (this.#size > FULLEST * this.#keys.length) this.#grow();
    const key = Number.parseInt(digest.slice(0, 13), 16) + 1;
    const probe = this.#probeFor(key);
    if (this.#keys[probe] === 0) this.#size++;
    this.#keys[probe] = key;
    this.#counts[probe] = (this.#counts[probe] as number) + 1;
    return `import_${digest.slice(0, 32)}_${this.#counts[probe]}`;
  }

  #probeFor(key: number): number {
    const { length } = this.#keys;
    let probe = key % length;
    while (this.#keys[probe] !== 0 && this.#keys[probe] !== key) probe = (probe + 1) % length;
    return probe;
  }

  #grow(): void {
    const [keys, counts] = [this.#keys, this.#counts];
    if (keys.length === MOST_ENTRIES) {
      throw new OperatorError('One import takes 100 million rows without an id: split the files');
    }
    this.#keys = new Float64Array(2 * keys.length);
    this.#counts = new Uint32Array(2 * keys.length);
    keys.forEach((key, old) => {
      if (key === 0) return;
      const probe = this.#probeFor(key);
      this.#keys[probe] = key;
      this.#counts[probe] = counts[old] as number;
    });
  }
}
