import type { EventLog, OutgoingFrame } from './event-log.js';

/** Leaves room for Kafka's framing within a broker's default limit of 1 MiB. */
export const MAX_FRAME_BYTES = 1_000_000;

/** The frames' total size. A frame that the log could never take is the caller's bug. */
export function measureFrames(frames: readonly OutgoingFrame[], log: EventLog): number {
  let total = 0;
  for (const { partition, bytes } of frames) {
    if (!(partition >= 0 && partition < log.partitionCount) || bytes.length > log.maxFrameBytes) {
      throw new RangeError(`The log takes no ${bytes.length}-byte frame in partition ${partition}`);
    }
    total += bytes.length;
  }
  return total;
}
