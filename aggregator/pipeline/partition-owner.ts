import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { currentRuleVersion } from '../../catalog/meters/rule-book.js';
import { DAY_MS } from '../../core/clock.js';
import type { LogRecord, PartitionLease } from '../../platform/log/event-log.js';
import { BatchWriter, type Claim, type PipelineParts, readServerClock } from './batch-writer.js';
import { BatchMemory } from './block/batch-memory.js';
import { packBatch } from './block/packed-batch.js';
import { Deduplicator } from './dedup/deduplicator.js';
import {
  BatchLedger,
  type BatchSpan,
  FencedError,
  type RecordedBatch,
} from './offsets/batch-ledger.js';
import { Completeness } from './offsets/completeness.js';
import { becomeTheOnlyLog, passStoredBatches } from './offsets/store-agreement.js';
import { recover, reportGap } from './recovery.js';

const MIB = 1024 * 1024;
const IDLE_HEARTBEAT_MS = 2000;
/** Even for a reader who waits: each insert makes a part that ClickHouse must merge. */
const SHORTEST_INTERVAL_MS = 20;
const MOST_TURNS = 4;
const PAUSED_POLL_MS = 100;
const FIRST_RETRY_MS = 200;
const LONGEST_RETRY_MS = 5000;

/** Stores one partition until the lease ends. Any failure is met by claiming the partition anew. */
export async function ownPartition(parts: PipelineParts, lease: PartitionLease): Promise<void> {
  const { platform, settings, deduplicators, metrics } = parts;
  const { partition, signal } = lease;
  const memoryShare = (): number => (settings.METERLINE_DEDUP_MEMORY_MB * MIB) / deduplicators.size;
  const deduplicator = new Deduplicator(platform, partition, memoryShare);
  deduplicators.add(deduplicator);
  for (let delay = FIRST_RETRY_MS; !signal.aborted; delay = Math.min(delay * 2, LONGEST_RETRY_MS)) {
    const startedAt = performance.now();
    try {
      await new PartitionReader(parts, await claim(parts, lease, deduplicator)).run();
    } catch (error) {
      if (signal.aborted) break;
      metrics.failures.inc();
      if (error instanceof FencedError) platform.logger.info({ partition }, error.message);
      else platform.logger.warn({ err: error, partition }, 'Storing events failed, and is retried');
      if (performance.now() - startedAt > LONGEST_RETRY_MS) delay = FIRST_RETRY_MS;
      await sleep(delay, undefined, { signal }).catch(() => {});
    }
  }
  await deduplicator.close();
  deduplicators.delete(deduplicator);
}

async function claim(
  { platform, ruleBooks }: PipelineParts,
  lease: PartitionLease,
  deduplicator: Deduplicator,
): Promise<Claim> {
  const { database, eventLog } = platform;
  await becomeTheOnlyLog(platform);
  await passStoredBatches(platform);
  await ruleBooks.json(await currentRuleVersion(database));
  const serverTime = await readServerClock(platform);
  lease.signal.throwIfAborted();
  const ledger = await BatchLedger.claim(database, eventLog.identity, lease.partition);
  const completeness = new Completeness(platform, lease.partition, ledger.position.completeAsOf);
  return { lease, ledger, deduplicator, completeness, memory: new BatchMemory(), serverTime };
}

/** Cuts a partition into batches, under one claim. */
class PartitionReader {
  readonly #parts: PipelineParts;
  readonly #claim: Claim;
  readonly #writer: BatchWriter;
  readonly #windowMs: number;
  #offset = 0;

  constructor(parts: PipelineParts, claim: Claim) {
    this.#parts = parts;
    this.#claim = claim;
    this.#writer = new BatchWriter(parts, claim);
    this.#windowMs = parts.settings.METERLINE_DEDUP_WINDOW_DAYS * DAY_MS;
  }

  async run(): Promise<void> {
    const { lease, ledger } = this.#claim;
    try {
      this.#offset = await recover(this.#parts, this.#claim, this.#writer, this.#windowMs);
      await this.#noteIdle();
      while (!lease.signal.aborted) await this.#step();
    } finally {
      await this.#writer.finished();
    }
    await ledger.release();
  }

