import { ByteHash, environmentSeed } from '../../core/byte-hash.js';
import { viewOf } from '../../core/byte-writer.js';
import { type Instant, SECOND_MS } from '../../core/clock.js';
import { EventCursor } from '../../platform/frames/event-cursor.js';
import { BadFrameError } from '../../platform/frames/frame.js';
import type { FrameProblem, PackedBatch, PackedFrame } from '../block/packed-batch.js';
import { bloomAdd, bloomHas, inBlockOrder } from './bloom.js';
import { HASH_ROW_BYTES, type Suspect } from './stored-ids.js';

/** A batch with its events found. An event's place is its index in these lists. */
export interface InspectedBatch {
  readonly bytes: ArrayBufferLike;
  readonly frames: readonly PackedFrame[];
  readonly count: number;
  readonly starts: Uint32Array<ArrayBuffer>;
  readonly frameIndexes: Uint32Array<ArrayBuffer>;
  /** The low and then the high half of each identity's hash. */
  readonly hashes: Int32Array<ArrayBuffer>;
  readonly problems: readonly FrameProblem[];
}

export interface InspectionInput {
  readonly packed: PackedBatch;
  /** The batch's identities are added to the last. */
  readonly generations: readonly Int32Array[];
}

export interface Inspection {
  readonly inspected: InspectedBatch;
  readonly suspects: readonly Suspect[];
}

export function inspectBatch({ packed, generations }: InspectionInput): Inspection {
  const cursor = new EventCursor(Buffer.from(packed.bytes));
  const inspected = findEvents(packed);
  const { count, hashes } = inspected;
  const hits = new Int32Array(count);
  const sorted = inBlockOrder(hashes, count);
  for (const [index, words] of generations.entries()) probe(words, sorted, hits, 1 << index);
  addAll(generations.at(-1) as Int32Array, sorted);
  const wholeHashes = new BigUint64Array(hashes.buffer);
  const suspects: Suspect[] = [];
  for (let place = 0; place < count; place++) {
    if (hits[place] === 0) continue;
    const frame = packed.frames[inspected.frameIndexes[place] as number] as PackedFrame;
    cursor.moveTo(inspected.starts[place] as number);
    suspects.push({
      ...cursor.identity(),
      place,
      environmentId: frame.environmentId,
      receivedAt: frame.receivedAt,
      hash: wholeHashes[place] as bigint,
      generations: hits[place] as number,
    });
  }
  return { inspected, suspects };
}

/** Adds a page of stored hashes to a generation, and answers their last arrival. */
export function addHashes({ rows, words }: { rows: Uint8Array; words: Int32Array }): Instant {
  const view = viewOf(rows);
  let lastSecond = 0;
  for (let at = 0; at < rows.length; at += HASH_ROW_BYTES) {
    bloomAdd(words, view.getInt32(at, true), view.getInt32(at + 4, true));
    lastSecond = Math.max(lastSecond, view.getUint32(at + 8, true));
  }
  return lastSecond * SECOND_MS;
}

function probe(words: Int32Array, sorted: Int32Array, hits: Int32Array, bit: number): void {
  for (let at = 0; at < sorted.length; at += 3) {
    if (!bloomHas(words, sorted[at] as number, sorted[at + 1] as number)) continue;
    const place = sorted[at + 2] as number;
    hits[place] = (hits[place] as number) | bit;
  }
}

function addAll(words: Int32Array, sorted: Int32Array): void {
  for (let at = 0; at < sorted.length; at += 3) {
    bloomAdd(words, sorted[at] as number, sorted[at + 1] as number);
  }
}

export function findEvents(packed: PackedBatch): InspectedBatch {
  const cursor = new EventCursor(Buffer.from(packed.bytes));
  const { bytes, frames, eventCount } = packed;
  const starts = new Uint32Array(eventCount);
  const frameIndexes = new Uint32Array(eventCount);
  const hashes = new Int32Array(eventCount * 2);
  const problems: FrameProblem[] = [];
  const hash = new ByteHash();
  let count = 0;
  for (const [frameIndex, frame] of frames.entries()) {
    const seed = environmentSeed(frame.environmentId);
    let at = frame.eventsStart;
    try {
      for (let place = count; place < count + frame.eventCount; place++) {
        cursor.moveTo(at, frame.end);
        hash.of(cursor.view, at, cursor.idEnd, seed);
        starts[place] = at;
        frameIndexes[place] = frameIndex;
        hashes[place * 2] = hash.low;
        hashes[place * 2 + 1] = hash.high;
        at = cursor.propertiesEnd;
      }
      if (at !== frame.end - 1) throw new BadFrameError('The frame does not end with its events');
      count += frame.eventCount;
    } catch (error) {
      if (!(error instanceof BadFrameError)) throw error;
      problems.push({ offset: frame.offset, reason: error.message });
    }
  }
  return { bytes, frames, count, starts, frameIndexes, hashes, problems };
}
