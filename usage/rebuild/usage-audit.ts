import type { Pipeline } from '../../aggregator/pipeline.js';
import { unitsToDecimal } from '../../aggregator/quantity-units.js';
import {
  foldMeasures,
  LIVE_MEASURES,
  ROLLUP_COLUMNS,
  ROLLUP_FIGURES,
  ROLLUP_KEY,
} from '../../aggregator/rollup-sql.js';
import { describeMissing } from '../../aggregator/row-counts/row-counts.js';
import { currentRuleVersion, ruleTable, toRule } from '../../catalog/meters/rule-set.js';
import { type Decimal, ZERO } from '../../core/decimal.js';
import type { MeterRule } from '../../core/meter-rule.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { literal } from '../../platform/clickhouse/literal.js';
import type { Audit } from '../../platform/module.js';
import { type Platform, platformFor } from '../../platform/platform.js';
import { olderEvents } from '../backfill/backfill-chunk.js';
import { backfilledRules, unfinishedRules } from '../backfill/backfill-store.js';
import { scanPages } from '../events/scan-events.js';
import { measurePage } from '../measuring/measure-aside.js';
import { customerSlices, SLICE_SETTINGS } from './customer-slices.js';
import { describeRule, MOST_NAMED, withOverflowNote } from './describe.js';

/** Rollups that differ at a first look, which under load are those of the batches in flight. */
const MOST_SUSPECTS = 20_000;

interface RollupDifference {
  readonly rule_number: number;
  readonly external_customer_id: string;
  readonly hour_seconds: number;
  readonly member: string;
  readonly stored: string[];
  readonly computed: string[];
}

export function usageAudit(platform: Platform, pipeline: Pipeline): Audit {
  async function* differences(): AsyncIterable<string> {
    for (const slice of await customerSlices(platform.clickhouse)) {
      const suspects = await rollupDifferences(platform, slice);
      if (suspects.length === 0) continue;
      // A batch reaches the events a moment before the rollups, so look again at a standstill.
      const customers = literal([...new Set(suspects.map((each) => each.external_customer_id))]);
      const hours = literal([...new Set(suspects.map((each) => each.hour_seconds))]);
      const confirmed = await pipeline.whilePaused(() =>
        suspects.length < MOST_SUSPECTS
          ? rollupDifferences(
              platformFor(platform, { lane: 'short' }),
              `external_customer_id IN ${customers}`,
              hours,
            )
          : rollupDifferences(platform, slice),
      );
      yield* await describeDifferences(platform, confirmed.slice(0, MOST_NAMED));
    }
    for (const rule of await backfilledRules(platform.database)) {
      yield* backfillDifferences(platform, rule);
    }
  }
  return {
    name: 'usage',
    repair: '`meterline replay` rebuilds the rollups from the events',
    async *run(): AsyncIterable<string> {
      let isClean = true;
      for await (const difference of differences()) {
        isClean = false;
        yield difference;
      }
      pipeline.rowCounts.recountNext();
      const shortfall = await pipeline.rowCounts.shortfall();
      if (isClean && shortfall?.events.size === 0 && !shortfall.isRepairing)
        yield describeMissing(shortfall);
    },
  };
}

async function rollupDifferences(
  { clickhouse, database }: Platform,
  customers: string,
  hours?: string,
): Promise<RollupDifference[]> {
  const slice = hours === undefined ? customers : `${customers} AND toUInt32(hour) IN ${hours}`;
  const newest = await currentRuleVersion(database);
  const busy = [0, ...(await unfinishedRules(database)).map((rule) => rule.number)];
  const settled = `${slice}
    AND (backfill_chunk = 0 OR (rule_number <= ${newest} AND rule_number NOT IN ${literal(busy)}))`;
  const figures = (isStored: number): string =>
    ROLLUP_FIGURES.map(
      ({ name, merge }) => `toString(${merge}If(${name}, is_stored = ${isStored}))`,
    ).join();
  return clickhouse.query<RollupDifference>(
    `SELECT rule_number, external_customer_id, toUInt32(hour) AS hour_seconds, member,
       [${figures(1)}] AS stored, [${figures(0)}] AS computed
     FROM (
       SELECT 1 AS is_stored, ${ROLLUP_COLUMNS.join()} FROM usage_rollups WHERE ${settled}
       UNION ALL SELECT 0, * FROM (${foldMeasures(LIVE_MEASURES, slice)})
       UNION ALL SELECT 0, * FROM (${foldMeasures('backfilled_measures', settled)})
     )
     GROUP BY ${ROLLUP_KEY.join()} HAVING stored != computed
     ORDER BY ${ROLLUP_KEY.join()} LIMIT ${MOST_SUSPECTS}`,
    SLICE_SETTINGS,
  );
}

async function describeDifferences(
  { database }: Platform,
  differences: readonly RollupDifference[],
): Promise<string[]> {
  const rules = await ruleTable.query(
    database,
    'SELECT * FROM meter_rules WHERE number = ANY($1)',
    [differences.map((difference) => difference.rule_number)],
  );
  const lines = differences.map(({ rule_number: number, member, stored, computed, ...key }) => {
    const rule = rules.find((each) => each.number === number);
    const figures = ROLLUP_FIGURES.flatMap(({ name }, index) =>
      stored[index] === computed[index] ? [] : `${name} ${stored[index]}, not ${computed[index]}`,
    );
    return (
      `${rule ? describeRule(toRule(rule)) : `Unknown rule ${number}`}, ` +
      `customer ${JSON.stringify(key.external_customer_id)}, ` +
      `hour ${formatTimestamp(key.hour_seconds * 1000)}` +
      `${member && `, value ${JSON.stringify(member)}`}: the rollup has ${figures.slice(0, 2).join('; ')}`
    );
  });
  return withOverflowNote(lines);
}

/** Measures a rule's older events again, and holds each customer's sum against what is stored. */
async function* backfillDifferences(
  { clickhouse, workers }: Platform,
  rule: MeterRule,
): AsyncIterable<string> {
  const computed = new Map<string, { events: number; total: Decimal }>();
  for await (const { lines } of scanPages(clickhouse, olderEvents(rule))) {
    for await (const { counted } of measurePage(workers, lines, rule)) {
      for (const { externalCustomerId: customer, units } of counted) {
        const sum = computed.get(customer) ?? { events: 0, total: ZERO };
        computed.set(customer, {
          events: sum.events + 1,
          total: sum.total.plus(unitsToDecimal(units)),
        });
      }
    }
  }
  const rows = await clickhouse.query<{ customer: string; events: string; total: string }>(
    `SELECT external_customer_id AS customer, count() AS events,
       toString(sum(toDecimal256(quantity, 12))) AS total
     FROM backfilled_measures WHERE rule_number = ${literal(rule.number)} GROUP BY customer`,
  );
  const stored = new Map(rows.map((row) => [row.customer, row]));
  for (const customer of new Set([...stored.keys(), ...computed.keys()])) {
    const [has, should] = [stored, computed].map((sums) => {
      const { events = 0, total = 0 } = sums.get(customer) ?? {};
      return `${events} events that add up to ${total}`;
    });
    if (has === should) continue;
    yield `${describeRule(rule)}, customer ${JSON.stringify(customer)}: the backfill has ${has}, not ${should}`;
  }
}
