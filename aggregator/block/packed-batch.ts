import { copyShared } from '../../core/byte-writer.js';
import type { Instant } from '../../core/clock.js';
import { extend } from '../../core/extend.js';
import { BadFrameError, decodeFrameHeader, type FrameHeader } from '../../platform/frames/frame.js';
import type { LogRecord } from '../../platform/log/event-log.js';
import { monthOf } from '../row-counts/census.js';

export interface PackedFrame extends FrameHeader {
  readonly offset: number;
  /** Positions in the batch's bytes. */
  readonly eventsStart: number;
  readonly end: number;
}

export interface FrameProblem {
  readonly offset: number;
  readonly reason: string;
}

/** A run of frames in one buffer, which can be handed to a worker without a copy. */
export interface PackedBatch {
  readonly bytes: ArrayBufferLike;
  readonly frames: readonly PackedFrame[];
  readonly eventCount: number;
  readonly firstArrival: Instant;
  readonly lastArrival: Instant;
  /** The records that are no frames. */
  readonly problems: readonly FrameProblem[];
  /** Those of the records given that it covers. */
  readonly recordCount: number;
}

/**
 * Takes records from the start, at least one, until another would pass `maxEvents` or arrived in
 * another month. A month is a partition of `events`, and only an insert into one is atomic.
 * `area` is a whole buffer, which some of the records may lie in already.
 */
export function packBatch(
  records: readonly LogRecord[],
  maxEvents: number,
  area?: Buffer,
): PackedBatch {
  const bytes = bufferFor(records, area);
  const frames: PackedFrame[] = [];
  const problems: FrameProblem[] = [];
  const totals = { eventCount: 0, firstArrival: Number.POSITIVE_INFINITY, lastArrival: 0 };
  for (const { offset, bytes: record } of records) {
    try {
      const header = decodeFrameHeader(record);
      const isFull = totals.eventCount + header.eventCount > maxEvents;
      if (frames[0] && (isFull || monthOf(header.receivedAt) !== monthOf(frames[0].receivedAt)))
        break;
      const isInPlace = record.buffer === bytes.buffer;
      const start = isInPlace ? record.byteOffset : (frames.at(-1)?.end ?? 0);
      if (!isInPlace) copyShared(record, bytes, start);
      const eventsStart = start + header.eventsStart;
      frames.push(extend(header, { offset, eventsStart, end: start + record.length }));
      totals.eventCount += header.eventCount;
      totals.firstArrival = Math.min(totals.firstArrival, header.receivedAt);
      totals.lastArrival = Math.max(totals.lastArrival, header.receivedAt);
    } catch (error) {
      if (!(error instanceof BadFrameError)) throw error;
      problems.push({ offset, reason: error.message });
    }
  }
  const recordCount = frames.length + problems.length;
  return { bytes: bytes.buffer, frames, problems, recordCount, ...totals };
}

/** Copies into the area must not land on records that are there. */
function bufferFor(records: readonly LogRecord[], area: Buffer | undefined): Buffer {
  const size = records.reduce((sum, { bytes }) => sum + bytes.length, 0);
  const inArea = records.filter(({ bytes }) => bytes.buffer === area?.buffer).length;
  const isUsable = area && size <= area.length && (inArea === 0 || inArea === records.length);
  return isUsable ? area : Buffer.allocUnsafeSlow(size);
}
