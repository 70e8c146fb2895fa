import type { Instant } from '../core/clock.js';
import { newId } from '../core/ids.js';
import { JSON_VALUE, nullable, TEXT } from '../platform/postgres/columns.js';
import type { Sql, Transaction } from '../platform/postgres/database.js';
import { RowMapping } from '../platform/postgres/row-mapping.js';
import type { Attempt, DeliveryStatus } from './attempt.js';
import type { WebhookRequest } from './sender.js';

/** A worker whose clock is a little behind must still find a new message due when it is woken. */
const CLOCK_SKEW_MS = 250;
const ATTEMPTS_KEPT = 50;

/** One customer's pending deliveries to one endpoint, which are made strictly in order. */
export interface Lane {
  readonly endpointId: string;
  readonly customerId: string;
}

export interface HeadDelivery extends WebhookRequest {
  readonly id: string;
  readonly queuedAt: Instant;
  readonly failures: number;
}

export interface Lease extends Lane {
  readonly leaseId: string;
  /** Null when retention has emptied the lane. */
  readonly head: HeadDelivery | null;
}

export interface AttemptOutcome {
  readonly deliveryId: string;
  readonly status: DeliveryStatus;
  readonly nextAttemptAt: Instant;
  readonly attempt: Attempt;
}

export interface EndedLease extends Lease {
  readonly outcome?: AttemptOutcome;
}

export interface LeaseRequest {
  readonly now: Instant;
  readonly leaseMs: number;
  readonly perEndpoint: number;
  /** By endpoint id, the leases that this worker already holds. */
  readonly inFlight: ReadonlyMap<string, number>;
}

const leaseRows = new RowMapping<Lease>({
  endpointId: TEXT,
  customerId: TEXT,
  leaseId: TEXT,
  head: nullable(JSON_VALUE),
});
export const laneRows: RowMapping<Lane> = leaseRows.pick('endpointId', 'customerId');

const GIVEN_LANES = `unnest($1::text[], $2::text[]) AS given (endpoint_id, customer_id)`;

const HEAD_OF_LANE = `FROM webhook_deliveries delivery
  WHERE delivery.endpoint_id = lane.endpoint_id AND delivery.customer_id = lane.customer_id
    AND delivery.status = 'pending'
  ORDER BY delivery.sequence LIMIT 1`;

function laneColumns(lanes: readonly Lane[]): [string[], string[]] {
  return [lanes.map((lane) => lane.endpointId), lanes.map((lane) => lane.customerId)];
}

/**
 * Makes sure that the lanes exist, and locks them, so that no worker can close one without seeing
 * the caller's deliveries. A lane that is waiting to retry goes on waiting, unless `hurry` is set.
 */
export async function openLanes(
  sql: Sql,
  lanes: readonly Lane[],
  now: Instant,
  { hurry = false } = {},
): Promise<void> {
  await sql.query(
    `INSERT INTO webhook_lanes (endpoint_id, customer_id, due_at)
     SELECT DISTINCT endpoint_id, customer_id, $3::timestamptz FROM ${GIVEN_LANES} ORDER BY 1, 2
     ON CONFLICT (endpoint_id, customer_id) DO UPDATE SET due_at = excluded.due_at WHERE $4`,
    [...laneColumns(lanes), new Date(now - CLOCK_SKEW_MS), hurry],
  );
}

/** Each endpoint has a share of its own, so a slow one can use up nothing that another needs. */
export function leaseDueLanes(sql: Sql, request: LeaseRequest): Promise<Lease[]> {
  return leaseRows.query(
    sql,
    `WITH due AS MATERIALIZED (
       SELECT lane.* FROM webhook_endpoints endpoint, LATERAL (
         SELECT endpoint_id, customer_id FROM webhook_lanes
         WHERE endpoint_id = endpoint.id AND due_at <= $1
           AND (leased_until IS NULL OR leased_until < now())
         ORDER BY due_at LIMIT $2 - coalesce(($3::jsonb ->> endpoint.id)::integer, 0)
         FOR UPDATE SKIP LOCKED
       ) lane WHERE endpoint.disabled_reason IS NULL
     )
     UPDATE webhook_lanes lane SET lease_id = $4, leased_until = now() + $5 * interval '1 ms'
     FROM due JOIN webhook_endpoints endpoint ON endpoint.id = due.endpoint_id
     WHERE lane.endpoint_id = due.endpoint_id AND lane.customer_id = due.customer_id
     RETURNING lane.endpoint_id, lane.customer_id, lane.lease_id,
       (SELECT json_build_object(
          'id', head.id, 'messageId', head.message_id, 'failures', head.failures,
          'queuedAt', round(extract(epoch FROM head.queued_at) * 1000),
          'body', message.body, 'url', endpoint.url,
          'secrets', array_remove(ARRAY[endpoint.secret,
            CASE WHEN endpoint.previous_secret_expires_at > $1 THEN endpoint.previous_secret END
          ], NULL))
        FROM (SELECT * ${HEAD_OF_LANE}) head
        JOIN webhook_messages message ON message.id = head.message_id) AS head`,
    [
      new Date(request.now),
      request.perEndpoint,
      JSON.stringify(Object.fromEntries(request.inFlight)),
      newId('lease'),
      request.leaseMs,
    ],
  );
}

/** Records the attempts and frees the lanes. A lease that has passed to another worker is void. */
export async function endLeases(
  transaction: Transaction,
  leases: readonly EndedLease[],
): Promise<void> {
  const locked = await transaction.query<{ position: number }>(
    `SELECT position FROM webhook_lanes
     JOIN unnest($1::text[], $2::text[], $3::text[])
       WITH ORDINALITY AS given (endpoint_id, customer_id, lease_id, position)
       USING (endpoint_id, customer_id, lease_id)
     ORDER BY endpoint_id, customer_id FOR UPDATE OF webhook_lanes`,
    [...laneColumns(leases), leases.map((lease) => lease.leaseId)],
  );
  const own = locked.flatMap(({ position }) => leases[position - 1] ?? []);
  await recordOutcomes(
    transaction,
    own.flatMap((lease) => lease.outcome ?? []),
  );
  await transaction.query(
    `MERGE INTO webhook_lanes stored USING (
       SELECT lane.*, (SELECT next_attempt_at ${HEAD_OF_LANE}) AS due_at
       FROM (SELECT * FROM ${GIVEN_LANES}) lane
     ) next ON stored.endpoint_id = next.endpoint_id AND stored.customer_id = next.customer_id
     WHEN MATCHED AND next.due_at IS NULL THEN DELETE
     WHEN MATCHED THEN UPDATE SET due_at = next.due_at, lease_id = NULL, leased_until = NULL`,
    laneColumns(own),
  );
}

async function recordOutcomes(sql: Sql, outcomes: readonly AttemptOutcome[]): Promise<void> {
  await sql.query(
    `UPDATE webhook_deliveries delivery SET
       status = outcome.status,
       failures = failures + (outcome.status <> 'delivered')::integer,
       next_attempt_at = to_timestamp(outcome."nextAttemptAt" / 1000),
       attempts = CASE WHEN jsonb_array_length(attempts) < $2 THEN attempts ELSE attempts - 0 END
         || outcome.attempt
     FROM jsonb_to_recordset($1)
       AS outcome ("deliveryId" text, status text, "nextAttemptAt" numeric, attempt jsonb)
     WHERE delivery.id = outcome."deliveryId"`,
    [JSON.stringify(outcomes), ATTEMPTS_KEPT],
  );
}
