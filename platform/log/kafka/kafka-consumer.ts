import { OperatorError, unavailable } from '../../../core/errors.js';
import type { Database } from '../../postgres/database.js';
import type { LogConsumer, LogRecord, PartitionLease } from '../event-log.js';
import { keepOwning } from '../keep-owning.js';
import { GroupMember, type GroupMemberOptions } from './group-member.js';
import type { FetchRequest } from './partition-fetcher.js';
import { PartitionReader } from './partition-reader.js';
import { retirePinnedTopic } from './pinned-topic.js';
import type { TopicLink } from './topic-link.js';

export interface KafkaConsumerOptions extends Omit<GroupMemberOptions, 'onAssignment' | 'map'> {
  readonly link: TopicLink;
  readonly database: Database;
}

interface Ownership {
  readonly revocation: AbortController;
  readonly finished: Promise<void>;
}

/** Turns the group's assignments into leases. A lease outlives a rebalance that leaves it here. */
export class KafkaConsumer implements LogConsumer {
  readonly #options: KafkaConsumerOptions;
  readonly #own: (lease: PartitionLease) => Promise<void>;
  readonly #ownerships = new Map<number, Ownership>();
  readonly #member: GroupMember;
  #isStopping = false;

  constructor(options: KafkaConsumerOptions, own: (lease: PartitionLease) => Promise<void>) {
    this.#options = options;
    this.#own = own;
    this.#member = new GroupMember({
      ...options,
      map: options.link.map,
      onAssignment: (partitions) => this.#assign(this.#isStopping ? [] : partitions),
    });
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    this.#assign([]);
    await Promise.all([...this.#ownerships.values()].map(({ finished }) => finished));
    await this.#member.leave();
  }

  #assign(partitions: readonly number[]): void {
    for (const [partition, { revocation }] of this.#ownerships) {
      if (!partitions.includes(partition)) revocation.abort();
    }
    for (const partition of partitions) {
      const previous = this.#ownerships.get(partition);
      if (previous && !previous.revocation.signal.aborted) continue;
      const revocation = new AbortController();
      const finished = Promise.resolve(previous?.finished).then(() =>
        this.#keepLease(partition, revocation.signal),
      );
      this.#ownerships.set(partition, { revocation, finished });
    }
  }

  async #keepLease(partition: number, signal: AbortSignal): Promise<void> {
    const { link, logger } = this.#options;
    const reader = new PartitionReader(link, partition);
    signal.addEventListener('abort', () => reader.close());
    const lease: PartitionLease = {
      partition,
      signal,
      read: (fromOffset, maxBytes, waitMs) =>
        this.#read(reader, { fromOffset, maxBytes, waitMs }).catch((error) => {
          if (signal.aborted) return [];
          throw unavailable('Kafka', error);
        }),
      commit: async (nextOffset) => this.#member.commitSoon(partition, nextOffset),
    };
    logger.info({ partition }, 'Took a partition');
    await keepOwning(this.#own, lease, logger);
    logger.info({ partition }, 'Gave up a partition');
  }

  async #read(reader: PartitionReader, request: FetchRequest): Promise<LogRecord[]> {
    const { pinned, database, logger } = this.#options;
    const { partition } = reader;
    const { fromOffset } = request;
    const found = await reader.read({ ...request, patienceMs: Number.POSITIVE_INFINITY });
    if (!found) {
      // New events would get offsets that count as stored. A new identity reads them all again.
      await retirePinnedTopic(database, pinned);
      throw new OperatorError(
        `Partition ${partition} of ${pinned.topic} has lost records that were already read. ` +
          'Restart every Meterline process',
      );
    }
    const { records, missed } = found;
    if (missed > 0) {
      logger.error(
        { partition, fromOffset, missed },
        'Kafka deleted records before they were read',
      );
    }
    return records;
  }
}
