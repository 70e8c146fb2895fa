import type { Instant } from '../../core/clock.js';
import { BOOLEAN, INTEGER, nullable, TIME } from '../../platform/postgres/columns.js';
import type { Sql } from '../../platform/postgres/database.js';
import { RowMapping } from '../../platform/postgres/row-mapping.js';
import { addToMonthCounts, type MonthCount } from '../row-counts/census.js';

/** Held exclusively during a pause, and shared by each batch as it is recorded. */
export const PAUSE_LOCK = 0x4d4c_5041;

export interface BatchSpan {
  readonly firstOffset: number;
  readonly endOffset: number;
  /** Of its last record. */
  readonly lastChecksum: number;
  /** Its records were read before, and are read again for the events that ClickHouse lacks. */
  readonly isReplay: boolean;
}

export interface RecordedBatch extends BatchSpan {
  readonly number: number;
  readonly ruleVersion: number;
  readonly windowMs: number;
  /** Left by an earlier claim, which may have begun its insert. */
  readonly isRecovered: boolean;
}

/** The time since a batch was recorded, and how many have been recorded since, in any partition. */
export interface BatchAge {
  readonly seconds: number;
  readonly batches: number;
}

/** Where a partition stood when it was claimed. */
export interface ClaimedPosition {
  readonly nextOffset: number;
  readonly lastChecksum: number | null;
  readonly completeAsOf: Instant;
  /** The offsets that a replay has yet to read. Null without a replay. */
  readonly replayOffset: number | null;
  readonly replayEnd: number | null;
}

export class FencedError extends Error {
  constructor() {
    super('The partition has been claimed anew');
  }
}

const batchRows = new RowMapping<RecordedBatch>({
  number: INTEGER,
  firstOffset: INTEGER,
  endOffset: INTEGER,
  lastChecksum: INTEGER,
  ruleVersion: INTEGER,
  windowMs: INTEGER,
  isReplay: BOOLEAN,
  isRecovered: BOOLEAN,
});

type StoredPartition = ClaimedPosition & { partition: number; epoch: number };

export const partitionRows = new RowMapping<StoredPartition>({
  partition: INTEGER,
  epoch: INTEGER,
  nextOffset: INTEGER,
  lastChecksum: nullable(INTEGER),
  completeAsOf: TIME,
  replayOffset: nullable(INTEGER),
  replayEnd: nullable(INTEGER),
});

const IS_OWNER = 'log_identity = $1 AND partition = $2 AND epoch = $3';

/**
 * One claim on a partition. Each write is a single statement, so a process that freezes holds no
 * lock, and each throws a FencedError once the partition has been claimed again.
 */
export class BatchJournal {
  readonly position: ClaimedPosition;
  readonly #sql: Sql;
  readonly #owner: readonly [string, number, number];
  #lastRecorded = 0;

  private constructor(sql: Sql, owner: [string, number, number], position: ClaimedPosition) {
    this.#sql = sql;
    this.#owner = owner;
    this.position = position;
  }

  static async claim(sql: Sql, logIdentity: string, partition: number): Promise<BatchJournal> {
    const rows = await partitionRows.query(
      sql,
      `INSERT INTO log_partitions AS p (log_identity, partition, epoch, owner_seen_at)
       VALUES ($1, $2, 1, now())
       ON CONFLICT (log_identity, partition) DO UPDATE SET epoch = p.epoch + 1, owner_seen_at = now()
       RETURNING ${partitionRows.columns}`,
      [logIdentity, partition],
    );
    const { epoch, ...position } = rows[0] as StoredPartition;
    return new BatchJournal(sql, [logIdentity, partition, epoch], position);
  }

  /** The batches that earlier owners recorded and did not finish, in order. */
  pending(): Promise<RecordedBatch[]> {
    return batchRows.query(
      this.#sql,
      `SELECT *, true AS is_recovered FROM pending_batches
       WHERE log_identity = $1 AND partition = $2 ORDER BY number`,
      this.#owner.slice(0, 2),
    );
  }

