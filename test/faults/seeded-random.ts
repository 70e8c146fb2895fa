/** A well-mixed 32-bit value that depends on nothing but its two arguments. */
export function mix(seed: number, index: number) {
  let value = (Math.imul(index + 1, 0x9e3779b9) ^ seed) >>> 0;
  value = Math.imul(value ^ (value >>> 16), 0x21f0aaad);
  value = Math.imul(value ^ (value >>> 15), 0x735a2d97);
  return (value ^ (value >>> 15)) >>> 0;
}

export class SeededRandom {
  #drawn = 0;

  constructor(readonly seed: number) {}

  /** A whole number from 0 to `limit` - 1. */
  below(limit: number) {
    return mix(this.seed, this.#drawn++) % limit;
  }

  pick<Item>(items: readonly Item[]) {
    return items[this.below(items.length)];
  }

  shuffle<Item>(items: readonly Item[]) {
    const left = [...items];
    return items.map(() => left.splice(this.below(left.length), 1)[0]);
  }
}
