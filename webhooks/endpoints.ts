import type { Instant } from '../core/clock.js';
import { notFound } from '../core/errors.js';
import type { PageRequest } from '../platform/http/pagination.js';
import type { Sql } from '../platform/postgres/database.js';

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

const COLUMNS = `id, environment_id AS "environmentId", url, description,
  event_types AS "eventTypes", disabled_reason AS "disabledReason", secret,
  previous_secret AS "previousSecret", previous_secret_expires_at AS "previousSecretExpiresAt",
  created_at AS "createdAt", updated_at AS "updatedAt"`;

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
  return sql.query<Subscriber>(
    `SELECT id, environment_id AS "environmentId", event_types AS "eventTypes"
     FROM webhook_endpoints WHERE environment_id = ANY($1)`,
    [environmentIds],
  );
}

export function listEndpoints(
  sql: Sql,
  environmentId: string,
  page: PageRequest,
): Promise<WebhookEndpoint[]> {
  return sql.query<WebhookEndpoint>(
    `SELECT ${COLUMNS} FROM webhook_endpoints WHERE environment_id = $1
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
  const [endpoint] = await sql.query<WebhookEndpoint>(
    `SELECT ${COLUMNS} FROM webhook_endpoints WHERE environment_id = $1 AND id = $2 ${lock}`,
    [environmentId, id],
  );
  if (endpoint === undefined) throw notFound('webhook endpoint', id);
  return endpoint;
}

export async function saveEndpoint(sql: Sql, endpoint: WebhookEndpoint): Promise<void> {
  const { previousSecretExpiresAt } = endpoint;
  await sql.query(
    `INSERT INTO webhook_endpoints (id, environment_id, url, description, event_types,
       disabled_reason, secret, previous_secret, previous_secret_expires_at, created_at, updated_at)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)
     ON CONFLICT (id) DO UPDATE SET url = $3, description = $4, event_types = $5,
       disabled_reason = $6, secret = $7, previous_secret = $8, previous_secret_expires_at = $9,
       updated_at = $11`,
    [
      endpoint.id,
      endpoint.environmentId,
      endpoint.url,
      endpoint.description,
      endpoint.eventTypes,
      endpoint.disabledReason,
      endpoint.secret,
      endpoint.previousSecret,
      previousSecretExpiresAt === null ? null : new Date(previousSecretExpiresAt),
      new Date(endpoint.createdAt),
      new Date(endpoint.updatedAt),
    ],
  );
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
