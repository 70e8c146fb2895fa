import { shortMemberSql } from '../../aggregator/members.js';
import { FIGURE_SQL } from '../../aggregator/rollup-sql.js';
import { HOUR_MS, type Instant } from '../../core/clock.js';
import type { AggregationType } from '../../core/meter-rule.js';
import type { UsageRequest } from '../../core/usage.js';
import { literal } from '../../platform/clickhouse/literal.js';
import { inlineTable, TIMESTAMP_MS, timestampWithin } from '../../platform/clickhouse/sql.js';
import type { VoidedEvent } from '../voids/void-store.js';
import { eventSpanOf, type ReadLayout } from './layout.js';

/** One request within a query. */
export interface PreparedRead {
  readonly request: UsageRequest;
  readonly layout: ReadLayout;
  readonly voids: readonly VoidedEvent[];
  /** Whether some of the rule's measures came from its backfill. */
  readonly backfilled: boolean;
  /** Whether that backfill had ended before the read. */
  readonly complete: boolean;
  /** The starts of the hours that are read from events and not from rollups. */
  rawHours: Set<Instant> | 'all';
}

export interface PartialRow {
  readonly read_index: number;
  /** Not 0: a boundary divides these rollups, so their hour must be read from events. */
  readonly split_hour: number;
  readonly partial_group: string;
  readonly partial_first: string;
  readonly partial_last: string;
  readonly partial_events: string;
  readonly partial_total?: string;
  readonly partial_maximum?: string;
  readonly partial_latest?: string;
  readonly partial_moment?: string;
  readonly new_members?: string;
  readonly new_in_window?: string;
}

const MEMBER = shortMemberSql('member');

type Figure = keyof typeof FIGURE_SQL;

const FIGURES_BY_TYPE: Readonly<Record<AggregationType, readonly Figure[]>> = {
  COUNT: [],
  COUNT_UNIQUE: [],
  SUM: ['total'],
  SUM_WITH_MULTIPLIER: ['total'],
  AVG: ['total'],
  MAX: ['maximum'],
  LATEST: ['latest'],
  WEIGHTED_SUM: ['total', 'moment'],
};

/** Read and instant make one number, so that one sorted list holds the boundaries of every read. */
const INSTANT_BITS = 43;

const JOIN_SETTINGS = "query_plan_join_swap_table = 'false'";
const SMALL_READ_SETTINGS =
  'max_threads = 1, optimize_move_to_prewhere = 0, input_format_parallel_parsing = 0';

/** Reads can share a query when this is the same for them. */
export function shapeOf({ request, rawHours }: PreparedRead): string {
  const isUnique = request.rule.aggregation === 'COUNT_UNIQUE';
  const isBucketed = request.rule.bucketSize !== undefined;
  return [isUnique, isBucketed, request.externalCustomerIds === 'all', rawHours === 'all'].join();
}

/**
 * One query for the partials of reads of the same shape. Its text grows with the reads alone. Most of
 * a small read's cost is ClickHouse's analysis of that text, so what no read needs is left out.
 */
export function partialQuery(reads: readonly PreparedRead[]): string {
  const types = reads.map((read) => read.request.rule.aggregation);
  const figures = [...new Set(types.flatMap((type) => FIGURES_BY_TYPE[type]))];
  const isUnique = types[0] === 'COUNT_UNIQUE';
  const boundaries =
    hasBoundaries(reads) || isUnique ? [`${boundaryList(reads, 'boundaries')} AS boundaries`] : [];
  const sources = eventSources(reads, figures);
  if (sources.length === 0 && !isUnique) {
    const names = [...boundaries, `${splitHour(reads)} AS split_hour`];
    const partials = tallyPartials(reads, figures, wantedRollups(reads, wantedTable(reads)));
    return `WITH ${names.join()} ${partials} ${rollupSettings(reads)}`;
  }
  if (reads[0]?.rawHours !== 'all') {
    sources.push(`SELECT read_index, tick, member, first_at, last_at, event_count,
      ${[`${splitHour(reads)} AS split_hour`, ...figures].join()}
      FROM ${wantedRollups(reads, 'wanted')}`);
  }
  const rows = sources.join(' UNION ALL ');
  const names = [...boundaries, `wanted AS (SELECT * FROM ${wantedTable(reads)})`];
  const partials = isUnique
    ? uniquePartials(reads, rows)
    : tallyPartials(reads, figures, `(${rows})`);
  return `WITH ${names.join()} ${partials} SETTINGS ${JOIN_SETTINGS}`;
}

