import { MINUTE_MS } from '../../../core/clock.js';
import { ApiError, unavailable } from '../../../core/errors.js';
import { AppendError } from '../append-error.js';
import type {
  LogConsumer,
  LogRecord,
  OpenEventLog,
  OutgoingFrame,
  PartitionLease,
} from '../event-log.js';
import { measureFrames } from '../frame-limits.js';
import type { Spool } from '../spool/spool.js';
import { findFilledSpool } from '../spool/spool-notice.js';
import { registerCodecs } from './compression/codecs.js';
import { KafkaConsumer, type KafkaConsumerOptions } from './kafka-consumer.js';
import { KafkaProducer } from './kafka-producer.js';
import type { Edge } from './kafkajs-internals.js';
import { PartitionReader } from './partition-reader.js';
import { findPinnedTopic, logReplaced } from './pinned-topic.js';
import { TopicLink } from './topic-link.js';
import { TopicWatch, type TopicWatchOptions } from './topic-watch.js';

const READ_PATIENCE_MS = 5 * MINUTE_MS;
/** The brokers may compress what is written, and strangers may write too. */
const MAX_INFLATED_BATCH_MB = 64;

export interface KafkaLogOptions extends Omit<KafkaConsumerOptions, 'link'>, TopicWatchOptions {}

/** The event log on a Kafka topic, with a spool, if one is given, for when Kafka is down. */
export class KafkaEventLog implements OpenEventLog {
  readonly identity: string;
  readonly partitionCount: number;
  readonly maxFrameBytes: number;
  readonly #options: KafkaLogOptions;
  readonly #spool: Spool | undefined;
  readonly #producer: KafkaProducer;
  readonly #link: TopicLink;
  readonly #watch: TopicWatch;
  readonly #readers: PartitionReader[] = [];
  readonly #consumers: LogConsumer[] = [];

  constructor(options: KafkaLogOptions, spool: Spool | undefined) {
    const { pinned, client, needs, logger } = options;
    const { batchBytes } = needs;
    registerCodecs(MAX_INFLATED_BATCH_MB);
    this.maxFrameBytes = batchBytes;
    this.identity = pinned.identity;
    this.partitionCount = pinned.partitionCount;
    this.#options = options;
    this.#spool = spool;
    this.#link = new TopicLink(pinned, client, logger);
    this.#producer = new KafkaProducer(this.#link, batchBytes);
    this.#watch = new TopicWatch(options);
    spool?.drainInto((frames) => this.#producer.append(frames));
  }

  async append(frames: readonly OutgoingFrame[]): Promise<void> {
    if (frames.length === 0) return;
    measureFrames(frames, this);
    try {
      await this.#producer.append(frames);
    } catch (error) {
      if (!(this.#spool && error instanceof AppendError)) throw error;
      await this.#spool.append(error.failedOf(frames)).catch((refusal: unknown) => {
        throw refusal instanceof ApiError ? new AppendError(error.partitions, refusal) : refusal;
      });
    }
  }

  startOffsets(partitions?: readonly number[]): Promise<number[]> {
    return this.#offsets('start', partitions);
  }

  writtenOffsets(partitions?: readonly number[]): Promise<number[]> {
    return this.#offsets('end', partitions);
  }

  async endOffsets(partitions?: readonly number[]): Promise<number[]> {
    const { database } = this.#options;
    // Spools first: a frame that has left its spool by now is in the topic before it is asked.
    const [spool, pinned] = await Promise.all([
      findFilledSpool(database),
      findPinnedTopic(database),
    ]);
    if (spool) {
      throw unavailable('Complete usage', new Error(`Events are waiting in the spool at ${spool}`));
    }
    if (pinned?.identity !== this.identity) throw logReplaced();
    return this.writtenOffsets(partitions);
  }

  async read(partition: number, fromOffset: number, maxBytes: number): Promise<LogRecord[]> {
    this.#readers[partition] ??= new PartitionReader(this.#link, partition);
    const request = { fromOffset, maxBytes, waitMs: 0, patienceMs: READ_PATIENCE_MS };
    const found = await this.#readers[partition].read(request).catch(failAsUnavailable);
    if (found?.missed) {
      const facts = { partition, fromOffset, missed: found.missed };
      this.#options.logger.warn(facts, 'Kafka no longer has records that were asked for');
    }
    return found?.records ?? [];
  }

  async consume(own: (lease: PartitionLease) => Promise<void>): Promise<LogConsumer> {
    const consumer = new KafkaConsumer({ ...this.#options, link: this.#link }, own);
    this.#consumers.push(consumer);
    return consumer;
  }

  async close(): Promise<void> {
    this.#watch.close();
    await Promise.all(this.#consumers.map((consumer) => consumer.stop()));
    await this.#producer.close();
    await this.#spool?.close();
    for (const reader of this.#readers) reader?.close();
    this.#link.close();
  }

  async #offsets(edge: Edge, partitions?: readonly number[]): Promise<number[]> {
    const offsets: number[] = [];
    const asked = partitions ?? Array.from({ length: this.partitionCount }, (_, index) => index);
    await Promise.all(
      asked.map(async (partition) => {
        offsets[partition] = await this.#link.offset(edge, partition);
      }),
    ).catch(failAsUnavailable);
    return offsets;
  }
}

function failAsUnavailable(error: unknown): never {
  throw unavailable('Kafka', error);
}
