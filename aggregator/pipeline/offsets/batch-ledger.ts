import type { Instant } from '../../../core/clock.js';
import type { Sql } from '../../../platform/postgres/database.js';

/** Held exclusively during a pause, and shared by each batch as it is recorded. */
export const PAUSE_LOCK = 0x4d4c_5041;

/**
 * No batch is recorded while one this much older is unfinished. ClickHouse remembers 10,000 tokens,
 * so the older one can always be repeated safely.
 */
const MOST_BATCHES_AHEAD = 2000;

export interface BatchSpan {
  readonly firstOffset: number;
  readonly endOffset: number;
  /** Of its last record. */
  readonly lastChecksum: number;
}

export interface RecordedBatch extends BatchSpan {
  readonly number: number;
  readonly ruleVersion: number;
  readonly windowMs: number;
  /** Left by an earlier claim, which may have begun its insert. */
  readonly isRecovered?: true;
}

/** Where a partition stood when it was claimed. */
export interface ClaimedPosition {
  readonly nextOffset: number;
  readonly lastChecksum: number | null;
  readonly completeAsOf: Instant;
}

export class FencedError extends Error {
  constructor() {
    super('The partition has been claimed anew');
  }
}

const BATCH_FIELDS = `number, first_offset AS "firstOffset", end_offset AS "endOffset",
  last_checksum AS "lastChecksum", rule_version AS "ruleVersion", window_ms AS "windowMs"`;
const IS_OWNER = 'log_identity = $1 AND partition = $2 AND epoch = $3';

/**
 * One claim on a partition. Each write is a single statement, so a process that freezes holds no
 * lock, and each throws a FencedError once the partition has been claimed again.
 */
export class BatchLedger {
  readonly position: ClaimedPosition;
  readonly #sql: Sql;
  readonly #owner: readonly [string, number, number];

  private constructor(sql: Sql, owner: [string, number, number], position: ClaimedPosition) {
    this.#sql = sql;
    this.#owner = owner;
    this.position = position;
  }

  static async claim(sql: Sql, logIdentity: string, partition: number): Promise<BatchLedger> {
    const rows = await sql.query<ClaimedPosition & { epoch: number }>(
      `INSERT INTO log_partitions AS p (log_identity, partition, epoch, owner_seen_at)
       VALUES ($1, $2, 1, now())
       ON CONFLICT (log_identity, partition) DO UPDATE SET epoch = p.epoch + 1, owner_seen_at = now()
       RETURNING epoch, next_offset AS "nextOffset", last_checksum AS "lastChecksum",
         complete_as_of AS "completeAsOf"`,
      [logIdentity, partition],
    );
    const { epoch, ...position } = rows[0] as ClaimedPosition & { epoch: number };
    return new BatchLedger(sql, [logIdentity, partition, epoch], position);
  }

  /** The batches that earlier owners recorded and did not finish, in order. */
  pending(): Promise<RecordedBatch[]> {
    return this.#sql.query<RecordedBatch>(
      `SELECT ${BATCH_FIELDS}, true AS "isRecovered" FROM pending_batches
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

  /** Undefined while the pipeline is paused, or waits for a batch that was left far behind. */
  async record(span: BatchSpan, windowMs: number): Promise<RecordedBatch | undefined> {
    const [batch] = await this.#sql.query<RecordedBatch>(
      `WITH allowed AS (
         SELECT version FROM log_partitions, rule_book
         WHERE ${IS_OWNER} AND pg_try_advisory_xact_lock_shared(${PAUSE_LOCK})
           AND NOT EXISTS (
             SELECT FROM pending_batches, batch_counter
             WHERE number < last_number - ${MOST_BATCHES_AHEAD})
         FOR SHARE OF log_partitions, rule_book
       ), numbered AS (
         UPDATE batch_counter SET last_number = last_number + 1 FROM allowed
         RETURNING last_number, version
       )
       INSERT INTO pending_batches (number, log_identity, partition, first_offset, end_offset,
         last_checksum, rule_version, window_ms)
       SELECT last_number, $1, $2, $4, $5, $6, version, $7 FROM numbered
       RETURNING ${BATCH_FIELDS}`,
      [...this.#owner, span.firstOffset, span.endOffset, span.lastChecksum, windowMs],
    );
    if (batch === undefined) await this.assertOwner();
    return batch;
  }

  async ageSeconds(batch: RecordedBatch): Promise<number> {
    const [found] = await this.#sql.query<{ age: string }>(
      'SELECT extract(epoch FROM now() - recorded_at) AS age FROM pending_batches WHERE number = $1',
      [batch.number],
    );
    if (found === undefined) throw new FencedError();
    return Number(found.age);
  }

  assertOwner(): Promise<void> {
    return this.#fenced(`SELECT FROM log_partitions WHERE ${IS_OWNER}`, []);
  }

  finish(batch: RecordedBatch, completeAsOf: Instant): Promise<void> {
    return this.#fenced(
      `WITH moved AS (
         UPDATE log_partitions SET next_offset = $5, last_checksum = $6, owner_seen_at = now(),
           complete_as_of = greatest(complete_as_of, $7)
         WHERE ${IS_OWNER} RETURNING epoch
       )
       DELETE FROM pending_batches USING moved WHERE number = $4 RETURNING number`,
      [batch.number, batch.endOffset, batch.lastChecksum, new Date(completeAsOf)],
    );
  }

  /** Goes on from `offset`, and gives up whatever was pending. */
  moveTo(offset: number): Promise<void> {
    return this.#fenced(
      `WITH moved AS (
         UPDATE log_partitions SET next_offset = $4, last_checksum = NULL
         WHERE ${IS_OWNER} RETURNING epoch
       ), dropped AS (
         DELETE FROM pending_batches USING moved WHERE log_identity = $1 AND partition = $2
       )
       SELECT FROM moved`,
      [offset],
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
