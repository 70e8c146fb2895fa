import { TIMESTAMP_MS } from '../platform/clickhouse/sql.js';

const WIDE = 'toDecimal256(quantity, 12)';

/** Each column of the rollups: what one event puts in it, and how it adds up to whole units. */
export const FIGURE_SQL = {
  total: { ofEvent: WIDE, merged: 'reinterpretAsInt256(sum(total))' },
  maximum: { ofEvent: 'quantity', merged: 'reinterpretAsInt128(max(maximum))' },
  latest: {
    ofEvent: `bitShiftLeft(toUInt256(${TIMESTAMP_MS}), 192) + bitShiftLeft(toUInt256(sequence), 128)
      + reinterpretAsUInt128(quantity)`,
    merged: 'max(latest)',
  },
  moment: { ofEvent: `${WIDE} * ${TIMESTAMP_MS}`, merged: 'reinterpretAsInt256(sum(moment))' },
} as const;

export const ROLLUP_KEY = ['rule_number', 'external_customer_id', 'hour', 'member'] as const;

/** Each figure of a rollup: how rows merge, and what one event puts in. The view does the same. */
export const ROLLUP_FIGURES = [
  { name: 'event_count', merge: 'sum', ofEvent: '1' },
  { name: 'total', merge: 'sum', ofEvent: FIGURE_SQL.total.ofEvent },
  { name: 'maximum', merge: 'max', ofEvent: FIGURE_SQL.maximum.ofEvent },
  { name: 'latest', merge: 'max', ofEvent: FIGURE_SQL.latest.ofEvent },
  { name: 'moment', merge: 'sum', ofEvent: FIGURE_SQL.moment.ofEvent },
  { name: 'first_at', merge: 'min', ofEvent: TIMESTAMP_MS },
  { name: 'last_at', merge: 'max', ofEvent: TIMESTAMP_MS },
  { name: 'last_sequence', merge: 'max', ofEvent: 'sequence' },
] as const;

export const ROLLUP_COLUMNS: readonly string[] = [
  ...ROLLUP_KEY,
  'backfill_chunk',
  ...ROLLUP_FIGURES.map((figure) => figure.name),
];

/** What the rules made of events on arrival, with the columns of `backfilled_measures`. */
export const LIVE_MEASURES = `(
  SELECT rule_number, external_customer_id, timestamp, sequence, quantity, member,
    toUInt32(0) AS backfill_chunk
  FROM events ARRAY JOIN rule_numbers AS rule_number, quantities AS quantity, members AS member
)`;

/** The rollup rows that these measures make, with the columns of `ROLLUP_COLUMNS`. */
export function foldMeasures(measures: string, condition: string): string {
  const figures = ROLLUP_FIGURES.map(
    ({ name, merge, ofEvent }) => `${merge}(${ofEvent}) AS ${name}`,
  );
  return `SELECT rule_number, external_customer_id, toStartOfHour(timestamp) AS hour, member,
      backfill_chunk, ${figures.join(', ')}
    FROM ${measures} WHERE ${condition}
    GROUP BY ${ROLLUP_KEY.join(', ')}, backfill_chunk`;
}
