import { crc32 } from 'node:zlib';
import type { LogRecord, PartitionLease } from '../../platform/log/event-log.js';
import type { Platform } from '../../platform/platform.js';
import type { BatchWriter, Claim, PipelineParts } from './batch-writer.js';
import { packBatch } from './block/packed-batch.js';
import { keepDeadLetters } from './dead-letters.js';
import type { BatchLedger, RecordedBatch } from './offsets/batch-ledger.js';

const READ_BYTES = 8 * 1024 * 1024;

/** Finishes what earlier owners left, and answers the offset to go on from. */
export async function recover(
  { platform }: PipelineParts,
  { lease, ledger, deduplicator }: Claim,
  writer: BatchWriter,
  windowMs: number,
): Promise<number> {
  const pending = await ledger.pending();
  const lastFinished = pending[0] ? pending[0].number - 1 : await ledger.lastBatch();
  await deduplicator.catchUp(lastFinished, windowMs);
  const logger = platform.logger.child({ partition: lease.partition });

  async function giveUpPending(offset: number): Promise<number> {
    await writer.finished();
    await ledger.moveTo(offset);
    // Whatever did land of them must be in the filter before their events are read as new.
    await deduplicator.catchUp(pending.at(-1)?.number ?? lastFinished, windowMs);
    return offset;
  }

  if (!(await isSameLog(platform, lease, ledger))) {
    logger.warn('The log is not as it was, as after a restore. It is read again from its start');
    return giveUpPending((await platform.eventLog.startOffsets())[lease.partition] ?? 0);
  }
  let offset = ledger.position.nextOffset;
  for (const batch of pending) {
    const records = await readAgain(platform, lease, batch);
    if (records === undefined) {
      logger.error('The log has lost an unfinished batch. Run `meterline verify`');
      return giveUpPending(offset);
    }
    await writer.write(batch, packBatch(records, Number.POSITIVE_INFINITY), records);
    offset = batch.endOffset;
  }
  return offset;
}

/** Puts on record what retention took before it was read. Other gaps never held a frame. */
export async function reportGap(
  platform: Platform,
  partition: number,
  offset: number,
): Promise<number> {
  const start = (await platform.eventLog.startOffsets())[partition] ?? 0;
  if (start <= offset) return 0;
  const reason = `The log's retention removed records ${offset} to ${start - 1} before they were read`;
  await keepDeadLetters(platform, partition, [{ offset, reason }]);
  return 1;
}

/** A log that went back in time gives new frames offsets that would pass for stored. */
async function isSameLog(
  { eventLog }: Platform,
  { partition }: PartitionLease,
  { position: { nextOffset, lastChecksum } }: BatchLedger,
): Promise<boolean> {
  if (((await eventLog.writtenOffsets())[partition] ?? 0) < nextOffset) return false;
  if (lastChecksum === null) return true;
  const [last] = await eventLog.read(partition, nextOffset - 1, 1);
  return last?.offset !== nextOffset - 1 || crc32(last.bytes) === lastChecksum;
}

async function readAgain(
  { eventLog }: Platform,
  { partition }: PartitionLease,
  batch: RecordedBatch,
): Promise<LogRecord[] | undefined> {
  const records: LogRecord[] = [];
  for (let offset = batch.firstOffset; offset < batch.endOffset; ) {
    const more = await eventLog.read(partition, offset, READ_BYTES);
    for (const record of more) if (record.offset < batch.endOffset) records.push(record);
    offset = (more.at(-1)?.offset ?? Number.POSITIVE_INFINITY) + 1;
  }
  const last = records.at(-1);
  const isWhole =
    records[0]?.offset === batch.firstOffset &&
    last?.offset === batch.endOffset - 1 &&
    crc32(last.bytes) === batch.lastChecksum;
  return isWhole ? records : undefined;
}
