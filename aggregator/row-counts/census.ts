import type { Instant } from '../../core/clock.js';
import type { ClickHouse } from '../../platform/clickhouse/clickhouse.js';
import { literal } from '../../platform/clickhouse/literal.js';
import type { Platform } from '../../platform/platform.js';
import { ARRAY, INTEGER, JSON_VALUE, named, nullable } from '../../platform/postgres/columns.js';
import type { Sql } from '../../platform/postgres/database.js';
import { RowMapping } from '../../platform/postgres/row-mapping.js';
import { BATCH_OF_ROW, firstSequenceOf } from '../sequence.js';

/** Rows of `events` that arrived in one month, as yyyymm, and the measures on them. */
export interface MonthCount {
  readonly month: number;
  readonly events: number;
  readonly measures: number;
  /** Named as its column is, since it travels as JSON. */
  readonly last_arrival: Instant;
}

/** Which of the expected counts may fall to what is there. All of them may rise. */
export type Lowering = 'nothing' | 'measures' | 'all';

interface Expectation {
  readonly revision: number;
  readonly lastBatch: number;
  readonly pending: number[];
  readonly months: MonthCount[] | null;
}

const expectationRows = new RowMapping<Expectation>({
  revision: INTEGER,
  lastBatch: named('last_number', INTEGER),
  pending: ARRAY,
  months: nullable(JSON_VALUE),
});

export function monthOf(instant: number): number {
  const date = new Date(instant);
  return date.getUTCFullYear() * 100 + date.getUTCMonth() + 1;
}

export async function countRows(clickhouse: ClickHouse, condition: string): Promise<MonthCount[]> {
  const rows = await clickhouse.query<Record<keyof MonthCount, string>>(
    `SELECT _partition_id AS month, count() AS events, sum(length(rule_numbers)) AS measures,
       toUnixTimestamp64Milli(max(received_at)) AS last_arrival
     FROM events WHERE ${condition} GROUP BY month`,
  );
  return rows.map((row) => ({
    month: Number(row.month),
    events: Number(row.events),
    measures: Number(row.measures),
    last_arrival: Number(row.last_arrival),
  }));
}

/** A statement that adds the MonthCounts in a JSON parameter, if the query `guard` has a row. */
export function addToMonthCounts(parameter: string, guard: string, lowersArrival = false): string {
  const arrivals = lowersArrival ? '' : ', held.last_arrival';
  return `INSERT INTO held_months AS held
    SELECT added.* FROM json_populate_recordset(NULL::held_months, ${parameter}) AS added, ${guard}
    ORDER BY month
    ON CONFLICT (month) DO UPDATE SET
      events = held.events + excluded.events, measures = held.measures + excluded.measures,
      last_arrival = greatest(excluded.last_arrival${arrivals})`;
}

/**
 * Counts the rows of all finished batches, and expects those from now on that no batch has added:
 * an earlier release's, a replay's, and those that a restored PostgreSQL has not heard of. Batches
 * may be stored meanwhile.
 */
export async function takeCensus(platform: Platform, lowers: Lowering = 'nothing'): Promise<void> {
  const { database, clickhouse } = platform;
  for (;;) {
    const { revision, lastBatch, pending, months } = await readExpectation(database);
    if (revision === 0) await recountBackfills(platform, database);
    const found = await countRows(
      clickhouse,
      `sequence < ${firstSequenceOf(lastBatch + 1)} AND ${BATCH_OF_ROW} NOT IN ${literal([0, ...pending])}`,
    );
    const changes = differences(found, months ?? [], lowers);
    if (changes.length === 0 && revision > 0) return;
    const revised = await database.query(
      `WITH revised AS (
         UPDATE holdings SET revision = revision + 1 WHERE revision = $1 RETURNING revision
       ), added AS (${addToMonthCounts('$2', 'revised', lowers === 'all')})
       SELECT FROM revised`,
      [revision, JSON.stringify(changes)],
    );
    // Whoever came between has adopted the same rows, but has lowered nothing.
    if (revised.length > 0 || lowers === 'nothing') return;
  }
}

export async function hasTakenCensus(sql: Sql): Promise<boolean> {
  return (await sql.query('SELECT FROM holdings WHERE revision > 0')).length > 0;
}

/** Events that a replay brings back are measured on arrival, and leave a backfill fewer rows. */
export async function recountBackfills({ clickhouse }: Platform, sql: Sql): Promise<void> {
  const completed = await sql.query<{ number: number }>(
    'SELECT rule_number AS number FROM meter_backfills WHERE completed AND events_counted > 0',
  );
  if (completed.length === 0) return;
  const rows = await clickhouse.query<{ number: number; measures: string }>(
    'SELECT rule_number AS number, count() AS measures FROM backfilled_measures GROUP BY number',
  );
  const stored = new Map(rows.map(({ number, measures }) => [number, Number(measures)]));
  await sql.query(
    `UPDATE meter_backfills SET events_counted = held
     FROM unnest($1::integer[], $2::bigint[]) AS found (number, held)
     WHERE rule_number = number AND events_counted > held`,
    [completed.map(({ number }) => number), completed.map(({ number }) => stored.get(number) ?? 0)],
  );
}

async function readExpectation(sql: Sql): Promise<Expectation> {
  const [expectation] = await expectationRows.query(
    sql,
    `SELECT revision, last_number, array(SELECT number FROM pending_batches) AS pending,
       (SELECT json_agg(held_months) FROM held_months) AS months
     FROM holdings, batch_counter`,
  );
  return expectation as Expectation;
}

function differences(
  found: readonly MonthCount[],
  expected: readonly MonthCount[],
  lowers: Lowering,
): MonthCount[] {
  const months = new Set([...found, ...expected].map(({ month }) => month));
  return [...months].flatMap((month) => {
    const [is, was] = [found, expected].map((counts) =>
      counts.find((each) => each.month === month),
    );
    const change = (field: keyof MonthCount, mayFall: boolean): number =>
      Math.max((is?.[field] ?? 0) - (was?.[field] ?? 0), mayFall ? Number.NEGATIVE_INFINITY : 0);
    const events = change('events', lowers === 'all');
    const measures = change('measures', lowers !== 'nothing');
    const isSame = events === 0 && measures === 0 && change('last_arrival', lowers === 'all') === 0;
    return isSame ? [] : { month, events, measures, last_arrival: is?.last_arrival ?? 0 };
  });
}
