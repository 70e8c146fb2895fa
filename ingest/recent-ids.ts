import { sameBytes, viewOf } from '../core/byte-writer.js';
import { type Instant, MINUTE_MS } from '../core/clock.js';

const WAYS = 4;
/** The bytes of frames that one table entry is expected to stand for. */
const BYTES_PER_ENTRY = 64;
/** An id is forgotten within twice this, well inside the shortest deduplication window. */
const GENERATION_MS = 15 * MINUTE_MS;

/**
 * The identities in the frames that were acknowledged last. It keeps the frames' own bytes and
 * compares them, so it may miss a duplicate but never takes a new event for one.
 */
export class RecentIds {
  readonly #ring: Buffer;
  readonly #view: DataView;
  /** Each entry is a hash, an environment's number, and as a float a position in the ring. */
  readonly #words: Int32Array;
  readonly #positions: Float64Array;
  readonly #bucketMask: number;
  /** Positions count every byte ever written, so an overwritten one can be told apart. */
  #head = 1;
  #oldestValid = 1;
  #generationStart = 1;
  #generationTime: Instant = 0;
  /** Only there so that the compiler keeps the loads of `warmUp`. */
  touched = 0;

  /** `capacity` is in bytes: a power of two, and larger than any frame. */
  constructor(capacity: number) {
    const entries = capacity / BYTES_PER_ENTRY;
    this.#ring = Buffer.alloc(capacity);
    this.#view = viewOf(this.#ring);
    this.#words = new Int32Array(entries * 4);
    this.#positions = new Float64Array(this.#words.buffer);
    this.#bucketMask = entries / WAYS - 1;
  }

  forgetOld(now: Instant): void {
    const age = now - this.#generationTime;
    if (age < GENERATION_MS) return;
    const keepFrom = age < 2 * GENERATION_MS ? this.#generationStart : this.#head;
    this.#oldestValid = Math.max(this.#oldestValid, keepFrom);
    this.#generationStart = this.#head;
    this.#generationTime = now;
  }

  /** Loads the bucket of every `step`th hash in one tight loop, so that the cache misses overlap. */
  warmUp(hashes: Int32Array, first: number, end: number, step: number): void {
    let touched = 0;
    for (let at = first; at < end; at += step) {
      const word = ((hashes[at] as number) & this.#bucketMask) * WAYS * 4;
      touched ^= (this.#words[word] as number) ^ (this.#words[word + WAYS * 4 - 1] as number);
    }
    this.touched = touched;
  }

  has(environment: number, hash: number, view: DataView, start: number, end: number): boolean {
    const first = (hash & this.#bucketMask) * WAYS;
    for (let entry = first; entry < first + WAYS; entry++) {
      if (this.#words[entry * 4] !== hash || this.#words[entry * 4 + 1] !== environment) continue;
      const position = this.#positions[entry * 2 + 1] as number;
      const at = position % this.#ring.length;
      if (position < this.#oldestValid || at + end - start > this.#ring.length) continue;
      // Each part of an identity carries its length, so equal bytes cannot be a mere prefix.
      if (sameBytes(view, start, this.#view, at, end - start)) return true;
    }
    return false;
  }

  /** Call only once the events are durable. `marks` holds each one's start and then its hash. */
  remember(environment: number, events: Buffer, marks: Int32Array): void {
    const capacity = this.#ring.length;
    const room = capacity - (this.#head % capacity);
    if (events.length > room) this.#head += room;
    const base = this.#head;
    this.#ring.set(events, base % capacity);
    this.#head += events.length;
    this.#oldestValid = Math.max(this.#oldestValid, this.#head - capacity);
    this.warmUp(marks, 1, marks.length, 2);
    for (let mark = 0; mark < marks.length; mark += 2) {
      const hash = marks[mark + 1] as number;
      const entry = this.#oldestEntry((hash & this.#bucketMask) * WAYS);
      this.#words[entry * 4] = hash;
      this.#words[entry * 4 + 1] = environment;
      this.#positions[entry * 2 + 1] = base + (marks[mark] as number);
    }
  }

  #oldestEntry(first: number): number {
    const positions = this.#positions;
    let oldest = first;
    for (let entry = first + 1; entry < first + WAYS; entry++) {
      if ((positions[entry * 2 + 1] as number) < (positions[oldest * 2 + 1] as number)) {
        oldest = entry;
      }
    }
    return oldest;
  }
}
