import { shortMemberSql } from '../../aggregator/members.js';
import { MEASURES } from '../../aggregator/rollup-sql.js';
import { HOUR_MS, type Instant } from '../../core/clock.js';
import type { AggregationType } from '../../core/meter-rule.js';
import type { UsageRequest } from '../../core/usage.js';
import { literal } from '../../platform/clickhouse/literal.js';
import { inlineTable, TIMESTAMP_MS, timestampWithin } from '../../platform/clickhouse/sql.js';
import type { VoidedEvent } from '../voids/void-store.js';
import { eventSpanOf, type Plan } from './layout.js';

/** One request within a query. */
export interface Slot {
  readonly request: UsageRequest;
  readonly plan: Plan;
  readonly voids: readonly VoidedEvent[];
  /** Whether some of the rule's measures came from its backfill. */
  readonly backfilled: boolean;
  /** Whether that backfill had ended before the read. */
  readonly complete: boolean;
  /** The starts of the hours that are read from events and not from rollups. */
  rawHours: Set<Instant> | 'all';
}

export interface CellRow {
  readonly slot: number;
  /** Not 0: a boundary divides these rollups, so their hour must be read from events. */
  readonly split_hour: number;
  readonly cell_group: string;
  readonly cell_first: string;
  readonly cell_last: string;
  readonly cell_events: string;
  readonly cell_total?: string;
  readonly cell_maximum?: string;
  readonly cell_latest?: string;
  readonly cell_moment?: string;
  readonly new_members?: string;
  readonly new_in_window?: string;
}

const MEMBER = shortMemberSql('member');

type Measure = keyof typeof MEASURES;

const MEASURES_BY_TYPE: Readonly<Record<AggregationType, readonly Measure[]>> = {
  COUNT: [],
  COUNT_UNIQUE: [],
  SUM: ['total'],
  SUM_WITH_MULTIPLIER: ['total'],
  AVG: ['total'],
  MAX: ['maximum'],
  LATEST: ['latest'],
  WEIGHTED_SUM: ['total', 'moment'],
};

/** Slot and instant make one number, so that one sorted list holds the cuts of every slot. */
const INSTANT_BITS = 43;

const JOIN_SETTINGS = "query_plan_join_swap_table = 'false'";
const SMALL_READ_SETTINGS =
  'max_threads = 1, optimize_move_to_prewhere = 0, input_format_parallel_parsing = 0';

/** Slots can share a query when this is the same for them. */
export function shapeOf({ request, rawHours }: Slot): string {
  const isUnique = request.rule.aggregation === 'COUNT_UNIQUE';
  const isBucketed = request.rule.bucketSize !== undefined;
  return [isUnique, isBucketed, request.externalCustomerIds === 'all', rawHours === 'all'].join();
}

/**
 * One query for the cells of slots of the same shape. Its text grows with the slots alone. Most of
 * a small read's cost is ClickHouse's analysis of that text, so what no slot needs is left out.
 */
export function cellQuery(slots: readonly Slot[]): string {
  const types = slots.map((slot) => slot.request.rule.aggregation);
  const measures = [...new Set(types.flatMap((type) => MEASURES_BY_TYPE[type]))];
  const isUnique = types[0] === 'COUNT_UNIQUE';
  const cuts = hasCuts(slots) || isUnique ? [`${cutList(slots, 'cuts')} AS cuts`] : [];
  const sources = eventSources(slots, measures);
  if (sources.length === 0 && !isUnique) {
    const names = [...cuts, `${splitHour(slots)} AS split_hour`];
    const cells = tallyCells(slots, measures, wantedRollups(slots, wantedTable(slots)));
    return `WITH ${names.join()} ${cells} ${rollupSettings(slots)}`;
  }
  if (slots[0]?.rawHours !== 'all') {
    sources.push(`SELECT slot, tick, member, first_at, last_at, event_count,
      ${[`${splitHour(slots)} AS split_hour`, ...measures].join()}
      FROM ${wantedRollups(slots, 'wanted')}`);
  }
  const rows = sources.join(' UNION ALL ');
  const names = [...cuts, `wanted AS (SELECT * FROM ${wantedTable(slots)})`];
  const cells = isUnique ? uniqueCells(slots, rows) : tallyCells(slots, measures, `(${rows})`);
  return `WITH ${names.join()} ${cells} SETTINGS ${JOIN_SETTINGS}`;
}

