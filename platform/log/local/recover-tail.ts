import { open } from 'node:fs/promises';
import type { Logger } from 'pino';
import { DamagedLogError, type Segment } from './segment.js';
import { decodeRecord, SEGMENT_HEADER_BYTES, salvageRecords } from './segment-format.js';

export interface Tail {
  readonly endOffset: number;
  /** The segment holds damage, and must take no more records. */
  readonly damaged: boolean;
}

/**
 * Finds where the newest segment ends, and cuts off a write that a crash left unfinished.
 *
 * One write is in flight at a time, and its pages may reach the disk in any order. A bad record is
 * therefore torn if it belongs to the last write. It is damaged if a later write follows it, or if
 * the checkpoint has seen it durable.
 */
export async function recoverTail(
  segment: Segment,
  knownDurableEnd: number,
  skipDamaged: boolean,
  logger: Logger,
): Promise<Tail> {
  const { marker, baseOffset } = segment.header;
  const file = await open(segment.path, 'r+');
  try {
    const bytes = await file.readFile();
    let position = SEGMENT_HEADER_BYTES;
    let endOffset = baseOffset;
    let record = decodeRecord(bytes, position, marker);
    while (record?.offset === endOffset) {
      position = record.end;
      endOffset += 1;
      record = decodeRecord(bytes, position, marker);
    }

    const later = [...salvageRecords(bytes, position, marker)].at(-1);
    const damaged = Math.max(knownDurableEnd, later?.writeStart ?? 0) > endOffset;
    if (damaged) {
      if (!skipDamaged) throw new DamagedLogError(segment.path, endOffset);
      endOffset = Math.max(knownDurableEnd, (later?.offset ?? 0) + 1);
    } else if (position < bytes.length) {
      const tornBytes = bytes.length - position;
      logger.warn({ path: segment.path, tornBytes }, 'Dropped an unfinished write from the log');
      await file.truncate(position);
      segment.size = position;
    }
    // A killed process leaves records in the page cache alone, and readers must not see those.
    await file.sync();
    return { endOffset, damaged };
  } finally {
    await file.close();
  }
}
