import type { Instant } from '../../../core/clock.js';
import { ZERO } from '../../../core/decimal.js';
import { literal } from '../../../platform/clickhouse/literal.js';
import type { Platform } from '../../../platform/platform.js';
import { measureEvent } from '../../pipeline/measure-event.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { inBatches } from '../../pipeline/sequence.js';
import { spanOf, withinEventTime } from '../read/plan.js';
import { inlineTable, TIMESTAMP_MS, timeLiteral, timestampWithin } from '../sql.js';
import type {
  ChangePage,
  ChangeQuery,
  CountedEvent,
  CountedEventQuery,
  UsageChange,
} from '../usage-history.js';
import { findVoids } from '../voids/void-store.js';
import { EVENT_COLUMNS, type EventRow, toStoredEvent } from './stored-event.js';

const CURSOR = /^1:(\d+):(\d+)$/;

interface ChangeRow {
  readonly environment_id: string;
  readonly external_customer_id: string;
  readonly earliest: string | Instant;
  readonly latest: string | Instant;
}

/** The cursor holds a version, the last batch and the last void. Both only ever rise. */
export async function changesSince(
  { clickhouse, database }: Platform,
  pipeline: Pipeline,
  { cursor = '1:0:0', lateByMs }: ChangeQuery,
): Promise<ChangePage> {
  const [, afterBatch, afterVoid] = CURSOR.exec(cursor)?.map(Number) ?? [];
  if (afterBatch === undefined || afterVoid === undefined) {
    throw new RangeError(`${cursor} is not a cursor of usage changes`);
  }
  const last = Math.max(afterBatch, await pipeline.storedThrough());
  const late =
    last === afterBatch
      ? []
      : await clickhouse.query<ChangeRow>(
          `SELECT environment_id, external_customer_id, min(${TIMESTAMP_MS}) AS earliest,
             max(${TIMESTAMP_MS}) AS latest
           FROM events WHERE ${inBatches({ first: afterBatch + 1, last })}
             AND toUnixTimestamp64Milli(received_at) - ${TIMESTAMP_MS} >= ${literal(lateByMs)}
           GROUP BY environment_id, external_customer_id`,
        );
  const voided = await database.query<ChangeRow & { number: number }>(
    `SELECT environment_id, external_customer_id, min(event_timestamp) AS earliest,
       max(event_timestamp) AS latest, max(number) AS number
     FROM voided_events WHERE number > $1 GROUP BY environment_id, external_customer_id`,
    [afterVoid],
  );
  const lastVoid = voided.reduce((most, row) => Math.max(most, row.number), afterVoid);
  return { changes: [...late, ...voided].map(toChange), cursor: `1:${last}:${lastVoid}` };
}

export async function countedEvents(
  { clickhouse, database }: Platform,
  query: CountedEventQuery,
): Promise<{ events: CountedEvent[]; total: number }> {
  const { rule, externalCustomerIds, receivedBefore } = query;
  const { environmentId, eventName } = rule;
  const ranges = query.ranges.map(withinEventTime);
  if (ranges.length === 0 || externalCustomerIds.length === 0) return { events: [], total: 0 };
  const scope = { environmentId, eventName, externalCustomerIds };
  const voids = await findVoids(database, [scope], spanOf(ranges));
  const voidTable = inlineTable(
    'customer String, id String, at Int64',
    voids.map((event) => [event.externalCustomerId, event.eventId, event.timestamp]),
  );
  const inScope = `external_customer_id IN ${literal(externalCustomerIds)}
    AND (${ranges.map(timestampWithin).join(' OR ')})`;
  const number = literal(rule.number);
  const backfilled = `FROM backfilled_measures WHERE rule_number = ${number} AND ${inScope}`;
  const conditions = [
    `environment_id = ${literal(environmentId)} AND event_name = ${literal(eventName)}`,
    inScope,
    `(has(rule_numbers, ${number}) OR sequence IN (SELECT sequence ${backfilled}))`,
  ];
  if (receivedBefore !== undefined)
    conditions.push(`received_at <= ${timeLiteral(receivedBefore)}`);
  if (voids.length > 0) {
    const key = `external_customer_id, event_id, ${TIMESTAMP_MS}`;
    conditions.push(`(${key}) NOT IN (SELECT * FROM ${voidTable})`);
  }
  const counted = `FROM events WHERE ${conditions.join(' AND ')}`;
  const [count] = await clickhouse.query<{ total: string }>(`SELECT count() AS total ${counted}`);
  const rows = await clickhouse.query<EventRow>(
    `SELECT ${EVENT_COLUMNS} ${counted} ORDER BY timestamp, sequence
     LIMIT ${literal(query.limit)} OFFSET ${literal(query.offset)}`,
  );
  const events = rows.map(toStoredEvent).map((event) => {
    const measurement = measureEvent(rule, event.properties);
    return { ...event, quantity: measurement.counted ? measurement.quantity : ZERO };
  });
  return { events, total: Number(count?.total) };
}

function toChange(row: ChangeRow): UsageChange {
  return {
    environmentId: row.environment_id,
    externalCustomerId: row.external_customer_id,
    range: { start: Number(row.earliest), end: Number(row.latest) + 1 },
  };
}
