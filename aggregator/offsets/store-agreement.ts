import { setTimeout as sleep } from 'node:timers/promises';
import { OperatorError } from '../../core/errors.js';
import type { Platform } from '../../platform/platform.js';
import { takeCensus } from '../row-counts/census.js';
import { BATCH_OF_ROW, firstSequenceOf } from '../sequence.js';

/** Several idle heartbeats. */
const OWNER_SILENCE_SECONDS = 10;

/**
 * Makes this process's log the one that feeds the stores. Duplicates are sought within one log's
 * partitions, so two logs at once would count an event that was sent to both twice.
 */
export async function becomeTheOnlyLog({ database, eventLog, logger }: Platform): Promise<void> {
  const others = await database.query<{ active: boolean | null }>(
    `SELECT owner_seen_at > now() - make_interval(secs => $2) AS active
     FROM log_partitions WHERE log_identity <> $1`,
    [eventLog.identity, OWNER_SILENCE_SECONDS],
  );
  if (others.some(({ active }) => active)) {
    throw new OperatorError(
      'Another Meterline with an event log of its own is using this database. Copies must share KAFKA_BROKERS and one topic',
    );
  }
  if (others.length === 0) return;
  const dropped = await database.query(
    `WITH fenced AS (UPDATE log_partitions SET epoch = epoch + 1 WHERE log_identity <> $1)
     DELETE FROM pending_batches WHERE log_identity <> $1 RETURNING number`,
    [eventLog.identity],
  );
  if (dropped.length > 0) {
    logger.error('The event log was replaced before all its events were stored');
  }
}

/** The same, allowing the other log's owner the time to turn out to be dead. */
export async function waitToBeTheOnlyLog(platform: Platform): Promise<void> {
  for (let waited = 0; ; waited++) {
    try {
      return await becomeTheOnlyLog(platform);
    } catch (error) {
      if (!(error instanceof OperatorError) || waited > OWNER_SILENCE_SECONDS) throw error;
      await sleep(1000);
    }
  }
}

export async function isBeingStored({ database, eventLog }: Platform): Promise<boolean> {
  const owned = await database.query(
    `SELECT FROM log_partitions
     WHERE log_identity = $1 AND owner_seen_at > now() - make_interval(secs => $2) LIMIT 1`,
    [eventLog.identity, OWNER_SILENCE_SECONDS],
  );
  return owned.length > 0;
}

/**
 * When PostgreSQL was restored to an earlier time than ClickHouse, its batch numbers would be used
 * twice, and its pending batches stored twice. Their events are read again instead, and
 * deduplicated. Nor may a new meter get the number, and so the usage, of one that was forgotten.
 */
export async function passStoredNumbers(platform: Platform): Promise<void> {
  const { database, clickhouse, logger } = platform;
  const [counter] = await database.query<{ last: number }>(
    'SELECT last_number AS last FROM batch_counter',
  );
  const [stored] = await clickhouse.query<{ batch: string; version: number }>(
    `SELECT max(${BATCH_OF_ROW}) AS batch, greatest(max(rule_version),
       (SELECT max(rule_number) FROM backfilled_measures)) AS version
     FROM events WHERE sequence >= ${firstSequenceOf((counter?.last ?? 0) + 1)}`,
  );
  await database.query('UPDATE rule_book SET version = $1 WHERE version < $1', [
    stored?.version ?? 0,
  ]);
  const raised = await database.query(
    `WITH raised AS (
       UPDATE batch_counter SET last_number = $1 WHERE last_number < $1 RETURNING last_number
     ), dropped AS (DELETE FROM pending_batches USING raised),
     fenced AS (UPDATE log_partitions SET epoch = epoch + 1 FROM raised)
     SELECT FROM raised`,
    [stored?.batch ?? 0],
  );
  if (raised.length === 0) return;
  logger.warn('ClickHouse is ahead of PostgreSQL, as after a restore');
  await takeCensus(platform);
}
