import { Gauge } from 'prom-client';
import { DAY_MS, type Instant, MINUTE_MS, SECOND_MS } from '../core/clock.js';
import type { Job } from '../platform/module.js';
import type { Platform } from '../platform/platform.js';
import type { Sql } from '../platform/postgres/database.js';

const MESSAGES_PER_DELETE = 5000;

export function retentionJob({ database, clock }: Platform, retentionDays: number): Job {
  return {
    name: 'webhook-retention',
    everyMs: MINUTE_MS,
    async run(signal): Promise<void> {
      await abandonLanesOfDeletedEndpoints(database);
      const cutoff = clock.now() - retentionDays * DAY_MS;
      let deleted = MESSAGES_PER_DELETE;
      while (deleted === MESSAGES_PER_DELETE && !signal.aborted) {
        deleted = await deleteMessagesBefore(database, cutoff);
      }
    },
  };
}

async function abandonLanesOfDeletedEndpoints(sql: Sql): Promise<void> {
  await sql.query(
    `WITH abandoned AS (
       DELETE FROM webhook_lanes WHERE (endpoint_id, customer_id) IN (
         SELECT endpoint_id, customer_id FROM webhook_lanes
         WHERE endpoint_id NOT IN (SELECT id FROM webhook_endpoints) FOR UPDATE SKIP LOCKED
       ) RETURNING endpoint_id, customer_id
     )
     UPDATE webhook_deliveries SET status = 'failed'
     WHERE status = 'pending' AND (endpoint_id, customer_id) IN (SELECT * FROM abandoned)`,
  );
}

/** A message stays while it is being retried, however old it was when it was replayed. */
async function deleteMessagesBefore(sql: Sql, cutoff: Instant): Promise<number> {
  const deleted = await sql.query(
    `DELETE FROM webhook_messages WHERE id IN (
       SELECT id FROM webhook_messages message
       WHERE created_at < $1 AND NOT EXISTS (
         SELECT FROM webhook_deliveries
         WHERE message_id = message.id AND status = 'pending' AND queued_at >= $1
       ) LIMIT $2 FOR UPDATE SKIP LOCKED
     ) RETURNING 1`,
    [new Date(cutoff), MESSAGES_PER_DELETE],
  );
  return deleted.length;
}

export function backlogMetricsJob({ database, clock, metrics }: Platform): Job {
  const pending = new Gauge({
    name: 'meterline_outbox_pending',
    help: 'Webhook deliveries that are waiting for an enabled endpoint',
    registers: [metrics],
  });
  const age = new Gauge({
    name: 'meterline_outbox_age_seconds',
    help: 'How long the oldest of those deliveries has waited',
    registers: [metrics],
  });
  return {
    name: 'webhook-backlog',
    everyMs: 10 * SECOND_MS,
    async run(): Promise<void> {
      const [backlog] = await database.query<{ count: number; oldest: Instant | null }>(
        `SELECT count(*), min(queued_at) AS oldest FROM webhook_deliveries
         WHERE status = 'pending'
           AND endpoint_id IN (SELECT id FROM webhook_endpoints WHERE disabled_reason IS NULL)`,
      );
      const now = clock.now();
      pending.set(backlog?.count ?? 0);
      age.set(Math.max(0, now - (backlog?.oldest ?? now)) / SECOND_MS);
    },
  };
}
