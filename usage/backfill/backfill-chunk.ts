import { unitsToDecimal } from '../../aggregator/quantity-units.js';
import { foldMeasures, ROLLUP_COLUMNS } from '../../aggregator/rollup-sql.js';
import type { MeterRule } from '../../core/meter-rule.js';
import { formatTimestamp } from '../../core/timestamp.js';
import type { ClickHouse, Insert } from '../../platform/clickhouse/clickhouse.js';
import { insertUntilStored } from '../../platform/clickhouse/insert-until-stored.js';
import { literal } from '../../platform/clickhouse/literal.js';
import type { WorkerPool } from '../../platform/worker-pool.js';
import type { EventScan, UnparsedPage } from '../events/scan-events.js';
import { measurePage } from '../measuring/measure-aside.js';

const MEASURE_COLUMNS = [
  'rule_number',
  'external_customer_id',
  'timestamp',
  'sequence',
  'event_id',
  'quantity',
  'member',
  'backfill_chunk',
];

/** What a rule made of one page of its older events. */
export interface Chunk {
  readonly ruleNumber: number;
  readonly number: number;
  readonly eventsRead: number;
  /** Rows of `backfilled_measures`, each a line of JSON. */
  readonly rows: readonly string[];
  readonly firstCustomer: string;
  readonly lastCustomer: string;
}

/** The events that were measured without the rule. Once older batches are stored, none is added. */
export function olderEvents(rule: MeterRule): EventScan {
  const conditions = [`rule_version < ${literal(rule.number)}`];
  return { environmentId: rule.environmentId, eventName: rule.eventName, conditions };
}

export async function measureChunk(
  workers: WorkerPool,
  rule: MeterRule,
  number: number,
  page: UnparsedPage,
  signal?: AbortSignal,
): Promise<Chunk> {
  const rows: string[] = [];
  let eventsRead = 0;
  let firstCustomer: string | undefined;
  for await (const slice of measurePage(workers, page.lines, rule, { signal })) {
    eventsRead += slice.eventsRead;
    for (const {
      externalCustomerId,
      timestamp,
      sequence,
      eventId,
      units,
      member,
    } of slice.counted) {
      firstCustomer ??= externalCustomerId;
      const time = formatTimestamp(timestamp).replace('T', ' ').slice(0, -1);
      const quantity = unitsToDecimal(units);
      rows.push(
        JSON.stringify([
          rule.number,
          externalCustomerId,
          time,
          sequence,
          eventId,
          quantity,
          member,
          number,
        ]),
      );
    }
  }
  const customers = {
    firstCustomer: firstCustomer ?? '',
    lastCustomer: page.last.externalCustomerId,
  };
  return { ruleNumber: rule.number, number, eventsRead, rows, ...customers };
}

/** The chunk's measures, of which there is at least one, as a block for a table. */
export function measuresInsert(table: string, { rows }: Chunk, deduplicationToken: string): Insert {
  const data = Buffer.from(rows.join('\n'));
  return {
    table,
    columns: MEASURE_COLUMNS,
    format: 'JSONCompactEachRow',
    data,
    deduplicationToken,
  };
}

/**
 * Stores one chunk's measures and rollups once, however often it runs. Each is one block. The token
 * stops a rival that runs at the same moment, and the look first stops a retry that comes after
 * the store has forgotten the token.
 */
export async function storeChunk(clickhouse: ClickHouse, chunk: Chunk): Promise<void> {
  if (chunk.rows.length === 0) return;
  const ofChunk = `rule_number = ${literal(chunk.ruleNumber)}
    AND backfill_chunk = ${literal(chunk.number)} AND external_customer_id
      BETWEEN ${literal(chunk.firstCustomer)} AND ${literal(chunk.lastCustomer)}`;
  const store = (insert: Insert): Promise<void> =>
    insertUntilStored(clickhouse, insert, async () => {
      const rows = await clickhouse.query(`SELECT 1 FROM ${insert.table} WHERE ${ofChunk} LIMIT 1`);
      return rows.length > 0;
    });
  const deduplicationToken = `backfill-${chunk.ruleNumber}-${chunk.number}`;
  await store(measuresInsert('backfilled_measures', chunk, deduplicationToken));
  const format = 'TabSeparated';
  const data = await clickhouse.queryBytes(foldMeasures('backfilled_measures', ofChunk), format);
  await store({
    table: 'usage_rollups',
    columns: ROLLUP_COLUMNS,
    format,
    data,
    deduplicationToken,
  });
}