function tallyPartials(
  reads: readonly PreparedRead[],
  figures: readonly Figure[],
  source: string,
): string {
  const merged = figures.map((name) => `, toString(${FIGURE_SQL[name].merged}) AS partial_${name}`);
  const hasGroups = reads.some(({ request }) => request.rule.groupBy !== undefined);
  const keys = ['read_index', 'split_hour', 'partial_group'];
  if (hasBoundaries(reads)) keys.push(stretchOf('first_at'));
  if (reads.some(({ layout }) => layout.tickMs > 0)) {
    keys.push('if(tick = 0, 0, intDiv(first_at, greatest(tick, 1)))');
  }
  return `SELECT read_index, split_hour, ${hasGroups ? MEMBER : 'member'} AS partial_group, min(first_at) AS partial_first,
      max(last_at) AS partial_last, sum(event_count) AS partial_events ${merged.join('')}
    FROM ${source} GROUP BY ${keys.join()} ${hasGroups ? 'ORDER BY partial_group' : ''}`;
}

/** Counts each value in the partial where it first occurs, so that the values never leave the store. */
function uniquePartials(reads: readonly PreparedRead[], rows: string): string {
  const windowStarts = boundaryList(reads, 'windowStarts');
  return `SELECT read_index, split_hour, '' AS partial_group, min(member_first) AS partial_first,
      max(member_last) AS partial_last, sum(member_events) AS partial_events,
      countIf(seen_at = 0) AS new_members,
      countIf(seen_at = 0 OR ${stretchOf('seen_at', windowStarts)} != ${stretchOf('member_first', windowStarts)})
        AS new_in_window
    FROM (
      SELECT read_index, split_hour, ${MEMBER} AS value, min(first_at) AS member_first, max(last_at) AS member_last,
        sum(event_count) AS member_events,
        lagInFrame(member_first, 1, 0) OVER (PARTITION BY read_index, value ORDER BY member_first) AS seen_at
      FROM (${rows})
      GROUP BY read_index, split_hour, value, ${stretchOf('first_at')}
    )
    GROUP BY read_index, split_hour, ${stretchOf('member_first')}`;
}

/** What follows FROM. The lists let the index pass over rows, and the join is exact. */
function wantedRollups(reads: readonly PreparedRead[], wanted: string): string {
  const span = eventSpanOf(reads.flatMap((read) => read.layout.ranges));
  const rawHours = rawHourRows(reads).map(({ index, hour }) => [index, hour]);
  const rules = new Set(reads.map(({ request }) => request.rule.number));
  const customers = new Set(reads.flatMap(({ request }) => request.externalCustomerIds));
  return `usage_rollups JOIN ${wanted} AS asked USING (${joinKey(reads, 'rule_number')})
    WHERE rule_number IN ${literal([...rules])}
      ${isOfEveryone(reads) ? '' : `AND external_customer_id IN ${literal([...customers])}`}
      AND hour > ${Math.floor((span.start - HOUR_MS) / 1000)} AND hour < ${Math.ceil(span.end / 1000)}
      AND last_at >= range_start AND first_at < range_end
      ${notIn('read_index, toUInt32(hour)', 'read_index UInt32, hour UInt32', rawHours)}`;
}

/** Some customers' rollups are too few rows to repay more threads or a cleverer plan. */
function rollupSettings(reads: readonly PreparedRead[]): string {
  return `SETTINGS ${JOIN_SETTINGS}${isOfEveryone(reads) ? '' : `, ${SMALL_READ_SETTINGS}`}`;
}

function splitHour(reads: readonly PreparedRead[]): string {
  const isDivided = hasBoundaries(reads)
    ? `OR ${stretchOf('first_at')} != ${stretchOf('last_at')}`
    : '';
  return `if(first_at < range_start OR last_at >= range_end ${isDivided}, toUInt32(hour), 0)`;
}

function hasBoundaries(reads: readonly PreparedRead[]): boolean {
  return reads.some(({ layout }) => layout.boundaries.length > 0);
}

function isOfEveryone(reads: readonly PreparedRead[]): boolean {
  return reads[0]?.request.externalCustomerIds === 'all';
}

