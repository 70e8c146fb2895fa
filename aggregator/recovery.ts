import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { literal } from '../platform/clickhouse/literal.js';
import type { LogRecord, PartitionLease } from '../platform/log/event-log.js';
import type { Platform } from '../platform/platform.js';
import {
  type BatchWriter,
  type Claim,
  INSERT_DEADLINE_SECONDS,
  type PipelineParts,
} from './batch-writer.js';
import { packBatch } from './block/packed-batch.js';
import type { RecordedBatch } from './offsets/batch-journal.js';
import { readRange } from './offsets/read-log.js';
import { isSameLog, RESTORED_LOG } from './offsets/restored-log.js';
import { countRows, type MonthCount } from './row-counts/census.js';
import type { Shortfall } from './row-counts/row-counts.js';
import { BATCH_OF_ROW, inBatches } from './sequence.js';

const READ_BYTES = 8 * 1024 * 1024;
export const SUSPENDED_POLL_MS = 500;
/** By then no insert that was begun earlier can still land. */
const SAFE_TO_GIVE_UP_SECONDS = INSERT_DEADLINE_SECONDS + 5;

export interface Recovered {
  /** Where the live batches go on. */
  readonly offset: number;
  /** ClickHouse lacks rows, so only a replay's batches may be stored under this claim. */
  readonly isSuspended: boolean;
}

/** Finishes what earlier owners left. */
export async function recover(
  parts: PipelineParts,
  claim: Claim,
  writer: BatchWriter,
  windowMs: number,
): Promise<Recovered> {
  const { platform } = parts;
  const { lease, journal, deduplicator } = claim;
  const logger = platform.logger.child({ partition: lease.partition });
  const pending = await journal.pending();
  const hasLive = pending.some(({ isReplay }) => !isReplay);
  const shortfall = await (hasLive ? suspend(parts, claim) : parts.rowCounts.shortfall());
  const isSuspended = shortfall !== undefined;
  const lacksEvents = Boolean(shortfall?.events.size);
  const lastFinished = pending[0] ? pending[0].number - 1 : await journal.lastBatch();
  if (lacksEvents) deduplicator.distrustStore();
  else await deduplicator.catchUp(lastFinished, windowMs);

  async function giveUpPending(offset: number): Promise<Recovered> {
    await writer.finished();
    const left = (await journal.pending()).filter(({ isReplay }) => !isReplay);
    await journal.moveTo(offset, await landedOf(platform, left));
    // Whatever did land of them must be in the filter before their events are read as new.
    if (!lacksEvents) await deduplicator.catchUp(pending.at(-1)?.number ?? lastFinished, windowMs);
    return { offset, isSuspended };
  }

  if (!(await isSameLog(platform.eventLog, lease.partition, journal.position))) {
    logger.warn(RESTORED_LOG);
    const starts = await platform.eventLog.startOffsets([lease.partition]);
    return giveUpPending(starts[lease.partition] ?? 0);
  }
  let offset = journal.position.nextOffset;
  if (hasLive && lacksEvents) return giveUpPending(offset);
  if (hasLive) await journal.suspendPending(false);
  for (const batch of pending) {
    const records = await readAgain(platform, lease, batch);
    if (records === undefined) {
      logger.error('The log has lost an unfinished batch. Run `meterline verify`');
      return giveUpPending(offset);
    }
    await writer.write(batch, packBatch(records, Number.POSITIVE_INFINITY), records);
    if (!batch.isReplay) offset = batch.endOffset;
  }
  return { offset, isSuspended };
}

/**
 * A pending batch may hold copies of lost events, so it must not be stored before those are back.
 * Waits until they are, or until a replay needs the batch given up and that is safe.
 */
async function suspend(
  { rowCounts, platform }: PipelineParts,
  { lease, journal }: Claim,
): Promise<Shortfall | undefined> {
  for (let isFirst = true; ; isFirst = false) {
    const shortfall = await rowCounts.shortfall();
    if (!shortfall?.events.size) return shortfall;
    if (isFirst) platform.logger.info({ partition: lease.partition }, 'A batch is held back');
    const suspendedSeconds = await journal.suspendPending(true);
    if (shortfall.isRepairing && suspendedSeconds > SAFE_TO_GIVE_UP_SECONDS) return shortfall;
    await sleep(SUSPENDED_POLL_MS, undefined, { signal: lease.signal });
  }
}

async function landedOf(
  { clickhouse }: Platform,
  batches: readonly RecordedBatch[],
): Promise<MonthCount[]> {
  const numbers = batches.map(({ number }) => number);
  if (numbers.length === 0) return [];
  const range = inBatches({ first: Math.min(...numbers), last: Math.max(...numbers) });
  return countRows(clickhouse, `${range} AND ${BATCH_OF_ROW} IN ${literal(numbers)}`);
}

async function readAgain(
  { eventLog }: Platform,
  { partition }: PartitionLease,
  batch: RecordedBatch,
): Promise<LogRecord[] | undefined> {
  const records: LogRecord[] = [];
  for await (const more of readRange(eventLog, partition, batch, READ_BYTES)) {
    for (const record of more) records.push(record);
  }
  const last = records.at(-1);
  const isWhole =
    records[0]?.offset === batch.firstOffset &&
    last?.offset === batch.endOffset - 1 &&
    crc32(last.bytes) === batch.lastChecksum;
  return isWhole ? records : undefined;
}
