import type { Instant } from '../../core/clock.js';
import type { WorkerTask } from '../../platform/worker-pool.js';
import type { EncodedBatch, EncodingInput } from './block/encode-batch.js';
import type { InspectedBatch, Inspection, InspectionInput } from './dedup/inspect-batch.js';

const module = 'aggregator/pipeline/worker';

export const workerTasks: {
  readonly inspectBatch: WorkerTask<InspectionInput, Inspection>;
  readonly encodeBatch: WorkerTask<EncodingInput & { readonly ruleBook: string }, EncodedBatch>;
  readonly addHashes: WorkerTask<{ rows: Uint8Array; words: Int32Array }, Instant>;
} = {
  inspectBatch: { module, name: 'inspect' },
  encodeBatch: { module, name: 'encode' },
  addHashes: { module, name: 'addHashes' },
};

export function buffersOf({ bytes, starts, frameIndexes, hashes }: InspectedBatch): ArrayBuffer[] {
  return unshared(bytes, starts.buffer, frameIndexes.buffer, hashes.buffer);
}

/** Those that must be transferred to another thread. */
export function unshared(...buffers: ArrayBufferLike[]): ArrayBuffer[] {
  return buffers.filter((buffer): buffer is ArrayBuffer => !(buffer instanceof SharedArrayBuffer));
}
