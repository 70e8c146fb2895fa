import { setTimeout as sleep } from 'node:timers/promises';
import type { Broker } from 'kafkajs';
import type { Logger } from 'pino';
import { systemClock } from '../../../core/clock.js';
import { unavailable } from '../../../core/errors.js';
import type { OutgoingFrame } from '../event-log.js';
import { MAX_FRAME_BYTES } from '../frame-limits.js';
import { GroupCommit } from '../group-commit.js';
import { produceEncoded } from './kafkajs-internals.js';
import {
  encodeProduceRequest,
  type PartitionRecords,
  RECORD_OVERHEAD_BYTES,
} from './produce-request.js';
import type { TopicAccess, TopicLink } from './topic-link.js';

/** What a broker takes for one partition in one request, unless it is told otherwise. */
export const MAX_BATCH_BYTES = 1_048_576;
const PROBE_EVERY_MS = 250;

/** The payloads of one request, by partition. */
type Round = Map<number, { readonly values: Buffer[]; bytes: number }>;

/**
 * Sends each group of appends in as few requests as their size allows. It is not Kafka's
 * idempotent producer: a frame may be written twice, and the aggregator drops the second copy.
 */
export class KafkaProducer {
  readonly #link: TopicLink;
  readonly #logger: Logger;
  readonly #closing = new AbortController();
  readonly #sends = new GroupCommit<OutgoingFrame>((frames) => this.#send(frames));
  /** While this is set, appends fail at once rather than each waiting out a timeout. */
  #outage: unknown;

  constructor(link: TopicLink, logger: Logger) {
    this.#link = link;
    this.#logger = logger;
  }

  append(frames: readonly OutgoingFrame[], bytes: number): Promise<void> {
    if (this.#outage) return Promise.reject(unavailable('Kafka', this.#outage));
    return this.#sends.add(frames, bytes);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#sends.inTurn(async () => this.#link.close());
  }

  async #send(frames: readonly OutgoingFrame[]): Promise<void> {
    if (this.#outage) throw unavailable('Kafka', this.#outage);
    try {
      const rounds = splitIntoRounds(frames);
      await this.#link.run(async (access) => {
        for (const round of rounds) await this.#produce(access, round);
      });
    } catch (error) {
      this.#logger.error({ err: error }, 'Cannot write to Kafka');
      this.#outage = error;
      void this.#probeUntilBack();
      throw unavailable('Kafka', error);
    }
  }

  async #produce({ leaderOf }: TopicAccess, round: Round): Promise<void> {
    const byLeader = new Map<Broker, PartitionRecords[]>();
    for (const [partition, { values }] of round) {
      const leader = await leaderOf(partition);
      byLeader.set(leader, [...(byLeader.get(leader) ?? []), { partition, values }]);
    }
    const { topic } = this.#link.pinned;
    // Kafka's retention goes by these times, so they are the machine's own.
    await Promise.all(
      [...byLeader].map(([leader, partitions]) =>
        produceEncoded(leader, encodeProduceRequest(topic, partitions, systemClock.now())),
      ),
    );
  }

  async #probeUntilBack(): Promise<void> {
    const { signal } = this.#closing;
    while (this.#outage && !signal.aborted) {
      try {
        await sleep(PROBE_EVERY_MS, undefined, { signal });
        await this.#link.offsets('end');
        this.#outage = undefined;
        this.#logger.info('Kafka answers again');
      } catch (error) {
        this.#outage = error;
      }
    }
  }
}

/** Keeps each partition's frames in order, and within the broker's limit in every round. */
function splitIntoRounds(frames: readonly OutgoingFrame[]): Round[] {
  const rounds: Round[] = [];
  const roundByPartition = new Map<number, number>();
  for (const { partition, bytes } of frames) {
    let index = roundByPartition.get(partition) ?? 0;
    const filled = rounds[index]?.get(partition)?.bytes ?? 0;
    if (filled + bytes.length > MAX_FRAME_BYTES) roundByPartition.set(partition, ++index);
    const round: Round = rounds[index] ?? new Map();
    const batch = round.get(partition) ?? { values: [], bytes: 0 };
    batch.values.push(bytes);
    batch.bytes += bytes.length + RECORD_OVERHEAD_BYTES;
    rounds[index] = round.set(partition, batch);
  }
  return rounds;
}
