import { SECOND_MS } from '../core/clock.js';
import { groupBy } from '../core/group-by.js';
import type { Insert } from '../platform/clickhouse/clickhouse.js';
import type { LogRecord, PartitionLease } from '../platform/log/event-log.js';
import type { Platform } from '../platform/platform.js';
import type { BatchMemory } from './block/batch-memory.js';
import type { EncodedBatch } from './block/encode-batch.js';
import { EVENT_COLUMNS, setSendBy } from './block/event-columns.js';
import type { FrameProblem, PackedBatch } from './block/packed-batch.js';
import { keepDeadLetters, type NewDeadLetter } from './dead-letters.js';
import type { Deduplicator } from './dedup/deduplicator.js';
import type { PipelineMetrics } from './metrics.js';
import type { BatchAge, BatchJournal, RecordedBatch } from './offsets/batch-journal.js';
import type { Completeness } from './offsets/completeness.js';
import type { Progress } from './offsets/progress.js';
import type { BatchActivity } from './pipeline.js';
import { finishInsert } from './recovered-insert.js';
import { countRows, type MonthCount, monthOf } from './row-counts/census.js';
import type { RowCounts } from './row-counts/row-counts.js';
import type { RuleSets } from './rule-sets.js';
import { inBatches } from './sequence.js';
import type { PipelineSettings } from './settings.js';
import { buffersOf, workerTasks } from './worker-tasks.js';

/** From the last check of ownership to the block's arrival in ClickHouse. */
export const INSERT_DEADLINE_SECONDS = 60;

/** What the owners of all of a process's partitions share. */
export interface PipelineParts {
  readonly platform: Platform;
  readonly settings: PipelineSettings;
  readonly progress: Progress;
  readonly rowCounts: RowCounts;
  readonly ruleSets: RuleSets;
  readonly metrics: PipelineMetrics;
  readonly deduplicators: Set<Deduplicator>;
  announce(activity: BatchActivity): void;
}

/** One claim on a partition, with what is needed to write under it. */
export interface Claim {
  readonly lease: PartitionLease;
  readonly journal: BatchJournal;
  readonly deduplicator: Deduplicator;
  readonly completeness: Completeness;
  readonly memory: BatchMemory;
  /** ClickHouse's clock in epoch seconds, which need not agree with ours. */
  serverTime(): number;
}

/** Stores recorded batches in order. One is deduplicated and encoded while the last is inserted. */
export class BatchWriter {
  readonly #parts: PipelineParts;
  readonly #claim: Claim;
  #storing: Promise<void> = Promise.resolve();

  constructor(parts: PipelineParts, claim: Claim) {
    this.#parts = parts;
    this.#claim = claim;
  }

  /** Settles when every batch given so far is finished. After a failure it always rejects. */
  finished(): Promise<void> {
    return this.#storing;
  }