function eventSources(reads: readonly PreparedRead[], figures: readonly Figure[]): string[] {
  const isAllRaw = reads[0]?.rawHours === 'all';
  const rawHours = rawHourRows(reads);
  if (!isAllRaw && rawHours.length === 0) return [];
  const hourTable = inlineTable(
    'read_index UInt32, hour UInt32',
    rawHours.map(({ index, hour }) => [index, hour]),
  );
  const span = eventSpanOf(
    isAllRaw
      ? reads.flatMap((read) => read.layout.ranges)
      : rawHours.map(({ hour }) => ({ start: hour * 1000, end: hour * 1000 + HOUR_MS })),
  );
  const inIndex = (key: string): string =>
    isAllRaw
      ? `(${key}) IN (SELECT ${key} FROM wanted)`
      : `(${key}, toStartOfHour(timestamp)) IN (
          SELECT ${key}, toDateTime(hour, 'UTC') FROM wanted JOIN ${hourTable} AS hours USING (read_index))`;
  const voids = reads.flatMap((read, index) =>
    read.voids.map((event) => [index, event.externalCustomerId, event.eventId, event.timestamp]),
  );
  const ruleKey = joinKey(reads, 'rule_number');
  const source = (table: string): string =>
    `SELECT read_index, tick, member, ${TIMESTAMP_MS} AS first_at, first_at AS last_at,
      toUInt64(1) AS event_count, toUInt32(0) AS split_hour
      ${figures.map((name) => `, ${FIGURE_SQL[name].ofEvent} AS ${name}`).join('')}
    FROM (${table} AND ${timestampWithin(span)}) AS measured JOIN wanted USING (${ruleKey})
    WHERE first_at >= range_start AND first_at < range_end
      ${isAllRaw ? '' : `AND (read_index, toUInt32(toStartOfHour(timestamp))) IN (SELECT * FROM ${hourTable})`}
      ${notIn(
        'read_index, measured.external_customer_id, event_id, first_at',
        'read_index UInt32, customer String, id String, at Int64',
        voids,
      )}`;
  const columns =
    'rule_number, external_customer_id, event_id, timestamp, sequence, quantity, member';
  const tables = [
    `SELECT ${columns} FROM events
      ARRAY JOIN rule_numbers AS rule_number, quantities AS quantity, members AS member
      WHERE ${inIndex(`${joinKey(reads, 'environment_id')}, event_name`)}`,
  ];
  if (reads.some((read) => read.backfilled)) {
    tables.push(`SELECT ${columns} FROM backfilled_measures WHERE ${inIndex(ruleKey)}`);
  }
  return tables.map(source);
}

/** A row for each customer and range of each read. */
function wantedTable(reads: readonly PreparedRead[]): string {
  const rows = reads.flatMap(({ request: { rule, externalCustomerIds }, layout }, index) => {
    const customers = externalCustomerIds === 'all' ? [''] : [...new Set(externalCustomerIds)];
    const shared = [index, layout.tickMs, rule.number, rule.environmentId, rule.eventName];
    return customers.flatMap((customer) =>
      layout.ranges.map(({ start, end }) => [...shared, customer, start, end]),
    );
  });
  return inlineTable(
    `read_index UInt32, tick UInt32, rule_number UInt32, environment_id String, event_name String, ` +
      `external_customer_id String, range_start Int64, range_end Int64`,
    rows,
  );
}

function rawHourRows(reads: readonly PreparedRead[]): { index: number; hour: number }[] {
  return reads.flatMap(({ rawHours }, index) =>
    rawHours === 'all' ? [] : Array.from(rawHours, (hour) => ({ index, hour: hour / 1000 })),
  );
}

function joinKey(reads: readonly PreparedRead[], first: string): string {
  return isOfEveryone(reads) ? first : `${first}, external_customer_id`;
}

function boundaryList(reads: readonly PreparedRead[], kind: 'boundaries' | 'windowStarts'): string {
  const keys = reads.flatMap(({ layout }, index) =>
    layout[kind].map((boundary) =>
      literal((BigInt(index) << BigInt(INSTANT_BITS)) + BigInt(boundary)),
    ),
  );
  return `[${['0', ...keys].join()}]`;
}

/** The same for two instants of one read when no boundary lies between them. */
function stretchOf(instant: string, boundaries = 'boundaries'): string {
  return `roundDown(bitShiftLeft(toUInt64(read_index), ${INSTANT_BITS}) + toUInt64(${instant}), ${boundaries})`;
}

function notIn(columns: string, structure: string, rows: readonly unknown[][]): string {
  if (rows.length === 0) return '';
  return `AND (${columns}) NOT IN (SELECT * FROM ${inlineTable(structure, rows)})`;
}
