import { lowerOwnPriority, NICENESS } from '../platform/thread-priority.js';

export { measureEach } from './measuring/measure-each.js';
export { measureLines } from './measuring/measure-lines.js';
export { remeasureLines } from './measuring/remeasure-lines.js';
export { foldBucketsToJson } from './read/fold-buckets.js';

lowerOwnPriority(NICENESS.side);