  /** Resolves once the batch's insert has begun. */
  async write(batch: RecordedBatch, packed: PackedBatch, records: LogRecord[]): Promise<void> {
    const encoded = packed.eventCount > 0 ? await this.#encode(batch, packed) : undefined;
    const problems = [...packed.problems, ...(encoded?.problems ?? [])];
    const letters = deadLettersOf(problems, packed, records);
    await this.#storing;
    const traces = packed.frames.flatMap(({ traceparent }) => traceparent || []);
    this.#storing = this.#parts.platform.tracing.follow('store batch', traces, () =>
      this.#store(batch, encoded, letters, monthOf(packed.firstArrival)),
    );
    // The failure is thrown by the next call.
    this.#storing.catch(() => {});
  }

  async #encode(batch: RecordedBatch, packed: PackedBatch): Promise<EncodedBatch> {
    const { platform, ruleSets, metrics } = this.#parts;
    const ruleSet = await ruleSets.at(batch.ruleVersion);
    const { inspected, duplicates, suspectCount } = await this.#timed('deduplicate', () =>
      this.#claim.deduplicator.find(batch, packed, this.#storing),
    );
    metrics.suspects.inc(suspectCount);
    const { number: batchNumber, windowMs } = batch;
    // A batch that keeps failing would fill a new claim's area each time, unseen by the collector.
    const blockArea = batch.isRecovered ? undefined : this.#claim.memory.nextBlockArea();
    const input = { inspected, duplicates, ruleSet, batchNumber, windowMs, blockArea };
    const [encoded] = await Promise.all([
      this.#timed('encode', () =>
        platform.workers.run(workerTasks.encodeBatch, input, buffersOf(inspected)),
      ),
      this.#confirmRowCounts(batch),
    ]);
    return encoded;
  }

  /** A store that has lost rows has just called their copies new, so nothing more may go in. */
  async #confirmRowCounts(batch: RecordedBatch): Promise<void> {
    if (batch.isReplay) return;
    const { rowCounts } = this.#parts;
    if (batch.isRecovered) return rowCounts.assertEventsWhole();
    try {
      await rowCounts.assertWhole();
    } catch (error) {
      await this.#claim.journal.withdraw(batch);
      throw error;
    }
  }

  async #store(
    batch: RecordedBatch,
    encoded: EncodedBatch | undefined,
    letters: readonly NewDeadLetter[],
    month: number,
  ): Promise<void> {
    const { platform, metrics } = this.#parts;
    const { journal, lease, deduplicator } = this.#claim;
    const hasRows = encoded !== undefined && encoded.rows > 0;
    if (hasRows) {
      await this.#timed('insert', () => this.#insert(batch, encoded));
      this.#parts.announce(encoded.activity);
    }
    await keepDeadLetters(platform, lease.partition, letters);
    if (batch.isReplay) await journal.finishReplayed(batch);
    else if (batch.isRecovered) {
      // An earlier attempt may have stored it, under another release.
      const ofBatch = inBatches({ first: batch.number, last: batch.number });
      await this.#finish(batch, await countRows(platform.clickhouse, ofBatch));
    } else {
      await this.#finish(
        batch,
        hasRows
          ? [
              {
                month,
                events: encoded.rows,
                measures: encoded.measures,
                last_arrival: encoded.lastArrival,
              },
            ]
          : [],
      );
    }
    if (hasRows) deduplicator.noteStored(batch.number);
    metrics.events.inc({ outcome: 'stored' }, encoded?.rows ?? 0);
    if (batch.isReplay) return;
    metrics.events.inc({ outcome: 'duplicate' }, encoded?.duplicateCount ?? 0);
    metrics.deadLetters.inc(letters.length);
  }

  async #finish(batch: RecordedBatch, stored: readonly MonthCount[]): Promise<void> {
    const { platform, progress } = this.#parts;
    const { journal, lease, completeness } = this.#claim;
    const completeAsOf = completeness.asOf(batch.endOffset);
    await journal.finish(batch, completeAsOf, stored);
    progress.noteStored(lease.partition, { nextOffset: batch.endOffset, completeAsOf });
    // Only retention reads the log's own commit, and the next batch makes up for a lost one.
    lease.commit(batch.endOffset).catch((error: unknown) => {
      platform.logger.debug({ err: error }, 'The log did not take a commit');
    });
  }

  async #insert(batch: RecordedBatch, encoded: EncodedBatch): Promise<void> {
    const { clickhouse } = this.#parts.platform;
    const prepare = (): Promise<Insert> => this.#prepareInsert(batch, encoded);
    if (!batch.isRecovered) return clickhouse.insert(await prepare());
    const age = (): Promise<BatchAge> => this.#claim.journal.ageOf(batch);
    await finishInsert(clickhouse, { batchNumber: batch.number, encoded, age, prepare });
  }

  async #prepareInsert(batch: RecordedBatch, encoded: EncodedBatch): Promise<Insert> {
    const { eventLog } = this.#parts.platform;
    const { journal, lease } = this.#claim;
    const data = Buffer.from(encoded.block.buffer, 0, encoded.block.length);
    setSendBy(data, encoded.rows, this.#claim.serverTime() + INSERT_DEADLINE_SECONDS);
    await journal.assertOwner();
    const source = [eventLog.identity, lease.partition, batch.firstOffset, batch.endOffset];
    return {
      table: 'events',
      columns: Object.keys(EVENT_COLUMNS),
      format: 'Native',
      data,
      deduplicationToken: [batch.number, ...source].join(':'),
    };
  }

  #timed<Result>(stage: string, work: () => Promise<Result>): Promise<Result> {
    return work().finally(this.#parts.metrics.stageSeconds.startTimer({ stage }));
  }
}

export async function readServerClock({ clickhouse }: Platform): Promise<() => number> {
  const [row] = await clickhouse.query<{ now: number }>('SELECT toUnixTimestamp(now()) AS now');
  const readAt = performance.now();
  return () => Number(row?.now) + Math.floor((performance.now() - readAt) / SECOND_MS);
}

/** One for each record, with its first problem. */
function deadLettersOf(
  problems: readonly FrameProblem[],
  { frames }: PackedBatch,
  records: readonly LogRecord[],
): NewDeadLetter[] {
  return Array.from(
    groupBy(problems, ({ offset }) => offset),
    ([offset, [first]]) => {
      const isAt = (each: { offset: number }): boolean => each.offset === offset;
      // PostgreSQL refuses a NUL in text, and a dead letter that cannot be kept would stall the rest.
      const environmentId = frames.find(isAt)?.environmentId.replaceAll('\0', '');
      // A copy, since the next batch is read into the same memory.
      const record = Buffer.from((records.find(isAt) as LogRecord).bytes);
      return { ...(first as FrameProblem), environmentId, record };
    },
  );
}
