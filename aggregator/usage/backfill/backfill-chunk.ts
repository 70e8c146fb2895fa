import type { MeterRule } from '../../../core/meter-rule.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import type { ClickHouse, Insert } from '../../../platform/clickhouse/clickhouse.js';
import { insertUntilStored } from '../../../platform/clickhouse/insert-until-stored.js';
import { literal } from '../../../platform/clickhouse/literal.js';
import { measureEvent } from '../../pipeline/measure-event.js';
import type { EventScan } from '../events/scan-events.js';
import type { StoredEvent } from '../events/stored-event.js';
import { foldMeasures, ROLLUP_COLUMNS } from '../rollup-sql.js';

/** A row of `backfilled_measures`. */
export interface BackfilledMeasure {
  readonly rule_number: number;
  readonly external_customer_id: string;
  readonly timestamp: string;
  readonly sequence: string;
  readonly event_id: string;
  readonly quantity: string;
  readonly member: string;
  readonly backfill_chunk: number;
}

/** The events that were measured without the rule. Once older batches are stored, none is added. */
export function olderEvents(rule: MeterRule): EventScan {
  const conditions = [`rule_version < ${literal(rule.number)}`];
  return { environmentId: rule.environmentId, eventName: rule.eventName, conditions };
}

export function measureChunk(
  rule: MeterRule,
  chunk: number,
  events: readonly StoredEvent[],
): BackfilledMeasure[] {
  return events.flatMap((event) => {
    const measurement = measureEvent(rule, event.properties);
    if (!measurement.counted) return [];
    return {
      rule_number: rule.number,
      external_customer_id: event.externalCustomerId,
      timestamp: formatTimestamp(event.timestamp).replace('T', ' ').slice(0, -1),
      sequence: event.sequence,
      event_id: event.eventId,
      quantity: measurement.quantity.toString(),
      member: measurement.member,
      backfill_chunk: chunk,
    };
  });
}

/** The measures, of which there is at least one, as a block for a table. */
export function measuresInsert(
  table: string,
  measures: readonly BackfilledMeasure[],
  deduplicationToken: string,
): Insert {
  const data = Buffer.from(measures.map((measure) => JSON.stringify(measure)).join('\n'));
  const columns = Object.keys(measures[0] ?? {});
  return { table, columns, format: 'JSONEachRow', data, deduplicationToken };
}

/**
 * Stores one chunk's measures and rollups once, however often it runs. Each is one block. The token
 * stops a rival that runs at the same moment, and the look first stops a retry that comes after
 * the store has forgotten the token.
 */
export async function storeChunk(
  clickhouse: ClickHouse,
  measures: readonly BackfilledMeasure[],
): Promise<void> {
  const [first, last] = [measures[0], measures.at(-1)];
  if (first === undefined || last === undefined) return;
  const ofChunk = `rule_number = ${literal(first.rule_number)}
    AND backfill_chunk = ${literal(first.backfill_chunk)} AND external_customer_id
      BETWEEN ${literal(first.external_customer_id)} AND ${literal(last.external_customer_id)}`;
  const store = (insert: Insert): Promise<void> =>
    insertUntilStored(clickhouse, insert, async () => {
      const rows = await clickhouse.query(`SELECT 1 FROM ${insert.table} WHERE ${ofChunk} LIMIT 1`);
      return rows.length > 0;
    });
  const deduplicationToken = `backfill-${first.rule_number}-${first.backfill_chunk}`;
  await store(measuresInsert('backfilled_measures', measures, deduplicationToken));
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
