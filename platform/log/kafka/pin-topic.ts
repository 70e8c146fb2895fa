import type { Logger } from 'pino';
import { ApiError, OperatorError } from '../../../core/errors.js';
import { newId } from '../../../core/ids.js';
import type { Database, Sql } from '../../postgres/database.js';
import { findFilledSpool } from '../spool/spool-notice.js';
import type { ClientOptions } from './client-options.js';
import type { WantedTopic } from './create-topic.js';
import {
  findPinnedTopic,
  insertPinnedTopic,
  type PinnedTopic,
  retirePinnedTopic,
} from './pinned-topic.js';
import { TopicAdmin } from './topic-admin.js';
import { findTopicRisks } from './topic-risks.js';

export interface PinRequest extends WantedTopic {
  readonly consumerGroup: string;
  readonly mayLeaveUnsealed: boolean;
  readonly client: ClientOptions;
  readonly database: Database;
  readonly logger: Logger;
}

/** The topic to use, created and pinned if need be. One pinned earlier serves while Kafka is down. */
export async function pinTopic(request: PinRequest): Promise<PinnedTopic> {
  const { topic, consumerGroup, database, logger } = request;
  const pinned = await findPinnedTopic(database);
  const admin = new TopicAdmin(topic, request.client);
  try {
    const found = await admin.findOrCreate(request, pinned);
    return await database.transaction(async (transaction) => {
      await transaction.query('LOCK TABLE log_topics IN EXCLUSIVE MODE');
      const previous = await findPinnedTopic(transaction);
      if (previous?.topic === topic && [found.topicId, ''].includes(previous.topicId)) {
        return withSameGroup(previous, consumerGroup);
      }
      await refuseUnusable(admin, request, found.partitionCount);
      const next = { identity: newId('kafka'), topic, consumerGroup, ...found };
      if (previous) {
        const old = new TopicAdmin(previous.topic, request.client);
        const seal = (): Promise<string | undefined> =>
          old.seal(previous, request.mayLeaveUnsealed).finally(() => old.close());
        await leaveTopic(transaction, previous, next, seal);
        logger.warn({ previous, next }, 'The event log is now another Kafka topic');
      }
      await insertPinnedTopic(transaction, next);
      return next;
    });
  } catch (error) {
    if (error instanceof OperatorError || error instanceof ApiError) throw error;
    const { message } = error as Error;
    if (pinned?.topic !== topic || /SASL|certificate|authori[sz]/i.test(message)) {
      throw new OperatorError(`Cannot use Kafka at ${request.client.brokers.join()}: ${message}`);
    }
    logger.warn({ err: error }, 'Kafka does not answer; starting without it');
    return withSameGroup(pinned, consumerGroup);
  } finally {
    admin.close();
  }
}

/** Only a topic that is not in use yet: one that is may hold events, which must still be read. */
async function refuseUnusable(
  admin: TopicAdmin,
  wanted: WantedTopic,
  partitionCount: number,
): Promise<void> {
  const facts = { ...(await admin.describe(partitionCount)), clockBehindMs: 0 };
  const needs = findTopicRisks(facts, wanted).flatMap(({ need, isFatal }) => (isFatal ? need : []));
  if (needs.length === 0) return;
  throw new OperatorError(`The Kafka topic ${wanted.topic} needs ${needs.join(' and ')}`);
}

/** Two groups would each claim every partition, and fence one another without end. */
function withSameGroup(pinned: PinnedTopic, consumerGroup: string): PinnedTopic {
  if (pinned.consumerGroup === consumerGroup) return pinned;
  throw new OperatorError(
    `Bad setting: METERLINE_KAFKA_GROUP must stay ${pinned.consumerGroup} for ${pinned.topic}`,
  );
}

async function leaveTopic(
  sql: Sql,
  previous: PinnedTopic,
  next: PinnedTopic,
  seal: () => Promise<string | undefined>,
): Promise<void> {
  // Spooled frames are already sorted into the old number of partitions.
  const spool = next.partitionCount !== previous.partitionCount && (await findFilledSpool(sql));
  const obstacle = spool
    ? `the spool at ${spool} holds events for ${previous.partitionCount} partitions`
    : await seal();
  if (obstacle) {
    throw new OperatorError(
      `Cannot leave the Kafka topic ${previous.topic} for ${next.topic} yet: ${obstacle}`,
    );
  }
  await retirePinnedTopic(sql, previous);
}
