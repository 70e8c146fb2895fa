import type { WorkerTask } from '../platform/worker-pool.js';
import type { measureEach } from './measuring/measure-each.js';
import type { measureLines } from './measuring/measure-lines.js';
import type { remeasureLines } from './measuring/remeasure-lines.js';
import type { foldBucketsToJson } from './read/fold-buckets.js';

const module = 'usage/worker';

type TaskOf<Work> = Work extends (input: infer Input) => infer Output
  ? WorkerTask<Input, Output>
  : never;

export const usageTasks: {
  readonly measureLines: TaskOf<typeof measureLines>;
  readonly measureEach: TaskOf<typeof measureEach>;
  readonly remeasureLines: TaskOf<typeof remeasureLines>;
  readonly foldBuckets: TaskOf<typeof foldBucketsToJson>;
} = {
  measureLines: { module, name: 'measureLines' },
  measureEach: { module, name: 'measureEach' },
  remeasureLines: { module, name: 'remeasureLines' },
  foldBuckets: { module, name: 'foldBucketsToJson' },
};
