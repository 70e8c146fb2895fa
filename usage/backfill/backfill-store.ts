import { ruleTable, toRule } from '../../catalog/meters/rule-set.js';
import type { MeterRule } from '../../core/meter-rule.js';
import { BOOLEAN, INTEGER, JSON_VALUE, named, nullable } from '../../platform/postgres/columns.js';
import type { Sql } from '../../platform/postgres/database.js';
import { RowMapping } from '../../platform/postgres/row-mapping.js';
import type { ScanPosition } from '../events/scan-events.js';

const CLAIM = "now() + interval '10 seconds'";

export interface Backfill {
  readonly ruleNumber: number;
  readonly eventsTotal: number;
  readonly eventsRead: number;
  readonly eventsCounted: number;
  readonly chunksDone: number;
  readonly position: ScanPosition | null;
  readonly completed: boolean;
}

const backfillRows = new RowMapping<Backfill>({
  ruleNumber: INTEGER,
  eventsTotal: INTEGER,
  eventsRead: INTEGER,
  eventsCounted: INTEGER,
  chunksDone: INTEGER,
  position: named('scan_position', nullable(JSON_VALUE)),
  completed: BOOLEAN,
});

/** Those that have begun. */
export function loadBackfills(sql: Sql, ruleNumbers: readonly number[]): Promise<Backfill[]> {
  return backfillRows.query(sql, 'SELECT * FROM meter_backfills WHERE rule_number = ANY($1)', [
    ruleNumbers,
  ]);
}

export function unfinishedRules(sql: Sql): Promise<MeterRule[]> {
  return rulesWhere(sql, 'completed IS NOT TRUE');
}

export function unfinishedLiveRules(sql: Sql): Promise<MeterRule[]> {
  return rulesWhere(sql, 'completed IS NOT TRUE AND retired_version IS NULL');
}

/** The rules whose backfill is complete and had events to read. */
export function backfilledRules(sql: Sql): Promise<MeterRule[]> {
  return rulesWhere(sql, 'completed AND events_total > 0');
}

/** A backfill with nothing to read is complete from the start. */
export async function beginBackfills(sql: Sql, totals: ReadonlyMap<number, number>): Promise<void> {
  await sql.query(
    `INSERT INTO meter_backfills (rule_number, events_total, completed)
     SELECT number, total, total = 0 FROM unnest($1::integer[], $2::bigint[]) AS new (number, total)
     ORDER BY number ON CONFLICT DO NOTHING`,
    [[...totals.keys()], [...totals.values()]],
  );
}

/** False when another process has worked on it in the last few seconds. */
export async function claimBackfill(sql: Sql, ruleNumber: number): Promise<boolean> {
  const rows = await sql.query(
    `UPDATE meter_backfills SET claimed_until = ${CLAIM}
     WHERE rule_number = $1 AND NOT completed AND claimed_until < now() RETURNING 1`,
    [ruleNumber],
  );
  return rows.length > 0;
}

export async function releaseBackfill(sql: Sql, ruleNumber: number): Promise<void> {
  await sql.query(`UPDATE meter_backfills SET claimed_until = '-infinity' WHERE rule_number = $1`, [
    ruleNumber,
  ]);
}

/** Moves on by one chunk, unless a rival has done so. */
export async function saveChunk(sql: Sql, next: Backfill): Promise<void> {
  await sql.query(
    `UPDATE meter_backfills SET chunks_done = $2, events_read = $3, events_counted = $4,
       scan_position = $5, completed = $6, claimed_until = ${CLAIM}
     WHERE rule_number = $1 AND chunks_done = $2 - 1`,
    [
      next.ruleNumber,
      next.chunksDone,
      next.eventsRead,
      next.eventsCounted,
      JSON.stringify(next.position),
      next.completed,
    ],
  );
}

async function rulesWhere(sql: Sql, condition: string): Promise<MeterRule[]> {
  const stored = await ruleTable.query(
    sql,
    `SELECT meter_rules.* FROM meter_rules LEFT JOIN meter_backfills ON rule_number = number
     WHERE ${condition} ORDER BY number`,
  );
  return stored.map(toRule);
}