function tallyCells(slots: readonly Slot[], measures: readonly Measure[], source: string): string {
  const merged = measures.map((name) => `, toString(${MEASURES[name].merged}) AS cell_${name}`);
  const hasGroups = slots.some(({ request }) => request.rule.groupBy !== undefined);
  const keys = ['slot', 'split_hour', 'cell_group'];
  if (hasCuts(slots)) keys.push(segment('first_at'));
  if (slots.some(({ plan }) => plan.tickMs > 0)) {
    keys.push('if(tick = 0, 0, intDiv(first_at, greatest(tick, 1)))');
  }
  return `SELECT slot, split_hour, ${hasGroups ? MEMBER : 'member'} AS cell_group, min(first_at) AS cell_first,
      max(last_at) AS cell_last, sum(event_count) AS cell_events ${merged.join('')}
    FROM ${source} GROUP BY ${keys.join()} ${hasGroups ? 'ORDER BY cell_group' : ''}`;
}

/** Counts each value in the cell where it first occurs, so that the values never leave the store. */
function uniqueCells(slots: readonly Slot[], rows: string): string {
  const windowCuts = cutList(slots, 'windowCuts');
  return `SELECT slot, split_hour, '' AS cell_group, min(member_first) AS cell_first,
      max(member_last) AS cell_last, sum(member_events) AS cell_events,
      countIf(seen_at = 0) AS new_members,
      countIf(seen_at = 0 OR ${segment('seen_at', windowCuts)} != ${segment('member_first', windowCuts)})
        AS new_in_window
    FROM (
      SELECT slot, split_hour, ${MEMBER} AS value, min(first_at) AS member_first, max(last_at) AS member_last,
        sum(event_count) AS member_events,
        lagInFrame(member_first, 1, 0) OVER (PARTITION BY slot, value ORDER BY member_first) AS seen_at
      FROM (${rows})
      GROUP BY slot, split_hour, value, ${segment('first_at')}
    )
    GROUP BY slot, split_hour, ${segment('member_first')}`;
}

/** What follows FROM. The lists let the index pass over rows, and the join is exact. */
function wantedRollups(slots: readonly Slot[], wanted: string): string {
  const span = eventSpanOf(slots.flatMap((slot) => slot.plan.parts));
  const rawHours = rawHourRows(slots).map(({ index, hour }) => [index, hour]);
  const rules = new Set(slots.map(({ request }) => request.rule.number));
  const customers = new Set(slots.flatMap(({ request }) => request.externalCustomerIds));
  return `usage_rollups JOIN ${wanted} AS asked USING (${joinKey(slots, 'rule_number')})
    WHERE rule_number IN ${literal([...rules])}
      ${isOfEveryone(slots) ? '' : `AND external_customer_id IN ${literal([...customers])}`}
      AND hour > ${Math.floor((span.start - HOUR_MS) / 1000)} AND hour < ${Math.ceil(span.end / 1000)}
      AND last_at >= part_start AND first_at < part_end
      ${notIn('slot, toUInt32(hour)', 'slot UInt32, hour UInt32', rawHours)}`;
}

/** Some customers' rollups are too few rows to repay more threads or a cleverer plan. */
function rollupSettings(slots: readonly Slot[]): string {
  return `SETTINGS ${JOIN_SETTINGS}${isOfEveryone(slots) ? '' : `, ${SMALL_READ_SETTINGS}`}`;
}

function splitHour(slots: readonly Slot[]): string {
  const isCut = hasCuts(slots) ? `OR ${segment('first_at')} != ${segment('last_at')}` : '';
  return `if(first_at < part_start OR last_at >= part_end ${isCut}, toUInt32(hour), 0)`;
}

function hasCuts(slots: readonly Slot[]): boolean {
  return slots.some(({ plan }) => plan.cuts.length > 0);
}

function isOfEveryone(slots: readonly Slot[]): boolean {
  return slots[0]?.request.externalCustomerIds === 'all';
}

