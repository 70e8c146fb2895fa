import type { Instant } from '../core/clock.js';
import type { WorkerTask } from '../platform/worker-pool.js';
import type { EncodedBatch, EncodingInput } from './block/encode-batch.js';
import type { InspectedBatch, Inspection, InspectionInput } from './dedup/inspect-batch.js';
import type { FramesToMatch, HashedEvents } from './replay/hash-frames.js';
import type { SharedRuleSet } from './rule-sets.js';

const module = 'aggregator/worker';

export const workerTasks: {
  readonly inspectBatch: WorkerTask<InspectionInput, Inspection>;
  readonly encodeBatch: WorkerTask<
    EncodingInput & { readonly ruleSet: SharedRuleSet },
    EncodedBatch
  >;
  readonly addHashes: WorkerTask<{ rows: Uint8Array; words: Int32Array }, Instant>;
  readonly unmatchedEvents: WorkerTask<FramesToMatch, HashedEvents>;
} = {
  inspectBatch: { module, name: 'inspect' },
  encodeBatch: { module, name: 'encode' },
  addHashes: { module, name: 'addHashes' },
  unmatchedEvents: { module, name: 'unmatchedEvents' },
};

export function buffersOf({ bytes, starts, frameIndexes, hashes }: InspectedBatch): ArrayBuffer[] {
  return unshared(bytes, starts.buffer, frameIndexes.buffer, hashes.buffer);
}

/** Those that must be transferred to another thread. */
export function unshared(...buffers: ArrayBufferLike[]): ArrayBuffer[] {
  return buffers.filter((buffer): buffer is ArrayBuffer => !(buffer instanceof SharedArrayBuffer));
}
