import { randomUUID } from 'node:crypto';
import type { Pipeline } from '../../aggregator/pipeline.js';
import { foldMeasures, LIVE_MEASURES, ROLLUP_COLUMNS } from '../../aggregator/rollup-sql.js';
import { recountBackfills, takeCensus } from '../../aggregator/row-counts/census.js';
import { inBatches } from '../../aggregator/sequence.js';
import type { MeterRule } from '../../core/meter-rule.js';
import type { ClickHouse } from '../../platform/clickhouse/clickhouse.js';
import { literal } from '../../platform/clickhouse/literal.js';
import type { TaskReporter } from '../../platform/module.js';
import { type Platform, platformFor } from '../../platform/platform.js';
import type { ConfirmLock } from '../../platform/postgres/long-lock.js';
import { measureChunk, measuresInsert, olderEvents } from '../backfill/backfill-chunk.js';
import { backfilledRules, unfinishedRules } from '../backfill/backfill-store.js';
import type { Backfills } from '../backfill/backfills.js';
import { scanPages } from '../events/scan-events.js';
import { customerSlices, SLICE_SETTINGS } from './customer-slices.js';

const TABLES = ['backfilled_measures', 'usage_rollups'];
/** Once a round of catching up is this short, the last is done in a pause. */
const SHORT_ROUND_MS = 500;
const MOST_ROUNDS = 10;

/**
 * Fills the twin tables while events go on being stored, and pauses only to add the last of them
 * and swap the twins in. Cut off at any point, it leaves reads as they were.
 */
export class Rebuild {
  readonly #platform: Platform;
  readonly #pipeline: Pipeline;
  readonly #backfills: Backfills;
  readonly #reporter: TaskReporter;
  readonly #remeasured = new Set<number>();
  /** The twins hold every batch up to this one. */
  #through = 0;

  constructor(
    platform: Platform,
    pipeline: Pipeline,
    backfills: Backfills,
    reporter: TaskReporter,
  ) {
    this.#platform = platform;
    this.#pipeline = pipeline;
    this.#backfills = backfills;
    this.#reporter = reporter;
  }

  /** `confirmAlone` shows that no other rebuild can have touched the twins. */
  async run(confirmAlone: ConfirmLock): Promise<void> {
    const { clickhouse } = this.#platform;
    await emptyTwins(clickhouse);
    this.#through = await this.#pipeline.storedThrough();
    const stored = inBatches({ first: 0, last: this.#through });
    const slices = await customerSlices(clickhouse);
    for (const [index, slice] of slices.entries()) {
      await addRollups(clickhouse, LIVE_MEASURES, `${slice} AND ${stored}`);
      this.#reporter.progress('Groups of customers rolled up', index + 1, slices.length);
    }
    for (let round = 1; ; round++) {
      const began = performance.now();
      await this.#remeasureBackfills();
      await this.#addNewBatches(clickhouse);
      if (performance.now() - began > SHORT_ROUND_MS && round < MOST_ROUNDS) continue;
      const isSwapped = await this.#pipeline.whilePaused((confirmPause) =>
        this.#swap(() => Promise.all([confirmAlone(), confirmPause()])),
      );
      if (isSwapped) break;
    }
    await emptyTwins(clickhouse);
  }

  async #addNewBatches(clickhouse: ClickHouse): Promise<void> {
    const batches = { first: this.#through + 1, last: await this.#pipeline.storedThrough() };
    if (batches.last < batches.first) return;
    await addRollups(clickhouse, LIVE_MEASURES, inBatches(batches));
    this.#through = batches.last;
  }

  async #remeasureBackfills(): Promise<void> {
    const { database } = this.#platform;
    await this.#backfills.finish(await unfinishedRules(database), Number.POSITIVE_INFINITY);
    const rules = await this.#leftToRemeasure();
    for (const [index, rule] of rules.entries()) {
      await remeasure(this.#platform, rule);
      this.#remeasured.add(rule.number);
      this.#reporter.progress('Meters that counted older events', index + 1, rules.length);
    }
  }

  async #leftToRemeasure(): Promise<MeterRule[]> {
    const rules = await backfilledRules(this.#platform.database);
    return rules.filter((rule) => !this.#remeasured.has(rule.number));
  }

  /** False if a meter has come meanwhile, whose backfill must not be done in the pause. */
  #swap(confirmLocks: ConfirmLock): Promise<boolean> {
    // Nothing is stored meanwhile, so these must not wait behind long queries.
    const { clickhouse, database } = platformFor(this.#platform, { lane: 'short' });
    return database.transaction(async (transaction) => {
      // No meter can be added now, so no backfill writes to a table that is about to be replaced.
      await transaction.query('SELECT FROM rule_book FOR SHARE');
      const unfinished = [...(await unfinishedRules(database)), ...(await this.#leftToRemeasure())];
      if (unfinished.length > 0) return false;
      await this.#addNewBatches(clickhouse);
      await this.#pipeline.rowCounts.assertEventsWhole();
      await confirmLocks();
      for (const table of TABLES) await swapIn(clickhouse, table);
      return true;
    });
  }
}

/** Expects from now on what the rebuilt tables hold, and lets reads and billing go on. */
export async function endRebuild(platform: Platform): Promise<void> {
  await recountBackfills(platform, platform.database);
  await takeCensus(platform, 'measures');
  await platform.database.query('UPDATE holdings SET is_repairing = false, replays = replays + 1');
}

/** Newer servers refuse to replace a partition with nothing. */
async function swapIn(clickhouse: ClickHouse, table: string): Promise<void> {
  const rows = await clickhouse.query(`SELECT 1 FROM ${table}_rebuilt LIMIT 1`);
  const change =
    rows.length > 0 ? `REPLACE PARTITION tuple() FROM ${table}_rebuilt` : 'DROP PARTITION tuple()';
  await clickhouse.command(`ALTER TABLE ${table} ${change}`, { alter_sync: 2 });
}

async function remeasure({ clickhouse, workers }: Platform, rule: MeterRule): Promise<void> {
  const table = 'backfilled_measures_rebuilt';
  let number = 0;
  for await (const page of scanPages(clickhouse, olderEvents(rule))) {
    const chunk = await measureChunk(workers, rule, ++number, page);
    if (chunk.rows.length > 0) await clickhouse.insert(measuresInsert(table, chunk, randomUUID()));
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
