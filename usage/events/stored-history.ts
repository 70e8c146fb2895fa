import type { Pipeline } from '../../aggregator/pipeline.js';
import { unitsToDecimal } from '../../aggregator/quantity-units.js';
import { firstSequenceOf } from '../../aggregator/sequence.js';
import { spanOf } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { ZERO } from '../../core/decimal.js';
import { literal } from '../../platform/clickhouse/literal.js';
import {
  inlineTable,
  TIMESTAMP_MS,
  timeLiteral,
  timestampWithin,
} from '../../platform/clickhouse/sql.js';
import { type Platform, platformFor } from '../../platform/platform.js';
import { measureAll } from '../measuring/measure-aside.js';
import { withinEventTime } from '../read/layout.js';
import type {
  ChangePage,
  ChangeQuery,
  CountedEvent,
  CountedEventQuery,
  UsageChange,
} from '../usage-history.js';
import { findVoids } from '../voids/void-store.js';
import { EVENT_COLUMNS, type EventRow, toStoredEvent } from './stored-event.js';

const CURSOR = /^(1(:\d+){2}|2(:\d+){4})$/;

interface ChangeRow {
  readonly environment_id: string;
  readonly external_customer_id: string;
  readonly earliest: string | Instant;
  readonly latest: string | Instant;
}

/** The cursor holds a version, and the last batch, void, replay and loss. Each only ever rises. */
export async function changesSince(
  { clickhouse, database }: Platform,
  pipeline: Pipeline,
  { cursor = '1:0:0', lateByMs }: ChangeQuery,
): Promise<ChangePage> {
  if (!CURSOR.test(cursor)) throw new RangeError(`${cursor} is not a cursor of usage changes`);
  const [, afterBatch = 0, afterVoid = 0, afterReplay = 0, afterLoss = 0] = cursor
    .split(':')
    .map(Number);
  const through = Math.max(afterBatch, await pipeline.storedThrough());
  // Batches past one that is stuck are reported too, and again each time until it is stored.
  const late = await clickhouse.query<ChangeRow>(
    `SELECT environment_id, external_customer_id, min(${TIMESTAMP_MS}) AS earliest,
       max(${TIMESTAMP_MS}) AS latest
     FROM events WHERE sequence >= ${firstSequenceOf(afterBatch + 1)}
       AND toUnixTimestamp64Milli(received_at) - ${TIMESTAMP_MS} >= ${literal(lateByMs)}
     GROUP BY environment_id, external_customer_id`,
  );
  // Before the counters: a repair has raised them by the time that the store is whole again.
  await pipeline.rowCounts.assertWhole();
  const [{ replays, losses } = { replays: 0, losses: 0 }] = await database.query<
    Record<'replays' | 'losses', number>
  >(
    `SELECT replays, (SELECT count(*) FROM accepted_losses WHERE stored_events > 0) AS losses
     FROM holdings`,
  );
  const voided = await database.query<ChangeRow & { number: number }>(
    `SELECT environment_id, external_customer_id, min(event_timestamp) AS earliest,
       max(event_timestamp) AS latest, max(number) AS number
     FROM voided_events WHERE number > $1 GROUP BY environment_id, external_customer_id`,
    [afterVoid],
  );
  const lastVoid = voided.reduce((most, row) => Math.max(most, row.number), afterVoid);
  return {
    changes: [...late, ...voided].map(toChange),
    hasReplayed: replays > afterReplay,
    hasLostEvents: losses > afterLoss,
    cursor: `2:${through}:${lastVoid}:${replays}:${losses}`,
  };
}

export async function countedEvents(
  platform: Platform,
  pipeline: Pipeline,
  query: CountedEventQuery,
): Promise<{ events: CountedEvent[]; total: number }> {
  const { rule, externalCustomerIds, receivedBefore } = query;
  const { environmentId, eventName } = rule;
  const { clickhouse, database, workers } = platformFor(platform, { lane: 'short', environmentId });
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
  await pipeline.rowCounts.assertWhole();
  const measures = await measureAll(
    workers,
    rows.map((row) => row.properties),
    [rule],
  );
  const events = rows.map((row, index) => {
    const measure = measures[index]?.[0];
    return {
      ...toStoredEvent(row),
      quantity: typeof measure === 'bigint' ? unitsToDecimal(measure) : ZERO,
    };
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
