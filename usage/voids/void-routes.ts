import { z } from 'zod';
import type { Pipeline } from '../../aggregator/pipeline.js';
import { ApiError } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { literal } from '../../platform/clickhouse/literal.js';
import { TIMESTAMP_MS } from '../../platform/clickhouse/sql.js';
import { nameField, timestampText } from '../../platform/http/fields.js';
import { pageFields, pageSchema, toPage } from '../../platform/http/pagination.js';
import { optionalName } from '../../platform/http/record-fields.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { type Platform, platformFor } from '../../platform/platform.js';
import { waitOutside } from '../../platform/postgres/wait-outside.js';
import { scanCondition } from '../events/scan-events.js';
import { insertVoids, listVoids, type VoidedEvent, type VoidRecord } from './void-store.js';

const voidBody = z.object({
  external_customer_id: nameField,
  event_name: nameField.transform((name) => name.trim()),
  event_ids: z.array(nameField).min(1).max(1000),
  reason: z.string().trim().min(1, 'must say why').max(1024),
});

export const voidResponse = z
  .object({
    event_id: z.string(),
    event_name: z.string(),
    external_customer_id: z.string(),
    event_timestamp: timestampText,
    reason: z.string(),
    voided_by: z.string().describe('The id of the API key'),
    voided_at: timestampText,
  })
  .meta({ id: 'VoidedEvent' });

export function presentVoid(record: VoidRecord): z.output<typeof voidResponse> {
  return {
    event_id: record.eventId,
    event_name: record.eventName,
    external_customer_id: record.externalCustomerId,
    event_timestamp: formatTimestamp(record.timestamp),
    reason: record.reason,
    voided_by: record.keyId,
    voided_at: formatTimestamp(record.voidedAt),
  };
}

export function voidRoutes(platform: Platform, pipeline: Pipeline): Route[] {
  return [
    writeRoute({
      method: 'POST',
      path: '/v1/events/void',
      operationId: 'voidEvents',
      summary: 'Take events out of all usage',
      description: 'If one of the events does not exist, none is voided. A void cannot be undone.',
      tag: 'Events',
      scope: 'admin',
      body: voidBody,
      response: z.object({ voided: z.array(z.string()), already_voided: z.array(z.string()) }),
      async handle({ environmentId, keyId, body, transaction }) {
        const ids = [...new Set(body.event_ids)];
        const events = waitOutside(transaction, 'the events', async () => {
          await pipeline.catchUp([body.external_customer_id]);
          await pipeline.rowCounts.assertWhole();
          return requireEvents(
            platformFor(platform, { lane: 'short', environmentId }),
            environmentId,
            body,
            ids,
          );
        });
        const details = { reason: body.reason, keyId, voidedAt: platform.clock.now() };
        const voided = new Set(await insertVoids(transaction, events, details));
        if (voided.size > 0) {
          const externalCustomerId = body.external_customer_id;
          const change = { topic: 'customer', environmentId, externalCustomerId } as const;
          await platform.changes.publish(transaction, change);
        }
        return {
          voided: ids.filter((id) => voided.has(id)),
          already_voided: ids.filter((id) => !voided.has(id)),
        };
      },
    }),
    readRoute({
      method: 'GET',
      path: '/v1/events/voids',
      operationId: 'listVoidedEvents',
      summary: 'List voided events: who voided each, when and why',
      tag: 'Events',
      scope: 'read',
      query: z.object({
        ...pageFields,
        external_customer_id: optionalName,
        event_name: optionalName,
      }),
      response: pageSchema(voidResponse),
      async handle({ environmentId, query }) {
        const filter = {
          externalCustomerId: query.external_customer_id,
          eventName: query.event_name,
        };
        const { records, total } = await listVoids(platform.database, environmentId, filter, query);
        return toPage(records.map(presentVoid), total, query);
      },
    }),
  ];
}

async function requireEvents(
  { clickhouse }: Platform,
  environmentId: string,
  { external_customer_id: externalCustomerId, event_name: eventName }: z.output<typeof voidBody>,
  ids: readonly string[],
): Promise<VoidedEvent[]> {
  const conditions = [
    `external_customer_id = ${literal(externalCustomerId)}`,
    `event_id IN ${literal(ids)}`,
  ];
  const rows = await clickhouse.query<{ event_id: string; at: string }>(
    `SELECT DISTINCT event_id, ${TIMESTAMP_MS} AS at FROM events
     WHERE ${scanCondition({ environmentId, eventName, conditions })} ORDER BY at, event_id`,
  );
  const found = new Set(rows.map((row) => row.event_id));
  const missing = ids.filter((id) => !found.has(id));
  if (missing.length > 0) {
    const others = missing.length > 1 ? ` (nor ${missing.length - 1} more of the ids)` : '';
    const message = `This customer has no event ${JSON.stringify(missing[0])} of that name${others}`;
    throw new ApiError('not_found', `${message}. Nothing was voided`, {
      details: { missing_event_ids: missing },
    });
  }
  const scope = { environmentId, externalCustomerId, eventName };
  return rows.map((row) => ({ ...scope, eventId: row.event_id, timestamp: Number(row.at) }));
}
