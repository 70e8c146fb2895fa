import { randomBytes } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Logger } from 'pino';
import { type Clock, DAY_MS } from '../../../core/clock.js';
import { OperatorError, unavailable } from '../../../core/errors.js';
import type { LogRecord } from '../event-log.js';
import { GroupCommit } from '../group-commit.js';
import { WakeUp } from '../wake-up.js';
import { type Checkpoint, readCheckpoint, writeCheckpoint } from './checkpoint.js';
import { syncDirectory } from './durable-file.js';
import { recoverTail } from './recover-tail.js';
import { DamagedLogError, Segment } from './segment.js';
import { newSegmentHeader } from './segment-format.js';
import { SegmentWriter } from './segment-writer.js';

const UPKEEP_EVERY_MS = 1000;

export interface SegmentLogOptions {
  readonly directory: string;
  readonly segmentBytes: number;
  readonly retentionMs: number;
  readonly retentionBytes: number;
  readonly skipDamaged: boolean;
  readonly clock: Clock;
  readonly logger: Logger;
}

/** An append-only sequence of records in a folder, which one process has open at a time. */
export class SegmentLog {
  readonly id: string;
  readonly #options: SegmentLogOptions;
  readonly #segments: Segment[];
  readonly #appended = new WakeUp();
  readonly #writes = new GroupCommit<Buffer>((payloads) => this.#write(payloads));
  #writer: SegmentWriter;
  #endOffset: number;
  #committed: number;
  #saved: Checkpoint;
  #mustRoll = false;
  #isFailing = false;
  #isClosed = false;
  #upkeep: Promise<void> | undefined;
  readonly #upkeepTimer = setInterval(() => this.keepUp(), UPKEEP_EVERY_MS).unref();

  private constructor(
    options: SegmentLogOptions,
    segments: Segment[],
    writer: SegmentWriter,
    endOffset: number,
    saved: Checkpoint,
  ) {
    this.id = writer.segment.header.logId;
    this.#options = options;
    this.#segments = segments;
    this.#writer = writer;
    this.#endOffset = endOffset;
    this.#committed = saved.committed;
    this.#saved = saved;
  }

  /** Reads the newest segment and the others' headers, however large the log is. */
  static async open(options: SegmentLogOptions): Promise<SegmentLog> {
    const { directory, clock, skipDamaged, logger } = options;
    await mkdir(directory, { recursive: true, mode: 0o700 });
    await syncDirectory(dirname(directory));
    const segments = await Segment.list(directory);
    let newest = segments.at(-1);
    if (!newest) {
      const header = newSegmentHeader(randomBytes(16).toString('hex'), 0, clock.now());
      newest = await Segment.create(directory, header);
      segments.push(newest);
    }
    const { logId } = newest.header;
    const stranger = segments.find((segment) => segment.header.logId !== logId);
    if (stranger) {
      throw new OperatorError(`${stranger.path} and ${newest.path} belong to different logs`);
    }
    const saved = await readCheckpoint(directory, logId);
    const tail = await recoverTail(newest, saved.durableEnd, skipDamaged, logger);
    const writer = await SegmentWriter.open(newest);
    const log = new SegmentLog(options, segments, writer, tail.endOffset, saved);
    if (tail.damaged) await log.#roll();
    return log;
  }

