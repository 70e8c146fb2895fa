import type { Instant } from '../core/clock.js';
import { notFound } from '../core/errors.js';
import type { PageRequest } from '../platform/http/pagination.js';
import { ARRAY, nullable, TEXT, TIME } from '../platform/postgres/columns.js';
import type { Sql } from '../platform/postgres/database.js';
import { Table } from '../platform/postgres/table.js';

export interface WebhookEndpoint {
  readonly id: string;
  readonly environmentId: string;
  readonly url: string;
  readonly description: string;
  /** Names, or prefixes such as `wallet.*`. Empty means every type. */
  readonly eventTypes: readonly string[];
  /** Null while enabled. A disabled endpoint still collects messages, for when it returns. */
  readonly disabledReason: 'manual' | 'gone' | null;
  readonly secret: string;
  readonly previousSecret: string | null;
  readonly previousSecretExpiresAt: Instant | null;
  readonly createdAt: Instant;
  readonly updatedAt: Instant;
}

export type Subscriber = Pick<WebhookEndpoint, 'id' | 'environmentId' | 'eventTypes'>;

/** Sent after every evaluation that finds a new balance, so an endpoint must name it to get it. */
export const BALANCE_UPDATED = 'wallet.ongoing_balance.updated';

const table = new Table<WebhookEndpoint>('webhook_endpoints', {
  id: TEXT,
  environmentId: TEXT,
  url: TEXT,
  description: TEXT,
  eventTypes: ARRAY,
  disabledReason: nullable(TEXT),
  secret: TEXT,
  previousSecret: nullable(TEXT),
  previousSecretExpiresAt: nullable(TIME),
  createdAt: TIME,
  updatedAt: TIME,
});
const subscriberRows = table.pick('id', 'environmentId', 'eventTypes');

export function subscribesTo({ eventTypes }: Subscriber, eventType: string): boolean {
  if (eventTypes.includes(eventType)) return true;
  if (eventType === BALANCE_UPDATED) return false;
  return (
    eventTypes.length === 0 ||
    eventTypes.some((type) => type.endsWith('*') && eventType.startsWith(type.slice(0, -1)))
  );
}

export function listSubscribers(
  sql: Sql,
  environmentIds: readonly string[],
): Promise<Subscriber[]> {
  return subscriberRows.query(
    sql,
    `SELECT ${subscriberRows.columns} FROM webhook_endpoints WHERE environment_id = ANY($1)`,
    [environmentIds],
  );
}

export function listEndpoints(
  sql: Sql,
  environmentId: string,
  page: PageRequest,
): Promise<WebhookEndpoint[]> {
  return table.query(
    sql,
    `SELECT * FROM webhook_endpoints WHERE environment_id = $1
     ORDER BY id ${page.order} LIMIT $2 OFFSET $3`,
    [environmentId, page.limit, page.offset],
  );
}

export async function getEndpoint(
  sql: Sql,
  environmentId: string,
  id: string,
  lock: 'FOR UPDATE' | '' = '',
): Promise<WebhookEndpoint> {
  const [endpoint] = await table.query(
    sql,
    `SELECT * FROM webhook_endpoints WHERE environment_id = $1 AND id = $2 ${lock}`,
    [environmentId, id],
  );
  if (endpoint === undefined) throw notFound('webhook endpoint', id);
  return endpoint;
}

export async function saveEndpoint(sql: Sql, endpoint: WebhookEndpoint): Promise<void> {
  await table.insertOne(sql, endpoint, table.overwriting('id'));
}

/** Its deliveries stay in the log, and those not yet made are marked failed by the upkeep job. */
export async function deleteEndpoint(sql: Sql, environmentId: string, id: string): Promise<void> {
  const deleted = await sql.query(
    'DELETE FROM webhook_endpoints WHERE environment_id = $1 AND id = $2 RETURNING id',
    [environmentId, id],
  );
  if (deleted.length === 0) throw notFound('webhook endpoint', id);
}

export async function markEndpointsGone(
  sql: Sql,
  ids: readonly string[],
  now: Instant,
): Promise<void> {
  await sql.query(
    `UPDATE webhook_endpoints SET disabled_reason = 'gone', updated_at = $2
     WHERE id = ANY($1) AND disabled_reason IS NULL`,
    [ids, new Date(now)],
  );
}
