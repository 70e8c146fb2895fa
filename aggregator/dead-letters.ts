import type { Instant } from '../core/clock.js';
import type { PageRequest } from '../platform/http/pagination.js';
import type { Platform } from '../platform/platform.js';
import { INTEGER, named, TEXT, TIME } from '../platform/postgres/columns.js';
import type { Sql } from '../platform/postgres/database.js';
import { RowMapping } from '../platform/postgres/row-mapping.js';

export interface NewDeadLetter {
  readonly offset: number;
  readonly reason: string;
  readonly environmentId?: string;
  /** Absent where the log has lost it, and perhaps others after it. */
  readonly record?: Buffer;
}

export interface DeadLetter {
  readonly id: number;
  readonly partition: number;
  readonly offset: number;
  readonly reason: string;
  readonly recordBytes: number;
  readonly createdAt: Instant;
}

const letterRows = new RowMapping<DeadLetter>({
  id: INTEGER,
  partition: INTEGER,
  offset: named('log_offset', INTEGER),
  reason: TEXT,
  recordBytes: INTEGER,
  createdAt: TIME,
});

const MOST_GAPS = 1000;

/** A record that names no environment could have been anyone's, so everyone hears of it. */
const VISIBLE = 'environment_id = $1 OR environment_id IS NULL';

/** Keeping a record again changes nothing. */
export async function keepDeadLetters(
  { database, eventLog, clock, logger }: Platform,
  partition: number,
  letters: readonly NewDeadLetter[],
): Promise<void> {
  for (const { offset, reason, environmentId, record } of letters) {
    await database.query(
      `INSERT INTO dead_letters
         (log_identity, partition, log_offset, environment_id, reason, record, created_at, is_open_gap)
       VALUES ($1, $2, $3, $4, $5, $6, $7, $6::bytea IS NULL) ON CONFLICT DO NOTHING`,
      [eventLog.identity, partition, offset, environmentId, reason, record, new Date(clock.now())],
    );
    logger.error({ partition, offset, reason }, 'A record of the log became a dead letter');
  }
}

/** A sentence for each stretch of the log that was lost unread, and that nobody has accepted. */
export async function openGaps(sql: Sql): Promise<{ id: number; description: string }[]> {
  return sql.query(
    `SELECT id, 'Partition ' || partition || ': ' || reason AS description
     FROM dead_letters WHERE is_open_gap ORDER BY id LIMIT ${MOST_GAPS}`,
  );
}

export async function countDeadLetters(sql: Sql, environmentId: string): Promise<number> {
  const [found] = await sql.query<{ count: number }>(
    `SELECT count(*) FROM dead_letters WHERE ${VISIBLE}`,
    [environmentId],
  );
  return found?.count ?? 0;
}

export function listDeadLetters(
  sql: Sql,
  environmentId: string,
  page: PageRequest,
): Promise<DeadLetter[]> {
  return letterRows.query(
    sql,
    `SELECT id, partition, log_offset, reason, created_at,
       coalesce(length(record), 0) AS record_bytes
     FROM dead_letters WHERE ${VISIBLE} ORDER BY id ${page.order} LIMIT $2 OFFSET $3`,
    [environmentId, page.limit, page.offset],
  );
}
