import type { ClickHouse, ClickHouseSettings } from '../../platform/clickhouse/clickhouse.js';
import { literal } from '../../platform/clickhouse/literal.js';

const SLICE_EVENTS = 2_000_000;

/** One customer can be larger than any slice, so grouping spills to disk. */
export const SLICE_SETTINGS: ClickHouseSettings = {
  max_bytes_before_external_group_by: 256 * 1024 * 1024,
};

/** SQL conditions that share out every possible customer, each with about as many events. */
export async function customerSlices(clickhouse: ClickHouse): Promise<string[]> {
  const rows = await clickhouse.query<{ first: string }>(
    `SELECT min(external_customer_id) AS first FROM (
       SELECT external_customer_id,
         intDiv(sum(count()) OVER (ORDER BY external_customer_id), ${SLICE_EVENTS}) AS slice
       FROM events GROUP BY external_customer_id
     ) GROUP BY slice ORDER BY first`,
    SLICE_SETTINGS,
  );
  const starts = ['', ...rows.slice(1).map((row) => row.first)];
  return starts.map((start, index) => {
    const end = starts[index + 1];
    const before = end === undefined ? '' : ` AND external_customer_id < ${literal(end)}`;
    return `external_customer_id >= ${literal(start)}${before}`;
  });
}
