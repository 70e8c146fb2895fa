import type { PackedBatch, PackedFrame } from '../block/packed-batch.js';
import { findEvents } from '../dedup/inspect-batch.js';

/** For each event of some frames: its identity's hash, its arrival and its frame's offset. */
export interface HashedEvents {
  readonly hashes: BigUint64Array;
  readonly arrivals: Float64Array;
  readonly offsets: Float64Array;
}

export interface FramesToMatch {
  readonly packed: PackedBatch;
  /** The hashes of the stored events that arrived while these frames did. */
  readonly stored: Uint8Array;
}

/** Runs in a worker. Gives the events whose hashes are not among the stored ones. */
export function unmatchedEvents({ packed, stored }: FramesToMatch): HashedEvents {
  const { count, hashes, frameIndexes } = findEvents(packed);
  const known = new BigUint64Array(new Uint8Array(stored).buffer).sort();
  const own = new BigUint64Array(hashes.buffer, 0, count);
  const places = Array.from(own.keys()).filter((place) => !includes(known, own[place] as bigint));
  const frameOf = (place: number): PackedFrame =>
    packed.frames[frameIndexes[place] as number] as PackedFrame;
  return {
    hashes: BigUint64Array.from(places, (place) => own[place] as bigint),
    arrivals: Float64Array.from(places, (place) => frameOf(place).receivedAt),
    offsets: Float64Array.from(places, (place) => frameOf(place).offset),
  };
}

function includes(sorted: BigUint64Array, value: bigint): boolean {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] as bigint) < value) low = middle + 1;
    else high = middle;
  }
  return sorted[low] === value;
}
