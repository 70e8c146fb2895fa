const BLOCK_WORDS = 8;
/** Two digits of this size number the blocks of 32 MiB. */
const DIGIT_BITS = 10;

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

/**
 * Each hash's low half, high half and place, in the order of their first blocks. The processor
 * reads ahead through a filter that is walked in order, which makes a probe three times as quick.
 */
export function inBlockOrder(hashes: Int32Array, count: number): Int32Array {
  const entries = new Int32Array(count * 3);
  for (let place = 0; place < count; place++) {
    entries[place * 3] = hashes[place * 2] as number;
    entries[place * 3 + 1] = hashes[place * 2 + 1] as number;
    entries[place * 3 + 2] = place;
  }
  const halfSorted = new Int32Array(entries.length);
  sortByDigit(entries, halfSorted, 0);
  sortByDigit(halfSorted, entries, DIGIT_BITS);
  return entries;
}

function sortByDigit(from: Int32Array, to: Int32Array, shift: number): void {
  const mask = (1 << DIGIT_BITS) - 1;
  const next = new Int32Array(mask + 2);
  for (let at = 0; at < from.length; at += 3) {
    (next[(((from[at] as number) >> shift) & mask) + 1] as number) += 3;
  }
  for (let digit = 1; digit <= mask; digit++) (next[digit] as number) += next[digit - 1] as number;
  for (let at = 0; at < from.length; at += 3) {
    const digit = ((from[at] as number) >> shift) & mask;
    const target = next[digit] as number;
    next[digit] = target + 3;
    to[target] = from[at] as number;
    to[target + 1] = from[at + 1] as number;
    to[target + 2] = from[at + 2] as number;
  }
}

// A shift uses only the lowest five bits of its count, so each word takes its own five.

function blockHas(words: Int32Array, place: number, pattern: number): boolean {
  const at = Math.imul(place, BLOCK_WORDS) & (words.length - 1);
  const firstHalf =
    ((words[at] as number) >> pattern) &
    ((words[at + 1] as number) >> (pattern >> 5)) &
    ((words[at + 2] as number) >> (pattern >> 10)) &
    ((words[at + 3] as number) >> (pattern >> 15));
  // Buffers are aligned to half a block only, so the other half may cost another cache miss.
  if ((firstHalf & 1) === 0) return false;
  const more = secondPattern(place, pattern);
  const secondHalf =
    ((words[at + 4] as number) >> (pattern >> 20)) &
    ((words[at + 5] as number) >> (pattern >> 25)) &
    ((words[at + 6] as number) >> (more >> 22)) &
    ((words[at + 7] as number) >> (more >> 27));
  return (secondHalf & 1) === 1;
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
