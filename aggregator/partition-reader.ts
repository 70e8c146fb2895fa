import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { DAY_MS } from '../core/clock.js';
import type { LogRecord } from '../platform/log/event-log.js';
import { BatchWriter, type Claim, type PipelineParts } from './batch-writer.js';
import { packBatch } from './block/packed-batch.js';
import { keepDeadLetters } from './dead-letters.js';
import { loadDuplicateWindows } from './dedup/duplicate-windows.js';
import type { BatchSpan, RecordedBatch } from './offsets/batch-journal.js';
import { readBeforeEnd } from './offsets/read-log.js';
import { recover, SUSPENDED_POLL_MS } from './recovery.js';

const MIB = 1024 * 1024;
const MAX_BATCH_EVENTS = 250_000;
const MAX_BATCH_BYTES = 24 * MIB;
/** Most of a replay's events are looked up in ClickHouse, while live ones wait for their turn. */
const REPLAY_BESIDE_LIVE_BYTES = MIB;
const IDLE_HEARTBEAT_MS = 2000;
/** Even for a reader who waits: each insert makes a part that ClickHouse must merge. */
const SHORTEST_INTERVAL_MS = 20;
const MOST_INTERVALS = 4;
const PAUSED_POLL_MS = 100;

interface Replay {
  offset: number;
  readonly end: number;
  readonly windowMs: number;
}

/** Cuts a partition into batches, under one claim. */
export class PartitionReader {
  readonly #parts: PipelineParts;
  readonly #claim: Claim;
  readonly #writer: BatchWriter;
  readonly #windowMs: number;
  #offset = 0;
  #replay: Replay | undefined;
  /** Falls while batches are cut short by their cost, so that no record is read many times. */
  #readBytes = MAX_BATCH_BYTES;

  constructor(parts: PipelineParts, claim: Claim) {
    this.#parts = parts;
    this.#claim = claim;
    this.#writer = new BatchWriter(parts, claim);
    this.#windowMs = parts.settings.METERLINE_DEDUP_WINDOW_DAYS * DAY_MS;
  }

  /** Returns when the lease ends, or when ClickHouse has its lost rows again. */
  async run(): Promise<void> {
    const { lease, journal } = this.#claim;
    try {
      await this.#findReplay();
      const { offset, isSuspended } = await recover(
        this.#parts,
        this.#claim,
        this.#writer,
        this.#windowMs,
      );
      this.#offset = offset;
      if (isSuspended) await this.#waitSuspended();
      else {
        await this.#noteIdle();
        while (!lease.signal.aborted) {
          if (this.#replay) await this.#replayStep(this.#replay, REPLAY_BESIDE_LIVE_BYTES);
          await this.#step();
        }
      }
    } finally {
      await this.#writer.finished();
    }
    if (lease.signal.aborted) await journal.release();
  }

  async #findReplay(): Promise<void> {
    const { journal, deduplicator } = this.#claim;
    const { replayOffset: offset, replayEnd: end } = journal.position;
    deduplicator.keepsOldIds = offset !== null;
    if (offset === null || end === null) return;
    // Under a narrower window than their own, it would store the duplicates that were dropped.
    const { widestMs } = await loadDuplicateWindows(this.#parts.platform.database, this.#windowMs);
    this.#replay = { offset, end, windowMs: widestMs };
  }

  async #waitSuspended(): Promise<void> {
    const { lease, journal } = this.#claim;
    const { signal } = lease;
    while (this.#replay && !signal.aborted) await this.#replayStep(this.#replay, this.#readBytes);
    await this.#writer.finished();
    while (!signal.aborted && (await this.#parts.rowCounts.shortfall()) !== undefined) {
      await journal.suspendPending(false);
      await sleep(SUSPENDED_POLL_MS, undefined, { signal }).catch(() => {});
    }
  }

  async #replayStep(replay: Replay, maxBytes: number): Promise<void> {
    const { lease, journal, deduplicator } = this.#claim;
    const { eventLog } = this.#parts.platform;
    const read =
      replay.offset < replay.end
        ? await readBeforeEnd(eventLog, lease.partition, replay.offset, maxBytes)
        : [];
    const records = read.filter(({ offset }) => offset < replay.end);
    if (records.length > 0) {
      replay.offset = (await this.#write(records, replay))?.endOffset ?? replay.offset;
      return;
    }
    await this.#writer.finished();
    await journal.endReplay();
    this.#replay = undefined;
    deduplicator.keepsOldIds = false;
  }

  async #step(): Promise<void> {
    const { progress } = this.#parts;
    const { partition, signal } = this.#claim.lease;
    void this.#claim.completeness.mark();
    const { records, isFull } = await this.#read(this.#readBytes);
    if (signal.aborted) return;
    if (records.length === 0) return this.#noteIdle();
    const startedAt = performance.now();
    const batch = await this.#write(records, undefined);
    if (batch === undefined) return;
    this.#offset = batch.endOffset;
    if (isFull || this.#replay || batch.endOffset <= (records.at(-1) as LogRecord).offset) return;
    const left = (interval: number): number => startedAt + interval - performance.now();
    // Reading after the insert makes one batch of all that came meanwhile, and sees its failure.
    await this.#writer.finished();
    await progress.rest(
      partition,
      left(this.#intervalAfter(performance.now() - startedAt)),
      signal,
    );
    if (left(SHORTEST_INTERVAL_MS) > 0) await sleep(left(SHORTEST_INTERVAL_MS));
  }

  /** Stores some of the records, from the first on. Undefined if they must be read again. */
  async #write(
    records: LogRecord[],
    replay: Replay | undefined,
  ): Promise<RecordedBatch | undefined> {
    const { ruleSets } = this.#parts;
    const { journal, memory } = this.#claim;
    const affordable = ruleSets.affordable(records);
    const packed = packBatch(affordable, MAX_BATCH_EVENTS, memory.frames);
    const taken = affordable.slice(0, packed.recordCount);
    const [first, last] = [taken[0], taken.at(-1)] as [LogRecord, LogRecord];
    if (replay === undefined) await this.#reportGaps(taken);
    const span = { firstOffset: first.offset, endOffset: last.offset + 1 };
    const batch = await this.#record(
      { ...span, lastChecksum: crc32(last.bytes), isReplay: replay !== undefined },
      replay?.windowMs ?? this.#windowMs,
    );
    if (batch === undefined) return undefined;
    // It is measured by the rules of this moment, which may be more than it was cut for.
    await ruleSets.at(batch.ruleVersion);
    if (ruleSets.affordable(taken).length < taken.length) {
      await journal.withdraw(batch);
      return undefined;
    }
    const enough =
      affordable.length < records.length
        ? taken.reduce((sum, { bytes }) => sum + bytes.length, 0)
        : this.#readBytes;
    this.#readBytes = Math.min(MAX_BATCH_BYTES, Math.max(MIB, 2 * enough));
    await this.#writer.write(batch, packed, taken);
    return batch;
  }

  /** An insert costs much the same at any size, so busy partitions take turns with larger ones. */
  #intervalAfter(batchMs: number): number {
    const { settings, deduplicators } = this.#parts;
    const usual = settings.METERLINE_BATCH_INTERVAL_MS;
    const intervals = Math.min(deduplicators.size, MOST_INTERVALS);
    return Math.max(usual, Math.min(batchMs, usual) * intervals);
  }

