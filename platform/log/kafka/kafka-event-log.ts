import { unavailable } from '../../../core/errors.js';
import type {
  LogConsumer,
  LogRecord,
  OpenEventLog,
  OutgoingFrame,
  PartitionLease,
} from '../event-log.js';
import { MAX_FRAME_BYTES, measureFrames } from '../frame-limits.js';
import type { Spool } from '../spool/spool.js';
import { findHoldingSpool } from '../spool/spool-notice.js';
import { fetchRecords } from './fetch-records.js';
import { KafkaConsumer, type KafkaConsumerOptions } from './kafka-consumer.js';
import { KafkaProducer } from './kafka-producer.js';
import { findPinnedTopic, logReplaced } from './pinned-topic.js';
import { TopicLink } from './topic-link.js';

/** The event log on a Kafka topic, with a spool, if one is given, for when Kafka is down. */
export class KafkaEventLog implements OpenEventLog {
  readonly identity: string;
  readonly partitionCount: number;
  readonly maxFrameBytes: number = MAX_FRAME_BYTES;
  readonly #options: KafkaConsumerOptions;
  readonly #spool: Spool | undefined;
  readonly #producer: KafkaProducer;
  readonly #link: TopicLink;
  readonly #consumers: LogConsumer[] = [];

  constructor(options: KafkaConsumerOptions, spool: Spool | undefined) {
    const { pinned, client, logger } = options;
    this.identity = pinned.identity;
    this.partitionCount = pinned.partitionCount;
    this.#options = options;
    this.#spool = spool;
    this.#producer = new KafkaProducer(new TopicLink(pinned, client), logger);
    this.#link = new TopicLink(pinned, client);
    spool?.drainInto((frames) => this.#producer.append(frames, measureFrames(frames, this)));
  }

  async append(frames: readonly OutgoingFrame[]): Promise<void> {
    if (frames.length === 0) return;
    const bytes = measureFrames(frames, this);
    try {
      await this.#producer.append(frames, bytes);
    } catch (error) {
      if (!this.#spool) throw error;
      await this.#spool.append(frames);
    }
  }

  startOffsets(): Promise<number[]> {
    return this.#link.offsets('start').catch(failAsUnavailable);
  }

  writtenOffsets(): Promise<number[]> {
    return this.#link.offsets('end').catch(failAsUnavailable);
  }

  async endOffsets(): Promise<number[]> {
    const { database } = this.#options;
    // Spools first: a frame that has left its spool by now is in the topic before it is asked.
    const [spool, pinned] = await Promise.all([
      findHoldingSpool(database),
      findPinnedTopic(database),
    ]);
    if (spool) {
      throw unavailable('Complete usage', new Error(`Events are waiting in the spool at ${spool}`));
    }
    if (pinned?.identity !== this.identity) throw logReplaced();
    return this.writtenOffsets();
  }

  async read(partition: number, fromOffset: number, maxBytes: number): Promise<LogRecord[]> {
    const request = { partition, fromOffset, maxBytes, waitMs: 0 };
    return (await fetchRecords(this.#link, request).catch(failAsUnavailable)) ?? [];
  }

  async consume(own: (lease: PartitionLease) => Promise<void>): Promise<LogConsumer> {
    const consumer = new KafkaConsumer(this.#options, own);
    this.#consumers.push(consumer);
    return consumer;
  }

  async close(): Promise<void> {
    await Promise.all(this.#consumers.map((consumer) => consumer.stop()));
    await this.#producer.close();
    await this.#spool?.close();
    this.#link.close();
  }
}

function failAsUnavailable(error: unknown): never {
  throw unavailable('Kafka', error);
}
