import { currentRuleVersion } from '../../../catalog/meters/rule-book.js';
import { DAY_MS } from '../../../core/clock.js';
import { type Decimal, ZERO } from '../../../core/decimal.js';
import type { MeterRule } from '../../../core/meter-rule.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import type { ClickHouse } from '../../../platform/clickhouse/clickhouse.js';
import { literal } from '../../../platform/clickhouse/literal.js';
import type { Audit } from '../../../platform/module.js';
import type { Platform } from '../../../platform/platform.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { measureChunk, olderEvents } from '../backfill/backfill-chunk.js';
import { backfilledRules, unfinishedRules } from '../backfill/backfill-store.js';
import { scanPages } from '../events/scan-events.js';
import {
  foldMeasures,
  LIVE_MEASURES,
  ROLLUP_COLUMNS,
  ROLLUP_FIGURES,
  ROLLUP_KEY,
} from '../rollup-sql.js';
import { customerSlices, SLICE_SETTINGS } from './customer-slices.js';

/** For each slice of customers and kind of fault. */
const MOST_NAMED = 1000;
/** Within any duplicate window, whatever it was set to at the time. */
const SURELY_DUPLICATE_MS = DAY_MS;

interface RollupDifference {
  readonly rule_number: number;
  readonly external_customer_id: string;
  readonly hour_seconds: number;
  readonly member: string;
  readonly stored: string[];
  readonly computed: string[];
}

export function usageAudit(platform: Platform, pipeline: Pipeline): Audit {
  const { clickhouse, database } = platform;
  return {
    name: 'usage',
    async *run(): AsyncIterable<string> {
      for (const slice of await customerSlices(clickhouse)) {
        yield* await duplicateEvents(clickhouse, slice);
        // A batch reaches the events a moment before the rollups, so look again at a standstill.
        if ((await rollupDifferences(platform, slice)).length === 0) continue;
        const differences = await pipeline.whilePaused(() => rollupDifferences(platform, slice));
        yield* await describeDifferences(platform, differences);
      }
      for (const rule of await backfilledRules(database))
        yield* backfillDifferences(clickhouse, rule);
    },
  };
}

async function rollupDifferences(
  { clickhouse, database }: Platform,
  slice: string,
): Promise<RollupDifference[]> {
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
     ORDER BY ${ROLLUP_KEY.join()} LIMIT ${MOST_NAMED}`,
    SLICE_SETTINGS,
  );
}

async function describeDifferences(
  { database }: Platform,
  differences: readonly RollupDifference[],
): Promise<string[]> {
  const rules = await database.query<Pick<MeterRule, 'number' | 'environmentId' | 'eventName'>>(
    `SELECT number, environment_id AS "environmentId", definition ->> 'eventName' AS "eventName"
     FROM meter_rules WHERE number = ANY($1)`,
    [differences.map((difference) => difference.rule_number)],
  );
  const lines = differences.map(({ rule_number: number, member, stored, computed, ...key }) => {
    const rule = rules.find((each) => each.number === number);
    const figures = ROLLUP_FIGURES.flatMap(({ name }, index) =>
      stored[index] === computed[index] ? [] : `${name} ${stored[index]}, not ${computed[index]}`,
    );
    return (
      `${rule ? describeRule(rule) : `Unknown rule ${number}`}, ` +
      `customer ${JSON.stringify(key.external_customer_id)}, ` +
      `hour ${formatTimestamp(key.hour_seconds * 1000)}` +
      `${member && `, value ${JSON.stringify(member)}`}: the rollup has ${figures.slice(0, 2).join('; ')}`
    );
  });
  return withOverflowNote(lines);
}

async function duplicateEvents(clickhouse: ClickHouse, slice: string): Promise<string[]> {
  const rows = await clickhouse.query<{ identity: string[]; copies: string }>(
    `SELECT [toString(environment_id), external_customer_id, toString(event_name), event_id] AS identity,
       count() AS copies
     FROM events WHERE ${slice} AND identity_hash IN (
       SELECT identity_hash FROM events WHERE ${slice} GROUP BY identity_hash HAVING count() > 1)
     GROUP BY identity
     HAVING arrayExists(gap -> gap < ${SURELY_DUPLICATE_MS},
       arrayPopFront(arrayDifference(arraySort(groupArray(toUnixTimestamp64Milli(received_at))))))
     ORDER BY identity LIMIT ${MOST_NAMED}`,
    SLICE_SETTINGS,
  );
  return withOverflowNote(
    rows.map(({ identity: [environment, ...names], copies }) => {
      const [customer, name, id] = names.map((text) => JSON.stringify(text));
      return `Event ${id} (${name} in ${environment}) of customer ${customer} is stored ${copies} times`;
    }),
  );
}

/** Measures a rule's older events again, and holds each customer's sum against what is stored. */
async function* backfillDifferences(
  clickhouse: ClickHouse,
  rule: MeterRule,
): AsyncIterable<string> {
  const computed = new Map<string, { events: number; total: Decimal }>();
  for await (const events of scanPages(clickhouse, olderEvents(rule))) {
    for (const { external_customer_id: customer, quantity } of measureChunk(rule, 0, events)) {
      const sum = computed.get(customer) ?? { events: 0, total: ZERO };
      computed.set(customer, { events: sum.events + 1, total: sum.total.plus(quantity) });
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

function describeRule(rule: Pick<MeterRule, 'number' | 'environmentId' | 'eventName'>): string {
  return `Meter rule ${rule.number} (${JSON.stringify(rule.eventName)} in ${rule.environmentId})`;
}

function withOverflowNote(lines: string[]): string[] {
  return lines.length < MOST_NAMED ? lines : [...lines, 'More of this kind are not listed'];
}