function eventSources(slots: readonly Slot[], measures: readonly Measure[]): string[] {
  const isAllRaw = slots[0]?.rawHours === 'all';
  const rawHours = rawHourRows(slots);
  if (!isAllRaw && rawHours.length === 0) return [];
  const hourTable = inlineTable(
    'slot UInt32, hour UInt32',
    rawHours.map(({ index, hour }) => [index, hour]),
  );
  const span = eventSpanOf(
    isAllRaw
      ? slots.flatMap((slot) => slot.plan.parts)
      : rawHours.map(({ hour }) => ({ start: hour * 1000, end: hour * 1000 + HOUR_MS })),
  );
  const inIndex = (key: string): string =>
    isAllRaw
      ? `(${key}) IN (SELECT ${key} FROM wanted)`
      : `(${key}, toStartOfHour(timestamp)) IN (
          SELECT ${key}, toDateTime(hour, 'UTC') FROM wanted JOIN ${hourTable} AS hours USING (slot))`;
  const voids = slots.flatMap((slot, index) =>
    slot.voids.map((event) => [index, event.externalCustomerId, event.eventId, event.timestamp]),
  );
  const ruleKey = joinKey(slots, 'rule_number');
  const source = (table: string): string =>
    `SELECT slot, tick, member, ${TIMESTAMP_MS} AS first_at, first_at AS last_at,
      toUInt64(1) AS event_count, toUInt32(0) AS split_hour
      ${measures.map((name) => `, ${MEASURES[name].ofEvent} AS ${name}`).join('')}
    FROM (${table} AND ${timestampWithin(span)}) AS measured JOIN wanted USING (${ruleKey})
    WHERE first_at >= part_start AND first_at < part_end
      ${isAllRaw ? '' : `AND (slot, toUInt32(toStartOfHour(timestamp))) IN (SELECT * FROM ${hourTable})`}
      ${notIn(
        'slot, measured.external_customer_id, event_id, first_at',
        'slot UInt32, customer String, id String, at Int64',
        voids,
      )}`;
  const columns =
    'rule_number, external_customer_id, event_id, timestamp, sequence, quantity, member';
  const tables = [
    `SELECT ${columns} FROM events
      ARRAY JOIN rule_numbers AS rule_number, quantities AS quantity, members AS member
      WHERE ${inIndex(`${joinKey(slots, 'environment_id')}, event_name`)}`,
  ];
  if (slots.some((slot) => slot.backfilled)) {
    tables.push(`SELECT ${columns} FROM backfilled_measures WHERE ${inIndex(ruleKey)}`);
  }
  return tables.map(source);
}

/** A row for each customer and part of each slot. */
function wantedTable(slots: readonly Slot[]): string {
  const rows = slots.flatMap(({ request: { rule, externalCustomerIds }, plan }, index) => {
    const customers = externalCustomerIds === 'all' ? [''] : [...new Set(externalCustomerIds)];
    const shared = [index, plan.tickMs, rule.number, rule.environmentId, rule.eventName];
    return customers.flatMap((customer) =>
      plan.parts.map(({ start, end }) => [...shared, customer, start, end]),
    );
  });
  return inlineTable(
    `slot UInt32, tick UInt32, rule_number UInt32, environment_id String, event_name String, ` +
      `external_customer_id String, part_start Int64, part_end Int64`,
    rows,
  );
}

function rawHourRows(slots: readonly Slot[]): { index: number; hour: number }[] {
  return slots.flatMap(({ rawHours }, index) =>
    rawHours === 'all' ? [] : Array.from(rawHours, (hour) => ({ index, hour: hour / 1000 })),
  );
}

function joinKey(slots: readonly Slot[], first: string): string {
  return isOfEveryone(slots) ? first : `${first}, external_customer_id`;
}

function cutList(slots: readonly Slot[], kind: 'cuts' | 'windowCuts'): string {
  const keys = slots.flatMap(({ plan }, index) =>
    plan[kind].map((cut) => literal((BigInt(index) << BigInt(INSTANT_BITS)) + BigInt(cut))),
  );
  return `[${['0', ...keys].join()}]`;
}

/** The same for two instants of one slot when no cut lies between them. */
function segment(instant: string, cuts = 'cuts'): string {
  return `roundDown(bitShiftLeft(toUInt64(slot), ${INSTANT_BITS}) + toUInt64(${instant}), ${cuts})`;
}

function notIn(columns: string, structure: string, rows: readonly unknown[][]): string {
  if (rows.length === 0) return '';
  return `AND (${columns}) NOT IN (SELECT * FROM ${inlineTable(structure, rows)})`;
}
