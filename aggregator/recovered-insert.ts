import { setTimeout as sleep } from 'node:timers/promises';
import type { ClickHouse, Insert } from '../platform/clickhouse/clickhouse.js';
import { insertUntilStored } from '../platform/clickhouse/insert-until-stored.js';
import { literal } from '../platform/clickhouse/literal.js';
import type { EncodedBatch } from './block/encode-batch.js';
import { withoutRollups } from './block/event-columns.js';
import type { BatchAge } from './offsets/batch-journal.js';
import { foldMeasures, LIVE_MEASURES, ROLLUP_COLUMNS } from './rollup-sql.js';
import { firstSequenceOf, inBatches } from './sequence.js';

/** Lets an earlier owner's insert end, if it is only between its two tables. */
const SETTLE_MS = 2000;
/** ClickHouse remembers a table's last 10,000 tokens, which backfills use too. */
const SURELY_REMEMBERED_BATCHES = 2000;

export interface RecoveredInsert {
  readonly batchNumber: number;
  readonly encoded: EncodedBatch;
  age(): Promise<BatchAge>;
  /** Throws if this process no longer owns the batch. */
  prepare(): Promise<Insert>;
}

/**
 * Finishes an insert that an earlier attempt may have begun. Its token does that while ClickHouse
 * stays up. A crash can leave a token without its rows, or rows without their token, in either
 * table, and other partitions' batches push old tokens out. Then the tables are asked, and each is
 * given what it lacks.
 */
export async function finishInsert(clickhouse: ClickHouse, batch: RecoveredInsert): Promise<void> {
  const { batchNumber, encoded, prepare } = batch;
  const ofBatch = inBatches({ first: batchNumber, last: batchNumber });
  const rollups = rollupsOf(batch);
  const exists = async (rows: string): Promise<boolean> =>
    (await clickhouse.query(`SELECT 1 FROM ${rows} LIMIT 1`)).length > 0;
  const hasEvents = (): Promise<boolean> => exists(`events WHERE ${ofBatch}`);
  const hasRollups = async (): Promise<boolean> => rollups !== undefined && exists(rollups);
  const isWhole = async (): Promise<boolean> =>
    (await hasEvents()) && (rollups === undefined || (await hasRollups()));

  if (await isWhole()) return;
  const mayLackToken =
    (await mayHaveForgotten(clickhouse, batch)) && ((await hasEvents()) || (await hasRollups()));
  if (!mayLackToken) {
    await clickhouse.insert(await prepare());
    if (await isWhole()) return;
  }
  await sleep(SETTLE_MS);
  await insertUntilStored(clickhouse, withoutRollups(await prepare(), encoded.rows), hasEvents);
  if (rollups === undefined) return;
  const format = 'TabSeparated';
  const data = await clickhouse.queryBytes(foldMeasures(LIVE_MEASURES, ofBatch), format);
  const insert = { ...(await prepare()), table: 'usage_rollups', columns: ROLLUP_COLUMNS, data };
  await insertUntilStored(clickhouse, { ...insert, format }, hasRollups);
}

/** Uptime is read first and rounded down, so this errs only towards yes. */
async function mayHaveForgotten(clickhouse: ClickHouse, batch: RecoveredInsert): Promise<boolean> {
  const [server] = await clickhouse.query<{ uptime: number }>('SELECT uptime() AS uptime');
  const age = await batch.age();
  return Number(server?.uptime) <= age.seconds || age.batches > SURELY_REMEMBERED_BATCHES;
}

/**
 * A batch's rollups are one block, so one customer's stand for all. No later batch of theirs is
 * stored before this one. Undefined when no rule counted any of its events.
 */
function rollupsOf({ batchNumber, encoded: { activity } }: RecoveredInsert): string | undefined {
  const pair = activity.eventCounts.findIndex((count) => count > 0);
  const rule = activity.ruleNumbers[pair];
  if (rule === undefined) return undefined;
  const customer = activity.externalCustomerIds[activity.customerIndexes[pair] as number] as string;
  return `usage_rollups WHERE rule_number = ${rule} AND external_customer_id = ${literal(customer)}
    AND backfill_chunk = 0 AND last_sequence >= ${firstSequenceOf(batchNumber)}`;
}
