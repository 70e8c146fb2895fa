import { type ApiError, OperatorError, unavailable } from '../../../core/errors.js';
import { INTEGER, TEXT } from '../../postgres/columns.js';
import type { Sql } from '../../postgres/database.js';
import { Table } from '../../postgres/table.js';

/** The topic that serves as the event log, as it was when it was first used. */
export interface PinnedTopic {
  readonly identity: string;
  readonly topic: string;
  readonly topicId: string;
  readonly consumerGroup: string;
  /** Partitions added since then stay unused: moving a customer would let duplicates in. */
  readonly partitionCount: number;
}

const table = new Table<PinnedTopic>('log_topics', {
  identity: TEXT,
  topic: TEXT,
  topicId: TEXT,
  consumerGroup: TEXT,
  partitionCount: INTEGER,
});

export async function findPinnedTopic(sql: Sql): Promise<PinnedTopic | undefined> {
  const [pinned] = await table.query(sql, 'SELECT * FROM log_topics WHERE retired_at IS NULL');
  return pinned;
}

export async function insertPinnedTopic(sql: Sql, pinned: PinnedTopic): Promise<void> {
  await table.insertOne(sql, pinned);
}

export async function retirePinnedTopic(sql: Sql, { identity }: PinnedTopic): Promise<void> {
  await sql.query(
    'UPDATE log_topics SET retired_at = now() WHERE identity = $1 AND retired_at IS NULL',
    [identity],
  );
}

export function logReplaced(): ApiError {
  const advice = 'The event log has been replaced. Restart this process';
  return unavailable('Kafka', new OperatorError(advice));
}
