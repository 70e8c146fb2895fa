import { unavailable } from '../../core/errors.js';
import type { EventLog, LogRecord } from '../../platform/log/event-log.js';

/**
 * Records from `offset` on, which must be before the partition's end. None only if the log proves
 * that they are all gone: an empty answer alone may come from a broker that is holding back.
 */
export async function readBeforeEnd(
  eventLog: EventLog,
  partition: number,
  offset: number,
  maxBytes: number,
): Promise<LogRecord[]> {
  const records = await eventLog.read(partition, offset, maxBytes);
  if (records.length > 0 || eventLog.skipsDamage) return records;
  const [starts, ends] = await Promise.all([
    eventLog.startOffsets([partition]),
    eventLog.writtenOffsets([partition]),
  ]);
  if (Math.max(offset, starts[partition] as number) >= (ends[partition] as number)) return [];
  throw unavailable('The event log', new Error(`Partition ${partition} withholds ${offset}`));
}

/** The retained records of a range of offsets, a read at a time. */
export async function* readRange(
  eventLog: EventLog,
  partition: number,
  { firstOffset, endOffset }: { readonly firstOffset: number; readonly endOffset: number },
  maxBytes: number,
): AsyncGenerator<LogRecord[]> {
  for (let offset = firstOffset; offset < endOffset; ) {
    const records = await readBeforeEnd(eventLog, partition, offset, maxBytes);
    const wanted = records.filter((record) => record.offset < endOffset);
    if (wanted.length > 0) yield wanted;
    offset = (records.at(-1)?.offset ?? endOffset) + 1;
  }
}
