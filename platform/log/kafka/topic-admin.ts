import { setTimeout as sleep } from 'node:timers/promises';
import kafkajs, { type Admin, type ConfigEntries } from 'kafkajs';
import { OperatorError } from '../../../core/errors.js';
import { type KafkaClient, kafkaErrorType } from './kafka-client.js';
import { MAX_BATCH_BYTES } from './kafka-producer.js';
import { readTopicId } from './kafkajs-internals.js';
import type { PinnedTopic } from './pinned-topic.js';

const LEADER_POLLS = 100;
const LEADER_POLL_MS = 50;
/** Time for every broker to hear of a seal, and for writes under way to land. */
const SEAL_SPREAD_MS = 1000;
const READABLE_COMPRESSION = ['producer', 'uncompressed', 'gzip'];

export interface WantedTopic {
  readonly topic: string;
  readonly partitionCount: number;
  readonly replicas: number | undefined;
  readonly retentionMs: number;
}

export type FoundTopic = Pick<PinnedTopic, 'topicId' | 'partitionCount'>;

type Configuration = Readonly<Record<string, string | number | boolean>>;

/** Looks at topics and creates them, at start. */
export class TopicAdmin {
  readonly #client: KafkaClient;
  readonly #admin: Admin;

  constructor(client: KafkaClient) {
    this.#client = client;
    this.#admin = client.kafka.admin();
  }

  async findOrCreate(wanted: WantedTopic): Promise<FoundTopic> {
    await this.#admin.connect();
    if (!(await this.#admin.listTopics()).includes(wanted.topic)) await this.#create(wanted);
    for (let polls = 0; polls < LEADER_POLLS; polls++) {
      const found = await this.#find(wanted.topic);
      if (found) return found;
      await sleep(LEADER_POLL_MS);
    }
    throw new Error(`The topic ${wanted.topic} has no leaders`);
  }

  /** Refuses a topic, made by someone else, that could not carry the log. */
  async checkConfiguration(topic: string): Promise<void> {
    const needs: string[] = [];
    for (const { configName: name, configValue: value } of await this.#configuration(topic)) {
      if (name === 'cleanup.policy' && value !== 'delete') needs.push(`${name}=delete`);
      if (name === 'compression.type' && !READABLE_COMPRESSION.includes(value)) {
        needs.push(`${name}=uncompressed`);
      }
      if (name === 'max.message.bytes' && Number(value) < MAX_BATCH_BYTES) {
        needs.push(`${name} of at least ${MAX_BATCH_BYTES}`);
      }
    }
    if (needs.length > 0) {
      throw new OperatorError(`The Kafka topic ${topic} needs ${needs.join(' and ')}`);
    }
  }

  /**
   * Closes a topic to writes, since a gateway left running would acknowledge events that nobody
   * reads. If the topic is still needed it stays open, and the result says why.
   */
  async seal(pinned: PinnedTopic): Promise<string | undefined> {
    const { topic, topicId } = pinned;
    if ((await this.#find(topic))?.topicId !== topicId) return undefined;
    const obstacle = await this.#findUnfinishedWork(pinned);
    if (obstacle) return obstacle;
    const own = (await this.#configuration(topic))
      .filter(({ configSource }) => configSource === kafkajs.ConfigSource.TOPIC_CONFIG)
      .map(({ configName, configValue }) => [configName, configValue]);
    await this.#configure(topic, { ...Object.fromEntries(own), 'max.message.bytes': 0 });
    await sleep(SEAL_SPREAD_MS);
    const lateObstacle = await this.#findUnfinishedWork(pinned);
    if (lateObstacle) await this.#configure(topic, Object.fromEntries(own));
    return lateObstacle;
  }

  async #configuration(topic: string): Promise<ConfigEntries[]> {
    const { resources } = await this.#admin.describeConfigs({
      resources: [{ type: kafkajs.ConfigResourceTypes.TOPIC, name: topic }],
      includeSynonyms: false,
    });
    return resources[0]?.configEntries ?? [];
  }

  /** Whatever is left out returns to the broker's default. */
  async #configure(topic: string, configuration: Configuration): Promise<void> {
    const type = kafkajs.ConfigResourceTypes.TOPIC;
    await this.#admin.alterConfigs({
      validateOnly: false,
      resources: [{ type, name: topic, configEntries: toEntries(configuration) }],
    });
  }

  async #findUnfinishedWork(pinned: PinnedTopic): Promise<string | undefined> {
    const { topic, consumerGroup: groupId } = pinned;
    const { groups } = await this.#admin.describeGroups([groupId]);
    if (groups.some((group) => group.members.length > 0)) return 'aggregators are still reading it';
    const [committed] = await this.#admin.fetchOffsets({ groupId, topics: [topic] });
    const hasBacklog = (await this.#admin.fetchTopicOffsets(topic)).some((edges) => {
      const stored = committed?.partitions.find(({ partition }) => partition === edges.partition);
      const readTo = Math.max(Number(stored?.offset ?? 0), Number(edges.low));
      return edges.partition < pinned.partitionCount && readTo < Number(edges.high);
    });
    return hasBacklog ? 'it holds events that no aggregator has stored' : undefined;
  }

  async #create({ topic, partitionCount, replicas, retentionMs }: WantedTopic): Promise<void> {
    const { brokers } = await this.#admin.describeCluster();
    const replicationFactor = replicas ?? Math.min(brokers.length, 3);
    const configuration = {
      'cleanup.policy': 'delete',
      // The broker unpacks what a stranger sends with a codec that kafkajs lacks.
      'compression.type': 'uncompressed',
      'max.message.bytes': MAX_BATCH_BYTES,
      'min.insync.replicas': Math.min(replicationFactor, 2),
      'retention.ms': retentionMs,
      'unclean.leader.election.enable': false,
      // Kafka leaves durability to its replicas. A lone copy has to reach the disk instead.
      ...(replicationFactor === 1 && { 'flush.messages': 1 }),
    };
    const configEntries = toEntries(configuration);
    await this.#admin
      .createTopics({
        topics: [{ topic, numPartitions: partitionCount, replicationFactor, configEntries }],
        waitForLeaders: false,
      })
      .catch((error: Error & { errors?: Error[] }) => {
        const refusal = error.errors?.[0];
        if (!refusal) throw error;
        throw new OperatorError(`Kafka would not create the topic ${topic}: ${refusal.message}`);
      });
  }

  async #find(topic: string): Promise<FoundTopic | undefined> {
    const cluster = this.#client.newCluster();
    try {
      await cluster.connect();
      await cluster.addTargetTopic(topic);
      const partitions = cluster.findTopicPartitionMetadata(topic);
      const broker = await cluster.findBroker({ nodeId: String(partitions[0]?.leader) });
      // Leaders are named a moment before they are ready to answer.
      const all = partitions.map(({ partitionId }) => ({ partition: partitionId }));
      await cluster.fetchTopicsOffset([{ topic, partitions: all, fromBeginning: false }]);
      const topicId = await readTopicId(broker, topic);
      return topicId === undefined ? undefined : { topicId, partitionCount: partitions.length };
    } catch (error) {
      if (/UNKNOWN_TOPIC|LEADER/.test(kafkaErrorType(error) ?? '')) return undefined;
      throw error;
    } finally {
      await cluster.disconnect();
    }
  }
}

function toEntries(configuration: Configuration): { name: string; value: string }[] {
  return Object.entries(configuration).map(([name, value]) => ({ name, value: String(value) }));
}