  get startOffset(): number {
    return (this.#segments[0] as Segment).header.baseOffset;
  }

  /** The offset after the last durable record. */
  get endOffset(): number {
    return this.#endOffset;
  }

  get skipsDamage(): boolean {
    return this.#options.skipDamaged;
  }

  get committed(): number {
    return this.#committed;
  }

  /** The size of the segments that hold any uncommitted record. */
  get uncommittedBytes(): number {
    return this.#segments.reduce(
      (sum, { size }, index) => (this.#endOf(index) > this.#committed ? sum + size : sum),
      0,
    );
  }

  /** Resolves when the payloads are durable, and otherwise throws a 503. */
  append(payloads: readonly Buffer[], bytes: number): Promise<void> {
    if (this.#isClosed) return Promise.reject(unavailable('The event log'));
    return this.#writes.add(payloads, bytes);
  }

  /** Resolves when a record exists at `offset`, after `waitMs`, or on the abort. */
  async waitFor(offset: number, waitMs: number, signal?: AbortSignal): Promise<void> {
    if (offset >= this.#endOffset) await this.#appended.wait(waitMs, signal);
  }

  /** As `PartitionLease.read`. */
  async read(
    fromOffset: number,
    maxBytes: number,
    waitMs: number,
    signal?: AbortSignal,
    space?: Buffer,
  ): Promise<LogRecord[]> {
    await this.waitFor(fromOffset, waitMs, signal);
    const { skipDamaged, logger } = this.#options;
    let offset = Math.max(fromOffset, this.startOffset);
    while (offset < this.#endOffset) {
      const index = this.#segments.findLastIndex(({ header }) => header.baseOffset <= offset);
      const segment = this.#segments[index] as Segment;
      const segmentEnd = this.#endOf(index);
      const records = await segment.read(offset, maxBytes, skipDamaged, space).catch((error) => {
        if (offset >= this.startOffset) throw error;
      });
      if (!records) return this.read(offset, maxBytes, 0); // Retention took the segment meanwhile.
      const resumesAt = records[0]?.offset ?? segmentEnd;
      if (resumesAt !== offset) {
        if (!skipDamaged) throw new DamagedLogError(segment.path, offset);
        const lost = { path: segment.path, offset, records: resumesAt - offset };
        logger.error(lost, 'Skipped damaged records of the log');
      }
      if (records.length > 0) return records;
      offset = Math.max(segmentEnd, this.startOffset);
    }
    return [];
  }

  commit(nextOffset: number): void {
    this.#committed = Math.min(nextOffset, this.#endOffset);
  }

  /** Applies retention and saves the checkpoint. It runs by itself every second. */
  keepUp(): Promise<void> {
    this.#upkeep ??= this.#expireSegments()
      .then(() => this.#saveCheckpoint())
      .catch((error) => this.#options.logger.warn({ err: error }, 'Could not tidy the log'))
      .finally(() => {
        this.#upkeep = undefined;
      });
    return this.#upkeep;
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearInterval(this.#upkeepTimer);
    await this.#upkeep;
    await this.#writes.inOrder(() => this.#writer.close());
    await this.keepUp();
    this.#appended.wake();
  }

  #endOf(segmentIndex: number): number {
    return this.#segments[segmentIndex + 1]?.header.baseOffset ?? this.#endOffset;
  }

  async #write(payloads: readonly Buffer[]): Promise<void> {
    const { segmentBytes, logger, directory } = this.#options;
    try {
      if (this.#mustRoll || this.#writer.segment.size >= segmentBytes) await this.#roll();
      this.#writer.segment.size = await this.#writer.write(payloads, this.#endOffset);
    } catch (error) {
      if (!this.#isFailing) logger.error({ err: error, directory }, 'Cannot write to the log');
      this.#isFailing = true;
      throw unavailable('The event log', error);
    }
    if (this.#isFailing) logger.info({ directory }, 'The log takes writes again');
    this.#isFailing = false;
    this.#endOffset += payloads.length;
    this.#appended.wake();
  }

  async #roll(): Promise<void> {
    const previous = this.#writer;
    if (previous.segment.header.baseOffset === this.#endOffset) return;
    await previous.discardFailedWrite();
    // A roll that fails may have left its file, whose name claims the next offset.
    this.#mustRoll = true;
    const header = newSegmentHeader(this.id, this.#endOffset, this.#options.clock.now());
    this.#writer = await SegmentWriter.open(await Segment.create(this.#options.directory, header));
    this.#segments.push(this.#writer.segment);
    this.#mustRoll = false;
    await previous.close();
  }

  async #expireSegments(): Promise<void> {
    const { clock, retentionMs, retentionBytes } = this.#options;
    let totalBytes = this.#segments.reduce((sum, segment) => sum + segment.size, 0);
    for (;;) {
      const [oldest, next] = this.#segments;
      if (!oldest || !next || next.header.baseOffset > this.#committed) break;
      // No record of a segment is younger than the segment after it.
      const isOld = clock.now() - next.header.createdAt >= retentionMs;
      if (!isOld && totalBytes <= retentionBytes) break;
      this.#segments.shift();
      totalBytes -= oldest.size;
      await rm(oldest.path, { force: true });
    }
    // A quiet log starts a segment each day, or its records would never come of age.
    if (!this.#isClosed && clock.now() - this.#writer.segment.header.createdAt >= DAY_MS) {
      await this.#writes.inOrder(() => this.#roll());
    }
  }

  async #saveCheckpoint(): Promise<void> {
    const current = { durableEnd: this.#endOffset, committed: this.#committed };
    const { durableEnd, committed } = this.#saved;
    if (current.durableEnd === durableEnd && current.committed === committed) return;
    await writeCheckpoint(this.#options.directory, this.id, current);
    this.#saved = current;
  }
}
