import { type ApiError, OperatorError, unavailable } from '../../../core/errors.js';
import type { Sql } from '../../postgres/database.js';

/** The topic that serves as the event log, as it was when it was first used. */
export interface PinnedTopic {
  readonly identity: string;
  readonly topic: string;
  readonly topicId: string;
  readonly consumerGroup: string;
  /** Partitions added since then stay unused: moving a customer would let duplicates in. */
  readonly partitionCount: number;
}

export async function findPinnedTopic(sql: Sql): Promise<PinnedTopic | undefined> {
  const [pinned] = await sql.query<PinnedTopic>(
    `SELECT identity, topic, topic_id AS "topicId", consumer_group AS "consumerGroup",
            partition_count AS "partitionCount"
     FROM log_topics WHERE retired_at IS NULL`,
  );
  return pinned;
}

export async function insertPinnedTopic(sql: Sql, pinned: PinnedTopic): Promise<void> {
  await sql.query(
    `INSERT INTO log_topics (identity, topic, topic_id, consumer_group, partition_count)
     VALUES ($1, $2, $3, $4, $5)`,
    [pinned.identity, pinned.topic, pinned.topicId, pinned.consumerGroup, pinned.partitionCount],
  );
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
