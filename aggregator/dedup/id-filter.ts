import type { Instant } from '../../core/clock.js';
import type { BatchRange } from '../sequence.js';
import { BITS_PER_ID, bloomAbsorb } from './bloom.js';

const MIB = 1024 * 1024;
const FIRST_GENERATION_BYTES = 2 * MIB;
const USUAL_GENERATION_BYTES = 32 * MIB;
const LARGEST_GENERATION_BYTES = 1024 * MIB;
const GROWTH = 4;
/** Generations are larger than usual where it would take more than this to fill the memory. */
const USUAL_GENERATIONS = 24;
/** Each costs every event a cache miss, and a hit names its generations in one 32-bit mask. */
const MOST_GENERATIONS = 30;

/** The identities of a run of batches. Its words are shared with the worker threads. */
export interface Generation {
  readonly words: Int32Array;
  batches: BatchRange;
  ids: number;
  lastArrival: Instant;
}

export interface Addition {
  readonly batches: BatchRange;
  readonly ids: number;
  readonly lastArrival: Instant;
}

/**
 * Says which events may be stored already, and in which batches. It never misses one that arrived
 * from `coversFrom` on. What it does report is confirmed in ClickHouse.
 */
export class IdFilter {
  /** Oldest first. */
  generations: Generation[];
  coversFrom: Instant;
  /** It has every row of its partition up to this batch, and that batch is finished. */
  throughBatch: number;

  constructor(coversFrom: Instant, throughBatch = 0, generations: Generation[] = []) {
    this.coversFrom = coversFrom;
    this.throughBatch = throughBatch;
    this.generations = generations;
  }

  get bytes(): number {
    return this.generations.reduce((sum, { words }) => sum + words.byteLength, 0);
  }

  get ids(): number {
    return this.generations.reduce((sum, { ids }) => sum + ids, 0);
  }

  /** It holds more ids than its bits were meant for, so that false hits are no longer rare. */
  get isCrowded(): boolean {
    return this.generations.some(({ words, ids }) => ids > capacityOf(words));
  }

  /** The generation that takes these ids, which is the last. The caller sets their bits. */
  makeRoom({ batches, ids, lastArrival }: Addition, maxBytes: number): Generation {
    let last = this.generations.at(-1);
    if (last === undefined || last.ids + ids > capacityOf(last.words)) {
      const bytes = this.#nextBytes(maxBytes);
      this.#shrinkTo(maxBytes - bytes);
      last = { words: new Int32Array(new SharedArrayBuffer(bytes)), batches, ids: 0, lastArrival };
      this.generations.push(last);
    }
    extend(last, { batches, ids, lastArrival });
    return last;
  }

  /** Drops the generations in which nothing arrived since `instant`. */
  forgetBefore(instant: Instant): void {
    for (const { lastArrival } of this.generations) {
      if (lastArrival < instant) this.coversFrom = Math.max(this.coversFrom, lastArrival + 1);
    }
    this.generations = this.generations.filter(({ lastArrival }) => lastArrival >= instant);
  }

  #nextBytes(maxBytes: number): number {
    const grown = (this.generations.at(-1)?.words.byteLength ?? 0) * GROWTH;
    const affordable = 2 ** Math.floor(Math.log2(maxBytes / 2));
    const needed = 2 ** Math.ceil(Math.log2(maxBytes / USUAL_GENERATIONS));
    const full = Math.min(Math.max(USUAL_GENERATION_BYTES, needed), LARGEST_GENERATION_BYTES);
    return Math.max(FIRST_GENERATION_BYTES, Math.min(grown, affordable, full));
  }

  /** Lays neighbours over each other, which costs false hits and never a miss. */
  #shrinkTo(maxBytes: number): void {
    const { generations } = this;
    const pairIds = (index: number): number =>
      (generations[index] as Generation).ids + (generations[index + 1] as Generation).ids;
    while (
      generations.length > 1 &&
      (this.bytes > maxBytes || generations.length >= MOST_GENERATIONS)
    ) {
      let best = 0;
      for (let index = 1; index < generations.length - 1; index++) {
        if (pairIds(index) < pairIds(best)) best = index;
      }
      const [smaller, larger] = generations
        .slice(best, best + 2)
        .sort((left, right) => left.words.length - right.words.length) as [Generation, Generation];
      bloomAbsorb(larger.words, smaller.words);
      extend(larger, smaller);
      generations.splice(best, 2, larger);
    }
  }
}

function capacityOf(words: Int32Array): number {
  return (words.byteLength * 8) / BITS_PER_ID;
}

function extend(generation: Generation, { batches, ids, lastArrival }: Addition): void {
  generation.batches = {
    first: Math.min(generation.batches.first, batches.first),
    last: Math.max(generation.batches.last, batches.last),
  };
  generation.ids += ids;
  generation.lastArrival = Math.max(generation.lastArrival, lastArrival);
}
