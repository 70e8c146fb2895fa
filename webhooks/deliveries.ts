import type { Instant } from '../core/clock.js';
import { notFound } from '../core/errors.js';
import { type PageRequest, selectPage } from '../platform/http/pagination.js';
import { INTEGER, JSON_VALUE, TEXT, TIME } from '../platform/postgres/columns.js';
import type { Sql, Transaction } from '../platform/postgres/database.js';
import { RowMapping } from '../platform/postgres/row-mapping.js';
import type { Attempt, DeliveryStatus } from './attempt.js';
import { type Lane, laneRows, openLanes } from './lanes.js';

/** One message on its way to one endpoint. */
export interface Delivery extends Lane {
  readonly id: string;
  readonly messageId: string;
  readonly eventType: string;
  readonly sequence: number;
  readonly body: string;
  readonly status: DeliveryStatus;
  readonly nextAttemptAt: Instant;
  readonly attempts: readonly Attempt[];
  readonly createdAt: Instant;
}

export interface DeliveryFilter {
  readonly environmentId: string;
  readonly id?: string;
  readonly endpointId?: string;
  readonly messageId?: string;
  readonly customerId?: string;
  readonly eventType?: string;
  readonly statuses?: readonly DeliveryStatus[];
  readonly start?: Instant;
  readonly end?: Instant;
}

const MATCHING = `FROM webhook_deliveries delivery
  JOIN webhook_messages message ON message.id = delivery.message_id
  WHERE delivery.environment_id = $1
    AND ($2::text IS NULL OR delivery.id = $2)
    AND ($3::text IS NULL OR delivery.endpoint_id = $3)
    AND ($4::text IS NULL OR delivery.message_id = $4)
    AND ($5::text IS NULL OR delivery.customer_id = $5)
    AND ($6::text IS NULL OR message.event_type = $6)
    AND ($7::text[] IS NULL OR delivery.status = ANY($7))
    AND ($8::timestamptz IS NULL OR message.created_at >= $8)
    AND ($9::timestamptz IS NULL OR message.created_at < $9)`;

const deliveryRows = new RowMapping<Delivery>({
  id: TEXT,
  endpointId: TEXT,
  messageId: TEXT,
  customerId: TEXT,
  eventType: TEXT,
  sequence: INTEGER,
  body: TEXT,
  status: TEXT,
  nextAttemptAt: TIME,
  attempts: JSON_VALUE,
  createdAt: TIME,
});

const SELECT_MATCHING = `SELECT delivery.id, endpoint_id, message_id, customer_id, event_type,
  sequence, body, status, next_attempt_at, attempts, created_at ${MATCHING}`;

function valuesOf(filter: DeliveryFilter): unknown[] {
  const { environmentId, id, endpointId, messageId, customerId, eventType, statuses } = filter;
  const times = [filter.start, filter.end].map((at) => (at === undefined ? null : new Date(at)));
  return [environmentId, id, endpointId, messageId, customerId, eventType, statuses, ...times];
}

export async function listDeliveries(
  sql: Sql,
  filter: DeliveryFilter,
  page: PageRequest,
): Promise<{ deliveries: Delivery[]; total: number }> {
  const values = valuesOf(filter);
  const [rows, [counted]] = await Promise.all([
    selectPage(sql, `${SELECT_MATCHING} ORDER BY delivery.id ${page.order} LIMIT $10 OFFSET $11`, [
      ...values,
      page.limit,
      page.offset,
    ]),
    sql.query<{ total: number }>(`SELECT count(*) AS total ${MATCHING}`, values),
  ]);
  return { deliveries: rows.map((row) => deliveryRows.fromRow(row)), total: counted?.total ?? 0 };
}

export async function getDelivery(sql: Sql, environmentId: string, id: string): Promise<Delivery> {
  const [delivery] = await deliveryRows.query(
    sql,
    SELECT_MATCHING,
    valuesOf({ environmentId, id }),
  );
  if (delivery === undefined) throw notFound('webhook delivery', id);
  return delivery;
}

/** Queues the matching deliveries again, due now and with a full run of retries. Counts them. */
export async function replayDeliveries(
  transaction: Transaction,
  filter: DeliveryFilter,
  now: Instant,
): Promise<number> {
  const values = valuesOf(filter);
  // Lanes are locked before their deliveries, as a worker locks them.
  const lanes = await laneRows.query(
    transaction,
    `SELECT DISTINCT endpoint_id, customer_id ${MATCHING}`,
    values,
  );
  await openLanes(transaction, lanes, now, { hurry: true });
  const [replayed] = await transaction.query<{ count: number }>(
    `WITH replayed AS (
       UPDATE webhook_deliveries
       SET status = 'pending', failures = 0, queued_at = $10, next_attempt_at = $10
       WHERE id IN (SELECT delivery.id ${MATCHING} AND delivery.customer_id = ANY($11))
       RETURNING 1
     ) SELECT count(*) FROM replayed`,
    [...values, new Date(now), lanes.map((lane) => lane.customerId)],
  );
  return replayed?.count ?? 0;
}
