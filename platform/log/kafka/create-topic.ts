import type { Admin } from 'kafkajs';
import { OperatorError } from '../../../core/errors.js';
import { MAX_BATCH_BYTES } from '../frame-limits.js';
import { kafkaErrorType } from './kafka-client.js';
import { SAFE_REPLICAS, type TopicNeeds } from './topic-risks.js';

export interface WantedTopic extends TopicNeeds {
  readonly topic: string;
  readonly partitionCount: number;
}

interface TopicShape {
  readonly replicationFactor: number;
  readonly configEntries: { name: string; value: string }[];
}

/**
 * Creates the topic with as many replicas and of its settings as the brokers allow. What they leave
 * unsafe is found when the topic is checked.
 */
export async function createTopic(
  admin: Admin,
  wanted: WantedTopic,
  listedBrokers: number,
): Promise<void> {
  const { topic, partitionCount: numPartitions, retentionMs } = wanted;
  const refusalOf = (shape: TopicShape, validateOnly = false): Promise<Error | undefined> =>
    admin
      .createTopics({
        topics: [{ topic, numPartitions, ...shape }],
        validateOnly,
        waitForLeaders: false,
      })
      .then(
        () => undefined,
        (error: Error & { errors?: Error[] }) => error.errors?.[0] ?? Promise.reject(error),
      );

  async function createWith(replicationFactor: number): Promise<Error | undefined> {
    const settings = settingsFor(replicationFactor, retentionMs);
    const refusal = await refusalOf({ replicationFactor, configEntries: settings });
    if (!refusal || isForLackOfBrokers(refusal)) return refusal;
    // kafkajs drops the broker's words, so only trying each setting shows which are forbidden.
    const configEntries: TopicShape['configEntries'] = [];
    for (const setting of settings) {
      const shape = { replicationFactor, configEntries: [...configEntries, setting] };
      if (!(await refusalOf(shape, true))) configEntries.push(setting);
    }
    return refusalOf({ replicationFactor, configEntries });
  }

  // The controller counts the brokers that are down, which no metadata does. Those that have never
  // been up are known only from the list.
  const fewest = wanted.replicas ?? Math.min(listedBrokers, SAFE_REPLICAS);
  let replicas = wanted.replicas ?? SAFE_REPLICAS;
  let refusal = await createWith(replicas);
  while (refusal && replicas > fewest && (await isTooMany(replicas, refusal))) {
    refusal = await createWith(--replicas);
  }
  if (!refusal) return;
  const advice = isForLackOfBrokers(refusal)
    ? `It needs ${replicas} brokers: start them all, or set METERLINE_KAFKA_REPLICAS`
    : 'Allow it, or create the topic yourself';
  throw new OperatorError(
    `Kafka would not create the topic ${topic}: ${refusal.message}. ${advice}`,
  );

  /** A broker's policy may speak before its count of brokers does. */
  async function isTooMany(count: number, reason: Error): Promise<boolean> {
    return isForLackOfBrokers(reason) || (await admin.describeCluster()).brokers.length < count;
  }
}

function isForLackOfBrokers(refusal: Error): boolean {
  return kafkaErrorType(refusal) === 'INVALID_REPLICATION_FACTOR';
}

function settingsFor(replicas: number, retentionMs: number): TopicShape['configEntries'] {
  const settings = {
    // First, since a policy may refuse every topic that lacks it.
    'min.insync.replicas': Math.min(replicas, 2),
    'cleanup.policy': 'delete',
    // The broker then refuses a stranger's batch that would inflate past what can be read.
    'compression.type': 'uncompressed',
    'max.message.bytes': MAX_BATCH_BYTES,
    // Retention then counts by the broker's clock, whatever a gateway's says.
    'message.timestamp.type': 'LogAppendTime',
    'retention.ms': retentionMs,
    'retention.bytes': -1,
    'unclean.leader.election.enable': false,
    // Kafka leaves durability to its replicas. A lone copy has to reach the disk instead.
    ...(replicas === 1 && { 'flush.messages': 1 }),
  };
  return Object.entries(settings).map(([name, value]) => ({ name, value: String(value) }));
}
