import { crc32 } from 'node:zlib';
import type { EventLog } from '../../platform/log/event-log.js';
import type { Platform } from '../../platform/platform.js';
import { type ClaimedPosition, partitionRows } from './batch-journal.js';
import { readBeforeEnd } from './read-log.js';

type Position = Pick<ClaimedPosition, 'nextOffset' | 'lastChecksum'>;

export const RESTORED_LOG =
  'The log is not as it was, as after a restore. It is read again from its start';

/** A log that went back in time gives new frames offsets that would pass for stored. */
export async function isSameLog(
  eventLog: EventLog,
  partition: number,
  { nextOffset, lastChecksum }: Position,
): Promise<boolean> {
  if (((await eventLog.writtenOffsets([partition]))[partition] ?? 0) < nextOffset) return false;
  if (lastChecksum === null) return true;
  const [last] = await readBeforeEnd(eventLog, partition, nextOffset - 1, 1);
  return last?.offset !== nextOffset - 1 || crc32(last.bytes) === lastChecksum;
}

/** Takes such offsets back, so that no reader trusts them before the partition has an owner. */
export async function rewindRestoredLog({ database, eventLog, logger }: Platform): Promise<void> {
  const positions = await partitionRows.query(
    database,
    'SELECT * FROM log_partitions WHERE log_identity = $1 AND next_offset > 0',
    [eventLog.identity],
  );
  for (const { partition, ...position } of positions) {
    if (await isSameLog(eventLog, partition, position)) continue;
    logger.warn({ partition }, RESTORED_LOG);
    const starts = await eventLog.startOffsets([partition]);
    await database.query(
      `UPDATE log_partitions SET epoch = epoch + 1, next_offset = $4, last_checksum = NULL
       WHERE log_identity = $1 AND partition = $2 AND next_offset = $3`,
      [eventLog.identity, partition, position.nextOffset, starts[partition] ?? 0],
    );
  }
}
