const BLOCK_WORDS = 8;

/** With these a full filter takes about one new id in 100,000 for a known one. */
export const BITS_PER_ID = 28;

/**
 * A Bloom filter over 64-bit hashes that sets eight bits in each of two blocks. Nearly every new
 * id is turned away by its first block, at the cost of one cache miss. Its size is a power of two.
 */
export function bloomHas(words: Int32Array, low: number, high: number): boolean {
  return blockHas(words, low, high) && blockHas(words, high, low);
}

export function bloomAdd(words: Int32Array, low: number, high: number): void {
  blockAdd(words, low, high);
  blockAdd(words, high, low);
}

/** Afterwards `larger` has all that either had. */
export function bloomAbsorb(larger: Int32Array, smaller: Int32Array): void {
  const mask = smaller.length - 1;
  for (let at = 0; at < larger.length; at++) {
    larger[at] = (larger[at] as number) | (smaller[at & mask] as number);
  }
}

// A shift uses only the lowest five bits of its count, so each word takes its own five.

function blockHas(words: Int32Array, place: number, pattern: number): boolean {
  const at = Math.imul(place, BLOCK_WORDS) & (words.length - 1);
  const more = secondPattern(place, pattern);
  const bits =
    ((words[at] as number) >> pattern) &
    ((words[at + 1] as number) >> (pattern >> 5)) &
    ((words[at + 2] as number) >> (pattern >> 10)) &
    ((words[at + 3] as number) >> (pattern >> 15)) &
    ((words[at + 4] as number) >> (pattern >> 20)) &
    ((words[at + 5] as number) >> (pattern >> 25)) &
    ((words[at + 6] as number) >> (more >> 22)) &
    ((words[at + 7] as number) >> (more >> 27));
  return (bits & 1) === 1;
}

function blockAdd(words: Int32Array, place: number, pattern: number): void {
  const at = Math.imul(place, BLOCK_WORDS) & (words.length - 1);
  const more = secondPattern(place, pattern);
  for (let word = 0; word < 6; word++) {
    words[at + word] = (words[at + word] as number) | (1 << (pattern >> (word * 5)));
  }
  words[at + 6] = (words[at + 6] as number) | (1 << (more >> 22));
  words[at + 7] = (words[at + 7] as number) | (1 << (more >> 27));
}

function secondPattern(place: number, pattern: number): number {
  return Math.imul(place ^ (pattern >>> 3), 0x9e3779b1);
}
