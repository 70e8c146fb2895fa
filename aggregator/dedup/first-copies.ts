import { sameBytes } from '../../core/byte-writer.js';
import { EventCursor } from '../../platform/frames/event-cursor.js';
import type { PackedFrame } from '../block/packed-batch.js';
import type { InspectedBatch } from './inspect-batch.js';

/** The places, rising, of the events that are neither stored nor repeats within the batch. */
export function firstCopies(
  batch: InspectedBatch,
  stored: readonly number[],
  windowMs: number,
): Uint32Array {
  const { count, hashes, starts, frames, frameIndexes } = batch;
  const cursor = new EventCursor(Buffer.from(batch.bytes));
  const isStored = new Uint8Array(count);
  for (const place of stored) isStored[place] = 1;

  function isRepeat(earlier: number, place: number): boolean {
    const first = frames[frameIndexes[earlier] as number] as PackedFrame;
    const second = frames[frameIndexes[place] as number] as PackedFrame;
    const start = starts[place] as number;
    cursor.moveTo(start);
    return (
      first.environmentId === second.environmentId &&
      Math.abs(first.receivedAt - second.receivedAt) < windowMs &&
      sameBytes(cursor.view, starts[earlier] as number, cursor.view, start, cursor.idEnd - start)
    );
  }

  const table = new Int32Array(2 ** Math.ceil(Math.log2(count * 2 + 1))).fill(-1);
  const mask = table.length - 1;
  const kept = new Uint32Array(count);
  let keptCount = 0;
  for (let place = 0; place < count; place++) {
    if (isStored[place] === 1) continue;
    let probe = (hashes[place * 2] as number) & mask;
    for (; table[probe] !== -1; probe = (probe + 1) & mask) {
      const earlier = table[probe] as number;
      if (hashes[earlier * 2 + 1] === hashes[place * 2 + 1] && isRepeat(earlier, place)) break;
    }
    if (table[probe] !== -1) continue;
    table[probe] = place;
    kept[keptCount++] = place;
  }
  return kept.subarray(0, keptCount);
}
