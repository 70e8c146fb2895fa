import { viewOf } from './byte-writer.js';

/**
 * A quick 64-bit hash, as two signed halves. Stored rows carry it, so it must never change. It
 * only finds candidates: whoever acts on a match compares the bytes too.
 */
export class ByteHash {
  low = 0;
  high = 0;

  of(view: DataView, start: number, end: number, seed: number): this {
    let low = seed ^ 0x2545f491;
    let high = end - start;
    for (let at = start; at < end; at += 4) {
      const word = at + 4 <= end ? view.getInt32(at, true) : lastWord(view, at, end);
      low = Math.imul(low ^ word, 0x9e3779b1);
      low = (((low << 15) | (low >>> 17)) + high) | 0;
      high = Math.imul((high + word) | 0, 0x85ebca77);
      high = ((high << 13) | (high >>> 19)) ^ low;
    }
    this.high = avalanche((high + avalanche(low)) | 0);
    this.low = avalanche((low + this.high) | 0);
    return this;
  }
}

const scratch = new ByteHash();

/** The seed that keeps one environment's hashes apart from another's. */
export function environmentSeed(environmentId: string): number {
  const bytes = Buffer.from(environmentId);
  return scratch.of(viewOf(bytes), 0, bytes.length, 0).low;
}

/** One of 65,536 slots for a customer's id. Its partition is the slot modulo their number. */
export function customerSlot(view: DataView, start: number, end: number): number {
  return scratch.of(view, start, end, 0).low & 0xffff;
}

function lastWord(view: DataView, start: number, end: number): number {
  let word = 0;
  for (let at = end - 1; at >= start; at--) word = (word << 8) | view.getUint8(at);
  return word;
}

function avalanche(value: number): number {
  let mixed = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  mixed = Math.imul(mixed ^ (mixed >>> 15), 0x846ca68b);
  return mixed ^ (mixed >>> 16);
}
