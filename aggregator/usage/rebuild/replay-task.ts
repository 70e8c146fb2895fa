import { randomUUID } from 'node:crypto';
import type { MeterRule } from '../../../core/meter-rule.js';
import type { ClickHouse } from '../../../platform/clickhouse/clickhouse.js';
import { literal } from '../../../platform/clickhouse/literal.js';
import type { OperatorTask, TaskReporter } from '../../../platform/module.js';
import type { Platform } from '../../../platform/platform.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { measureChunk, measuresInsert, olderEvents } from '../backfill/backfill-chunk.js';
import { backfilledRules, unfinishedRules } from '../backfill/backfill-store.js';
import type { Backfills } from '../backfill/backfills.js';
import { scanPages } from '../events/scan-events.js';
import { foldMeasures, LIVE_MEASURES, ROLLUP_COLUMNS } from '../rollup-sql.js';
import { customerSlices, SLICE_SETTINGS } from './customer-slices.js';

const TABLES = ['backfilled_measures', 'usage_rollups'];

export function replayTask(
  platform: Platform,
  pipeline: Pipeline,
  backfills: Backfills,
): OperatorTask {
  return {
    name: 'replay',
    async run({ fromLog }, reporter): Promise<number> {
      // Restored events pass through the view again, so the rollups are rebuilt after them.
      if (fromLog === true) await pipeline.replayLog(reporter);
      await pipeline.whilePaused(() => rebuild(platform, backfills, reporter));
      reporter.line('The rollups are rebuilt from the events');
      return 0;
    },
  };
}

/** Fills the twin tables and swaps them in. Cut off at any point, it leaves reads as they were. */
async function rebuild(
  { clickhouse, database }: Platform,
  backfills: Backfills,
  reporter: TaskReporter,
): Promise<void> {
  await emptyTwins(clickhouse);
  const slices = await customerSlices(clickhouse);
  for (const [index, slice] of slices.entries()) {
    await addRollups(clickhouse, LIVE_MEASURES, slice);
    reporter.progress('Groups of customers rolled up', index + 1, slices.length);
  }
  const remeasured = new Set<number>();
  const remeasureRest = async (): Promise<void> => {
    await backfills.finish(await unfinishedRules(database), Number.POSITIVE_INFINITY);
    const rules = (await backfilledRules(database)).filter((rule) => !remeasured.has(rule.number));
    for (const [index, rule] of rules.entries()) {
      await remeasure(clickhouse, rule);
      remeasured.add(rule.number);
      reporter.progress('Meters that counted older events', index + 1, rules.length);
    }
  };
  await remeasureRest();
  await database.transaction(async (transaction) => {
    // No meter can be added now, so no backfill writes to a table that is about to be replaced.
    await transaction.query('SELECT FROM rule_book FOR SHARE');
    await remeasureRest();
    for (const table of TABLES) await swapIn(clickhouse, table);
  });
  await emptyTwins(clickhouse);
}

/** Newer servers refuse to replace a partition with nothing. */
async function swapIn(clickhouse: ClickHouse, table: string): Promise<void> {
  const rows = await clickhouse.query(`SELECT 1 FROM ${table}_rebuilt LIMIT 1`);
  const change =
    rows.length > 0 ? `REPLACE PARTITION tuple() FROM ${table}_rebuilt` : 'DROP PARTITION tuple()';
  await clickhouse.command(`ALTER TABLE ${table} ${change}`, { alter_sync: 2 });
}

async function remeasure(clickhouse: ClickHouse, rule: MeterRule): Promise<void> {
  const table = 'backfilled_measures_rebuilt';
  let chunk = 0;
  for await (const events of scanPages(clickhouse, olderEvents(rule))) {
    const measures = measureChunk(rule, ++chunk, events);
    if (measures.length > 0) await clickhouse.insert(measuresInsert(table, measures, randomUUID()));
  }
  await addRollups(clickhouse, table, `rule_number = ${literal(rule.number)}`);
}

function addRollups(clickhouse: ClickHouse, measures: string, condition: string): Promise<void> {
  return clickhouse.command(
    `INSERT INTO usage_rollups_rebuilt (${ROLLUP_COLUMNS.join(', ')})
     ${foldMeasures(measures, condition)}`,
    { ...SLICE_SETTINGS, insert_deduplicate: 0 },
  );
}

async function emptyTwins(clickhouse: ClickHouse): Promise<void> {
  for (const table of TABLES) await clickhouse.command(`TRUNCATE TABLE ${table}_rebuilt`);
}
