import { batchesOf } from '../core/batches.js';
import type { Instant } from '../core/clock.js';
import { newId } from '../core/ids.js';
import { mapYielding } from '../core/map-yielding.js';
import { formatTimestamp } from '../core/timestamp.js';
import type { Outbox, OutgoingMessage } from '../platform/outbox.js';
import type { Platform } from '../platform/platform.js';
import type { Sql, Transaction } from '../platform/postgres/database.js';
import { listSubscribers, subscribesTo } from './endpoints.js';
import { type Lane, openLanes } from './lanes.js';

/** What making and sending the row of one delivery costs, as a length of text. */
const DELIVERY_CHARACTERS = 1000;

/** A message that at least one endpoint wants. No other is stored or numbered. */
interface WantedMessage extends Omit<OutgoingMessage, 'payload'> {
  /** Its payload may be made only when it is read. */
  readonly original: OutgoingMessage;
  readonly id: string;
  readonly customerId: string;
  readonly endpointIds: readonly string[];
}

interface NumberedMessage extends WantedMessage {
  readonly sequence: number;
}

interface WrittenMessage extends NumberedMessage {
  readonly body: string;
}

/**
 * Holds a transaction's messages until just before its commit. The locks on sequences are then the
 * last that it takes, and are taken in one order, so they can be no part of a deadlock.
 */
export function createOutbox({ clock, changes }: Pick<Platform, 'clock' | 'changes'>): Outbox {
  const queued = new WeakMap<Transaction, (readonly OutgoingMessage[])[]>();

  async function flush(transaction: Transaction): Promise<void> {
    const messages = queued.get(transaction)?.flat() ?? [];
    queued.delete(transaction);
    const wanted = await address(transaction, messages);
    if (wanted.length === 0) return;
    const now = clock.now();
    const numbered = await number(transaction, wanted);
    const written = await mapYielding(numbered, (each) => ({ ...each, body: bodyOf(each, now) }));
    const sizeOf = ({ body, endpointIds }: WrittenMessage): number =>
      body.length + endpointIds.length * DELIVERY_CHARACTERS;
    for (const batch of batchesOf(written, sizeOf)) await store(transaction, batch, now);
    await openLanes(transaction, written.flatMap(lanesOf), now);
    for (const environmentId of environmentsOf(wanted)) {
      await changes.publish(transaction, { topic: 'webhooks', environmentId });
    }
  }

  return {
    async enqueue(transaction, messages): Promise<void> {
      if (messages.length === 0) return;
      if (!queued.has(transaction)) {
        queued.set(transaction, []);
        transaction.beforeCommit(() => flush(transaction));
      }
      queued.get(transaction)?.push(messages);
    },
  };
}

function environmentsOf(messages: readonly { environmentId: string }[]): string[] {
  return [...new Set(messages.map((message) => message.environmentId))];
}

async function address(sql: Sql, messages: readonly OutgoingMessage[]): Promise<WantedMessage[]> {
  const subscribers = await listSubscribers(sql, environmentsOf(messages));
  const known = new Map<string, string[]>();
  const addressed = await mapYielding(messages, (original) => {
    const { environmentId, eventType, customerId = '' } = original;
    const kind = `${environmentId} ${eventType}`;
    const endpointIds =
      known.get(kind) ??
      subscribers
        .filter((each) => each.environmentId === environmentId && subscribesTo(each, eventType))
        .map(({ id }) => id);
    known.set(kind, endpointIds);
    if (endpointIds.length === 0) return undefined;
    return { original, id: newId('msg'), environmentId, eventType, customerId, endpointIds };
  });
  return addressed.filter((message) => message !== undefined);
}

/** A sequence's row stays locked until the commit, so numbers follow commits and have no gaps. */
async function number(sql: Sql, messages: readonly WantedMessage[]): Promise<NumberedMessage[]> {
  const rows = await sql.query<{ sequence: number }>(
    `WITH given AS (
       SELECT * FROM unnest($1::text[], $2::text[])
         WITH ORDINALITY AS given (environment_id, customer_id, position)
     ), advanced AS (
       INSERT INTO webhook_sequences AS stored (environment_id, customer_id, last_sequence)
       SELECT environment_id, customer_id, count(*) FROM given GROUP BY 1, 2 ORDER BY 1, 2
       ON CONFLICT (environment_id, customer_id)
         DO UPDATE SET last_sequence = stored.last_sequence + excluded.last_sequence
       RETURNING *
     )
     SELECT last_sequence + 1 - row_number() OVER (
       PARTITION BY environment_id, customer_id ORDER BY position DESC
     ) AS sequence
     FROM given JOIN advanced USING (environment_id, customer_id) ORDER BY position`,
    [messages.map((each) => each.environmentId), messages.map((each) => each.customerId)],
  );
  return messages.map((message, index) => {
    const row = rows[index];
    if (row === undefined) throw new Error(`Message ${message.id} was given no sequence`);
    return { ...message, sequence: row.sequence };
  });
}

async function store(sql: Sql, messages: readonly WrittenMessage[], now: Instant): Promise<void> {
  const deliveries = messages.flatMap(({ id, environmentId, customerId, sequence, endpointIds }) =>
    endpointIds.map((endpointId) => ({
      id: newId('whd'),
      environmentId,
      endpointId,
      messageId: id,
      customerId,
      sequence,
    })),
  );
  await sql.query(
    `WITH messages AS (
       INSERT INTO webhook_messages (id, event_type, body, created_at)
       SELECT *, $1 FROM unnest($2::text[], $3::text[], $4::text[])
     )
     INSERT INTO webhook_deliveries (id, environment_id, endpoint_id, message_id, customer_id,
       sequence, status, queued_at, next_attempt_at)
     SELECT *, 'pending', $1::timestamptz, $1 FROM jsonb_to_recordset($5) AS given (id text,
       "environmentId" text, "endpointId" text, "messageId" text, "customerId" text, sequence bigint)`,
    [
      new Date(now),
      messages.map((message) => message.id),
      messages.map((message) => message.eventType),
      messages.map((message) => message.body),
      JSON.stringify(deliveries),
    ],
  );
}

function lanesOf({ endpointIds, customerId }: WantedMessage): Lane[] {
  return endpointIds.map((endpointId) => ({ endpointId, customerId }));
}

function bodyOf(message: NumberedMessage, now: Instant): string {
  const envelope = { event_type: message.eventType, sequence: message.sequence };
  return JSON.stringify({
    ...envelope,
    timestamp: formatTimestamp(now),
    environment_id: message.environmentId,
    customer_id: message.customerId || undefined,
    ...message.original.payload,
    ...envelope,
  });
}
