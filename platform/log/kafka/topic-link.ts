import type { Broker, Cluster } from 'kafkajs';
import { OperatorError } from '../../../core/errors.js';
import type { ClientOptions } from './client-options.js';
import { KafkaClient, KafkaTimeoutError } from './kafka-client.js';
import { readTopicId } from './kafkajs-internals.js';
import type { PinnedTopic } from './pinned-topic.js';

/** What a piece of work is given of a link. */
export interface TopicAccess {
  readonly cluster: Cluster;
  leaderOf(partition: number): Promise<Broker>;
}

interface Connection {
  readonly client: KafkaClient;
  readonly cluster: Promise<Cluster>;
}

/** Connections to the leaders of the pinned topic, made anew after any failure. */
export class TopicLink {
  readonly #options: ClientOptions;
  #connection: Connection | undefined;
  #isClosed = false;

  constructor(
    readonly pinned: PinnedTopic,
    options: ClientOptions,
  ) {
    this.#options = options;
  }

  /** `work` may run twice, since a connection can go stale or a leader move while it is idle. */
  async run<Result>(work: (access: TopicAccess) => Promise<Result>, waitMs = 0): Promise<Result> {
    const wasConnected = this.#connection !== undefined;
    try {
      return await this.#attempt(work, waitMs);
    } catch (error) {
      if (!wasConnected || error instanceof KafkaTimeoutError) throw error;
      return this.#attempt(work, waitMs);
    }
  }

  /** For each partition, its first retained offset or the offset after its last record. */
  offsets(edge: 'start' | 'end'): Promise<number[]> {
    const { topic, partitionCount } = this.pinned;
    const partitions = Array.from({ length: partitionCount }, (_, partition) => ({ partition }));
    return this.run(async ({ cluster }) => {
      const request = { topic, partitions, fromBeginning: edge === 'start' };
      const [answer] = await cluster.fetchTopicsOffset([request]);
      return partitions.map(({ partition }) => {
        const found = answer?.partitions.find((entry) => entry.partition === partition);
        if (!found) throw new Error(`Kafka gave no offset for partition ${partition}`);
        return Number(found.offset);
      });
    });
  }

  close(): void {
    this.#isClosed = true;
    this.#connection?.client.destroy();
  }

  async #attempt<Result>(
    work: (access: TopicAccess) => Promise<Result>,
    waitMs: number,
  ): Promise<Result> {
    if (this.#isClosed) throw new Error('The link to Kafka is closed');
    this.#connection ??= this.#connect();
    const connection = this.#connection;
    try {
      return await connection.client.inTime(this.#workAndConfirm(connection, work), waitMs);
    } catch (error) {
      connection.client.destroy();
      if (this.#connection === connection) this.#connection = undefined;
      throw error;
    }
  }

  /** Kafka takes requests by topic name, so only a look afterwards proves which topic answered. */
  async #workAndConfirm<Result>(
    connection: Connection,
    work: (access: TopicAccess) => Promise<Result>,
  ): Promise<Result> {
    const cluster = await connection.cluster;
    let used: Broker | undefined;
    const leaderOf = async (partition: number): Promise<Broker> => {
      used = await this.#findLeader(cluster, partition);
      return used;
    };
    const result = await work({ cluster, leaderOf });
    await this.#confirmTopic(used ?? (await leaderOf(0)));
    return result;
  }

  #connect(): Connection {
    const client = new KafkaClient(this.#options);
    const prepare = async (): Promise<Cluster> => {
      const cluster = client.newCluster();
      await cluster.connect();
      await cluster.addTargetTopic(this.pinned.topic);
      await this.#confirmTopic(await this.#findLeader(cluster, 0));
      return cluster;
    };
    return { client, cluster: prepare() };
  }

  async #findLeader(cluster: Cluster, partition: number): Promise<Broker> {
    const [nodeId] = Object.keys(cluster.findLeaderForPartitions(this.pinned.topic, [partition]));
    if (nodeId === undefined) throw new Error(`Kafka names no leader for partition ${partition}`);
    return cluster.findBroker({ nodeId });
  }

  async #confirmTopic(broker: Broker): Promise<void> {
    const { topic, topicId } = this.pinned;
    if (topicId !== '' && (await readTopicId(broker, topic)) !== topicId) {
      throw new OperatorError(
        `The Kafka topic ${topic} has been deleted or recreated. Restart every Meterline process`,
      );
    }
  }
}