  async #step(): Promise<void> {
    const { progress, ruleBooks } = this.#parts;
    const { signal } = this.#claim.lease;
    void this.#claim.completeness.mark();
    const limits = ruleBooks.batchLimits;
    const { records, isFull } = await this.#read(limits.bytes);
    if (signal.aborted) return;
    if (records.length === 0) return this.#noteIdle();
    const startedAt = performance.now();
    const packed = packBatch(records, limits.events, this.#claim.memory.frames);
    const first = records[0] as LogRecord;
    const last = records[packed.recordCount - 1] as LogRecord;
    if (first.offset > this.#offset) await this.#reportGap();
    const span = { firstOffset: first.offset, endOffset: last.offset + 1 };
    const batch = await this.#record({ ...span, lastChecksum: crc32(last.bytes) });
    if (batch === undefined) return;
    await this.#writer.write(batch, packed, records);
    this.#offset = batch.endOffset;
    if (isFull || packed.recordCount < records.length) return;
    const left = (interval: number): number => startedAt + interval - performance.now();
    // Reading after the insert makes one batch of all that came meanwhile, and sees its failure.
    await this.#writer.finished();
    await progress.rest(left(this.#intervalAfter(performance.now() - startedAt)), signal);
    if (left(SHORTEST_INTERVAL_MS) > 0) await sleep(left(SHORTEST_INTERVAL_MS));
  }

  /** An insert costs much the same at any size, so busy partitions take turns with larger ones. */
  #intervalAfter(batchMs: number): number {
    const { settings, deduplicators } = this.#parts;
    const usual = settings.METERLINE_BATCH_INTERVAL_MS;
    const turns = Math.min(deduplicators.size, MOST_TURNS);
    return Math.max(usual, Math.min(batchMs, usual) * turns);
  }

  /** A read may stop short, so it goes on while reads come back large. */
  async #read(maxBytes: number): Promise<{ records: LogRecord[]; isFull: boolean }> {
    const { lease, memory } = this.#claim;
    const records: LogRecord[] = [];
    let bytes = 0;
    let space = memory.frames;
    let more = await lease.read(this.#offset, maxBytes, IDLE_HEARTBEAT_MS, space);
    while (more.length > 0) {
      const before = bytes;
      for (const record of more) {
        records.push(record);
        bytes += record.bytes.length;
      }
      if (bytes >= maxBytes * 0.9) return { records, isFull: true };
      if (bytes - before < MIB / 2) break;
      const { offset, bytes: last } = more.at(-1) as LogRecord;
      if (last.buffer === space.buffer)
        space = memory.frames.subarray(last.byteOffset + last.length);
      more = await lease.read(offset + 1, maxBytes - bytes, 0, space);
    }
    return { records, isFull: false };
  }

  /** Waits out a pause. Undefined when the lease ends first. */
  async #record(span: BatchSpan): Promise<RecordedBatch | undefined> {
    const { ledger, lease } = this.#claim;
    while (!lease.signal.aborted) {
      const batch = await ledger.record(span, this.#windowMs);
      if (batch !== undefined) return batch;
      await this.#writer.finished();
      await sleep(PAUSED_POLL_MS);
    }
    return undefined;
  }

  /** Tells readers that nothing is outstanding, and finds out whether the claim still holds. */
  async #noteIdle(): Promise<void> {
    const { platform, progress } = this.#parts;
    const { ledger, lease, completeness } = this.#claim;
    await this.#writer.finished();
    await completeness.mark();
    const end = (await platform.eventLog.writtenOffsets())[lease.partition] ?? 0;
    if (end > this.#offset) {
      if ((await platform.eventLog.read(lease.partition, this.#offset, 1)).length > 0) return;
      await this.#reportGap();
      await ledger.moveTo(end);
      this.#offset = end;
    }
    const completeAsOf = completeness.asOf(this.#offset);
    await ledger.noteIdle(completeAsOf);
    progress.noteStored(lease.partition, { nextOffset: this.#offset, completeAsOf });
  }

  async #reportGap(): Promise<void> {
    const { platform, metrics } = this.#parts;
    metrics.deadLetters.inc(await reportGap(platform, this.#claim.lease.partition, this.#offset));
  }
}