  /** The highest batch number given out, to any partition. No earlier owner can get a higher one. */
  async lastBatch(): Promise<number> {
    const [counter] = await this.#sql.query<{ last: number }>(
      'SELECT last_number AS last FROM batch_counter',
    );
    return counter?.last ?? 0;
  }

  /** Undefined while the pipeline is paused. */
  async record(span: BatchSpan, windowMs: number): Promise<RecordedBatch | undefined> {
    const [batch] = await batchRows.query(
      this.#sql,
      `WITH allowed AS (
         SELECT version FROM log_partitions, rule_book
         WHERE ${IS_OWNER} AND pg_try_advisory_xact_lock_shared(${PAUSE_LOCK})
         FOR SHARE OF log_partitions, rule_book
       ), numbered AS (
         UPDATE batch_counter SET last_number = last_number + 1 FROM allowed
         RETURNING last_number, version
       )
       INSERT INTO pending_batches (number, log_identity, partition, first_offset, end_offset,
         last_checksum, rule_version, window_ms, is_replay)
       SELECT last_number, $1, $2, $4, $5, $6, version, $7, $8 FROM numbered
       RETURNING *, false AS is_recovered`,
      [
        ...this.#owner,
        span.firstOffset,
        span.endOffset,
        span.lastChecksum,
        windowMs,
        span.isReplay,
      ],
    );
    if (batch === undefined) await this.assertOwner();
    else if (batch.number > this.#lastRecorded) this.#lastRecorded = batch.number;
    else {
      await this.withdraw(batch);
      throw new Error('Batch numbers have gone back, as after a restore of PostgreSQL');
    }
    return batch;
  }

  /** Takes back the last batch that this claim has recorded, which must never have been sent. */
  withdraw(batch: RecordedBatch): Promise<void> {
    return this.#fenced(
      `WITH owned AS (SELECT FROM log_partitions WHERE ${IS_OWNER} FOR SHARE)
       DELETE FROM pending_batches USING owned WHERE number = $4 RETURNING number`,
      [batch.number],
    );
  }

  /** Notes whether the pending batches are held back, and answers for how many seconds by now. */
  async suspendPending(isSuspended: boolean): Promise<number> {
    const rows = await this.#sql.query<{ seconds: number | null }>(
      `WITH seen AS (UPDATE log_partitions SET owner_seen_at = now() WHERE ${IS_OWNER} RETURNING epoch),
       held AS (
         UPDATE pending_batches SET held_since = CASE WHEN $4 THEN coalesce(held_since, now()) END
         FROM seen WHERE log_identity = $1 AND partition = $2 RETURNING held_since
       )
       SELECT (SELECT extract(epoch FROM now() - max(held_since))::float8 FROM held) AS seconds
       FROM seen`,
      [...this.#owner, isSuspended],
    );
    if (rows[0] === undefined) throw new FencedError();
    return rows[0].seconds ?? 0;
  }

  async ageOf(batch: RecordedBatch): Promise<BatchAge> {
    const [age] = await this.#sql.query<BatchAge>(
      `SELECT extract(epoch FROM now() - recorded_at)::float8 AS seconds,
         last_number - number AS batches
       FROM pending_batches, batch_counter WHERE number = $1`,
      [batch.number],
    );
    if (age === undefined) throw new FencedError();
    return age;
  }

  assertOwner(): Promise<void> {
    return this.#fenced(`SELECT FROM log_partitions WHERE ${IS_OWNER}`, []);
  }

  /** ClickHouse must hold `stored` from now on. */
  finish(
    batch: RecordedBatch,
    completeAsOf: Instant,
    stored: readonly MonthCount[],
  ): Promise<void> {
    return this.#fenced(
      `WITH moved AS (
         UPDATE log_partitions SET next_offset = $5, last_checksum = $6, owner_seen_at = now(),
           complete_as_of = greatest(complete_as_of, $7)
         WHERE ${IS_OWNER} RETURNING epoch
       ), finished AS (DELETE FROM pending_batches USING moved WHERE number = $4 RETURNING number),
       added AS (${addToMonthCounts('$8', 'finished')})
       SELECT FROM finished`,
      [
        batch.number,
        batch.endOffset,
        batch.lastChecksum,
        new Date(completeAsOf),
        JSON.stringify(stored),
      ],
    );
  }

  /** A replay's rows are expected already, if they were lost. A census finds any others. */
  finishReplayed(batch: RecordedBatch): Promise<void> {
    return this.#fenced(
      `WITH moved AS (
         UPDATE log_partitions SET owner_seen_at = now(),
           replay_offset = CASE WHEN replay_offset >= $5 THEN greatest(replay_offset, $6) ELSE replay_offset END
         WHERE ${IS_OWNER} RETURNING epoch
       )
       DELETE FROM pending_batches USING moved WHERE number = $4 RETURNING number`,
      [batch.number, batch.firstOffset, batch.endOffset],
    );
  }

  endReplay(): Promise<void> {
    return this.#fenced(
      `WITH ended AS (
         UPDATE log_partitions SET replay_offset = NULL, replay_end = NULL
         WHERE ${IS_OWNER} RETURNING epoch
       )
       UPDATE holdings SET replays = replays + 1 FROM ended RETURNING replays`,
      [],
    );
  }

  /** Goes on from `offset`, and gives up whatever was pending, of which `landed` is stored. */
  moveTo(offset: number, landed: readonly MonthCount[] = []): Promise<void> {
    return this.#fenced(
      `WITH moved AS (
         UPDATE log_partitions SET next_offset = $4, last_checksum = NULL
         WHERE ${IS_OWNER} RETURNING epoch
       ), dropped AS (
         DELETE FROM pending_batches USING moved WHERE log_identity = $1 AND partition = $2
       ), added AS (${addToMonthCounts('$5', 'moved')})
       SELECT FROM moved`,
      [offset, JSON.stringify(landed)],
    );
  }

  noteIdle(completeAsOf: Instant): Promise<void> {
    return this.#fenced(
      `UPDATE log_partitions SET complete_as_of = $4, owner_seen_at = now()
       WHERE ${IS_OWNER} RETURNING epoch`,
      [new Date(completeAsOf)],
    );
  }

  async release(): Promise<void> {
    await this.#sql.query(
      `UPDATE log_partitions SET owner_seen_at = NULL WHERE ${IS_OWNER}`,
      this.#owner,
    );
  }

  async #fenced(statement: string, values: readonly unknown[]): Promise<void> {
    const rows = await this.#sql.query(statement, [...this.#owner, ...values]);
    if (rows.length === 0) throw new FencedError();
  }
}