  /** A read may stop short, so it goes on while reads come back large. */
  async #read(maxBytes: number): Promise<{ records: LogRecord[]; isFull: boolean }> {
    const { lease, memory } = this.#claim;
    const records: LogRecord[] = [];
    let bytes = 0;
    let space = memory.frames;
    let more = await lease.read(
      this.#offset,
      maxBytes,
      this.#replay ? 0 : IDLE_HEARTBEAT_MS,
      space,
    );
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
  async #record(span: BatchSpan, windowMs: number): Promise<RecordedBatch | undefined> {
    const { journal, lease } = this.#claim;
    while (!lease.signal.aborted) {
      const batch = await journal.record(span, windowMs);
      if (batch !== undefined) return batch;
      await this.#writer.finished();
      await sleep(PAUSED_POLL_MS);
    }
    return undefined;
  }

  /** Tells readers that nothing is outstanding, and finds out whether the claim still holds. */
  async #noteIdle(): Promise<void> {
    const { platform, progress } = this.#parts;
    const { journal, lease, completeness } = this.#claim;
    const { eventLog } = platform;
    const { partition } = lease;
    await this.#writer.finished();
    await completeness.mark();
    const end = (await eventLog.writtenOffsets([partition]))[partition] ?? 0;
    if (end > this.#offset) {
      const start = (await eventLog.startOffsets([partition]))[partition] ?? 0;
      const mayBeGone = start > this.#offset || eventLog.skipsDamage;
      if (mayBeGone && (await readBeforeEnd(eventLog, partition, this.#offset, 1)).length === 0) {
        await this.#reportGap(this.#offset, end);
        await journal.moveTo(end);
        this.#offset = end;
      }
    }
    const completeAsOf = completeness.asOf(this.#offset);
    await journal.noteIdle(completeAsOf);
    progress.noteStored(partition, { nextOffset: this.#offset, completeAsOf });
  }

  async #reportGaps(records: readonly LogRecord[]): Promise<void> {
    let expected = this.#offset;
    for (const { offset } of records) {
      if (offset > expected) await this.#reportGap(expected, offset);
      expected = offset + 1;
    }
  }

  /** Puts on record what the log lost before it was read. Kafka's other gaps never held a frame. */
  async #reportGap(offset: number, end: number): Promise<void> {
    const { platform, metrics } = this.#parts;
    const { partition } = this.#claim.lease;
    const start = (await platform.eventLog.startOffsets([partition]))[partition] ?? 0;
    if (start <= offset && !platform.eventLog.skipsDamage) return;
    const cause = start > offset ? "The log's retention removed" : 'Damage to the log took';
    const reason = `${cause} records ${offset} to ${end - 1} before they were read`;
    await keepDeadLetters(platform, partition, [{ offset, reason }]);
    metrics.deadLetters.inc();
  }
}
