import type { KafkaMessage } from 'kafkajs';
import type { LogRecord } from '../event-log.js';
import { kafkaErrorType } from './kafka-client.js';
import { fetchFromLeaderOnly } from './kafkajs-internals.js';
import type { TopicLink } from './topic-link.js';

const READ_UNCOMMITTED = 0;

interface FetchAnswer {
  readonly responses: { readonly partitions: { readonly messages: KafkaMessage[] }[] }[];
}

export interface FetchRequest {
  readonly partition: number;
  readonly fromOffset: number;
  readonly maxBytes: number;
  readonly waitMs: number;
}

/**
 * One fetch, straight from the partition's leader: nothing is read ahead, and any offset may be
 * next. Undefined if the offset lies past all that the partition holds.
 */
export async function fetchRecords(
  link: TopicLink,
  request: FetchRequest,
): Promise<LogRecord[] | undefined> {
  const { partition, fromOffset } = request;
  const records = await fetchInRange(link, request);
  if (records) return records;
  const start = (await link.offsets('start'))[partition] as number;
  return fromOffset < start ? fetchRecords(link, { ...request, fromOffset: start }) : undefined;
}

function fetchInRange(link: TopicLink, request: FetchRequest): Promise<LogRecord[] | undefined> {
  const { partition, fromOffset, maxBytes, waitMs } = request;
  const partitions = [{ partition, fetchOffset: String(fromOffset), maxBytes }];
  return link.run(async ({ leaderOf }) => {
    const leader = await leaderOf(partition);
    fetchFromLeaderOnly(leader);
    try {
      const answer: FetchAnswer = await leader.fetch({
        isolationLevel: READ_UNCOMMITTED,
        maxWaitTime: Math.ceil(waitMs),
        maxBytes,
        topics: [{ topic: link.pinned.topic, partitions }],
      });
      // A fetch starts with the whole batch that holds the offset.
      return (answer.responses[0]?.partitions[0]?.messages ?? [])
        .map(({ offset, value }) => ({ offset: Number(offset), bytes: value ?? Buffer.alloc(0) }))
        .filter(({ offset }) => offset >= fromOffset);
    } catch (error) {
      if (kafkaErrorType(error) === 'OFFSET_OUT_OF_RANGE') return undefined;
      throw error;
    }
  }, waitMs);
}
