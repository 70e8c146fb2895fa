import { z } from 'zod';
import { SECOND_MS } from '../core/clock.js';
import { formatTimestamp } from '../core/timestamp.js';
import { literal } from '../platform/clickhouse/literal.js';
import { timestampText } from '../platform/http/fields.js';
import { pageFields, pageSchema, toPage } from '../platform/http/pagination.js';
import { type Route, readRoute } from '../platform/http/route.js';
import type { Platform } from '../platform/platform.js';
import { countDeadLetters, listDeadLetters } from './dead-letters.js';
import type { Progress } from './offsets/progress.js';

const RECENT_SECONDS = 60;

const statusSchema = z.object({
  as_of: timestampText.describe('Every event acknowledged before this instant is stored'),
  lag_seconds: z.number(),
  dead_letters: z.int(),
  arrivals: z
    .array(z.object({ second: timestampText, events: z.int() }))
    .describe('Stored events by second of arrival, for the minute before `as_of`'),
});

const deadLetterSchema = z.object({
  id: z.string(),
  partition: z.int(),
  offset: z.int(),
  reason: z.string(),
  record_bytes: z.int(),
  created_at: timestampText,
});

export function pipelineRoutes(platform: Platform, progress: Progress): Route[] {
  const { database, clickhouse, clock } = platform;
  return [
    readRoute({
      method: 'GET',
      path: '/v1/pipeline',
      operationId: 'getPipelineStatus',
      summary: 'See throughput, lag and the number of dead letters',
      tag: 'Pipeline',
      scope: 'read',
      response: statusSchema,
      async handle({ environmentId, signal }) {
        const asOf = Math.min(...(await progress.completeAsOf()));
        const first = Math.max(0, Math.floor(asOf / SECOND_MS) - RECENT_SECONDS);
        const rows = await clickhouse.query<{ second: number; events: string }>(
          `SELECT toUnixTimestamp(received_at) AS second, count() AS events FROM events
           WHERE environment_id = ${literal(environmentId)}
             AND received_at >= fromUnixTimestamp64Milli(${first * SECOND_MS})
           GROUP BY second`,
          {},
          { lane: 'short', environmentId, signal },
        );
        const counts = new Map(rows.map((row) => [Number(row.second), Number(row.events)]));
        return {
          as_of: formatTimestamp(asOf),
          lag_seconds: (clock.now() - asOf) / SECOND_MS,
          dead_letters: await countDeadLetters(database, environmentId),
          arrivals: Array.from({ length: RECENT_SECONDS }, (_, index) => ({
            second: formatTimestamp((first + index) * SECOND_MS),
            events: counts.get(first + index) ?? 0,
          })),
        };
      },
    }),
    readRoute({
      method: 'GET',
      path: '/v1/dead-letters',
      operationId: 'listDeadLetters',
      summary: 'List the records of the log that could not be processed',
      tag: 'Pipeline',
      scope: 'read',
      query: z.object(pageFields),
      response: pageSchema(deadLetterSchema),
      async handle({ environmentId, query }) {
        const letters = await listDeadLetters(database, environmentId, query);
        const items = letters.map(({ id, recordBytes, createdAt, ...letter }) => ({
          id: String(id),
          ...letter,
          record_bytes: recordBytes,
          created_at: formatTimestamp(createdAt),
        }));
        return toPage(items, await countDeadLetters(database, environmentId), query);
      },
    }),
  ];
}
