import { createHash } from 'node:crypto';
import type { KafkaMessage } from 'kafkajs';
import { parse, stringify } from 'lossless-json';
import type { CollectConfig, Pick } from './config.js';

const UTF_8 = new TextDecoder('utf-8', { fatal: true });

/** The event's JSON, which is the same each time the message is read. Throws if it is not JSON. */
export function messageToEvent(
  { topic, fields, properties }: CollectConfig,
  partition: number,
  message: KafkaMessage,
): string {
  const body = parse(UTF_8.decode(message.value ?? undefined));
  const read = (pick: Pick): unknown => {
    if (typeof pick !== 'string') return pick.value;
    if (pick === '$key') return message.key?.toString();
    if (pick.startsWith('$headers.')) return message.headers?.[pick.slice(9)]?.toString();
    return pick === '$' ? body : pick.split('.').reduce(memberOf, body);
  };
  const readAll = (picks: Readonly<Record<string, Pick>>): Record<string, unknown> =>
    Object.fromEntries(Object.entries(picks).map(([name, pick]) => [name, read(pick)]));
  const event = readAll(fields);
  // With its time, since a topic that is made anew starts its offsets again.
  const place = JSON.stringify([topic, partition, message.offset, message.timestamp]);
  return stringify({
    ...event,
    event_id:
      event.event_id || `kafka_${createHash('sha256').update(place).digest('hex').slice(0, 32)}`,
    timestamp: event.timestamp ?? Number(message.timestamp),
    properties: typeof properties === 'string' ? read(properties) : readAll(properties),
  }) as string;
}

function memberOf(holder: unknown, name: string): unknown {
  const hasIt = typeof holder === 'object' && holder !== null && Object.hasOwn(holder, name);
  return hasIt ? (holder as Record<string, unknown>)[name] : undefined;
}
