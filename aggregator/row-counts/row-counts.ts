import { Gauge } from 'prom-client';
import { ApiError } from '../../core/errors.js';
import { sharedRuns } from '../../core/shared-runs.js';
import type { Platform } from '../../platform/platform.js';
import { BOOLEAN, INTEGER, JSON_VALUE, nullable } from '../../platform/postgres/columns.js';
import { RowMapping } from '../../platform/postgres/row-mapping.js';
import type { MonthCount } from './census.js';

/** Up to this many rows, adding up the rollups costs less than a second query would. */
const FEW_ROLLUPS = 100_000;
/** Merges take rows away too, so a larger table is added up only once it has shrunk this much. */
const SHRUNK_TO = 0.98;
const RECOUNT_MS = 60_000;
/** Every read waits for this query, so a connection that has gone silent is given up early. */
const COUNT_LIMIT_MS = 30_000;

/** What ClickHouse lacks of the rows that it has acknowledged. */
export interface Shortfall {
  /** By month of arrival, as yyyymm. Empty if only rows are missing that follow from events. */
  readonly events: ReadonlyMap<number, number>;
  /** A replay has begun to put the rows back, and has not ended. */
  readonly isRepairing: boolean;
}

interface Expected {
  readonly months: readonly MonthCount[] | null;
  readonly measures: number;
  readonly backfilled: number;
  readonly isRepairing: boolean;
}

const expectedRows = new RowMapping<Expected>({
  months: nullable(JSON_VALUE),
  measures: INTEGER,
  backfilled: INTEGER,
  isRepairing: BOOLEAN,
});

/**
 * Compares what PostgreSQL says was stored with what ClickHouse holds. Row counts come from the
 * parts' metadata, so each read and each batch can afford it.
 */
export class RowCounts {
  /** Undefined when nothing is missing. Ask after reading, to learn whether the read was whole. */
  readonly shortfall: () => Promise<Shortfall | undefined> = sharedRuns(() => this.#compare());
  readonly #platform: Platform;
  readonly #missing: Gauge;
  #rollupRows = 0;
  #recountAt = 0;
  #isShort = false;

  constructor(platform: Platform) {
    this.#platform = platform;
    this.#missing = new Gauge({
      name: 'meterline_usage_incomplete',
      help: '1 while ClickHouse lacks rows that it once held, as this process last saw it',
      registers: [platform.metrics],
      // A process that nobody asks for usage would never see the repair.
      collect: (): void => {
        if (this.#isShort) this.shortfall().catch(() => {});
      },
    });
  }

  /** As this process last saw it. */
  get isShort(): boolean {
    return this.#isShort;
  }

  async assertWhole(): Promise<void> {
    const shortfall = await this.shortfall();
    if (shortfall !== undefined) throw new MissingRowsError(shortfall);
  }

  /** For work that needs only the events, and that a repair needs done. */
  async assertEventsWhole(): Promise<void> {
    const shortfall = await this.shortfall();
    if (shortfall?.events.size) throw new MissingRowsError(shortfall);
  }

  /** Has the next comparison add up the rollups, however many they are. */
  recountNext(): void {
    this.#recountAt = 0;
  }

  async #compare(): Promise<Shortfall | undefined> {
    // PostgreSQL first: all that it counts was in ClickHouse before.
    const expected = await this.#expected();
    const isDue = this.#rollupRows <= FEW_ROLLUPS || performance.now() >= this.#recountAt;
    let stored = await this.#count(isDue);
    if (!isDue && stored('rollup rows') < this.#rollupRows * SHRUNK_TO)
      stored = await this.#count(true);
    const isRecounted = stored('rolled up') >= 0;
    const lacksRollups =
      isRecounted && stored('rolled up') < expected.measures + expected.backfilled;
    this.#rollupRows = Math.max(stored('rollup rows'), isRecounted ? 0 : this.#rollupRows);
    if (isRecounted) this.#recountAt = lacksRollups ? 0 : performance.now() + RECOUNT_MS;

    const events = new Map<number, number>();
    for (const { month, events: count, last_arrival } of expected.months ?? []) {
      const lacksNewest = count > 0 && stored(`last of ${month}`) < last_arrival;
      const missing = Math.max(count - Math.max(0, stored(`${month}`)), Number(lacksNewest));
      if (missing > 0) events.set(month, missing);
    }
    const { isRepairing } = expected;
    const lacksMeasures = lacksRollups || stored('backfilled') < expected.backfilled;
    const shortfall =
      events.size > 0 || lacksMeasures || isRepairing ? { events, isRepairing } : undefined;
    this.#report(shortfall);
    return shortfall;
  }

  async #expected(): Promise<Expected> {
    const [expected] = await expectedRows.query(
      this.#platform.database,
      `SELECT is_repairing,
         (SELECT json_agg(held_months ORDER BY month) FROM held_months) AS months,
         (SELECT coalesce(sum(measures), 0)::bigint FROM held_months) AS measures,
         (SELECT coalesce(sum(events_counted), 0)::bigint FROM meter_backfills) AS backfilled
       FROM holdings`,
    );
    return expected as Expected;
  }

  /** Gives each figure by its name, or a month's events by the month. One that is absent is -1. */
  async #count(addsUpRollups: boolean): Promise<(name: string) => number> {
    const rollups = addsUpRollups
      ? `arrayJoin([('rollup rows', count()), ('rolled up', sum(event_count))])`
      : `('rollup rows', count())`;
    const rows = await this.#platform.clickhouse.query<{ figure: [string, string] }>(
      `SELECT arrayJoin([(month, events), ('last of ' || month, toUInt64(toUnixTimestamp64Milli(last)))]) AS figure
       FROM (SELECT _partition_id::String AS month, count() AS events, max(received_at) AS last
         FROM events GROUP BY _partition_id)
       UNION ALL SELECT ('backfilled', count()) FROM backfilled_measures
       UNION ALL SELECT ${rollups} FROM usage_rollups`,
      { max_threads: 1 },
      { lane: 'check', signal: AbortSignal.timeout(COUNT_LIMIT_MS) },
    );
    const figures = new Map(rows.map(({ figure }) => figure));
    return (name) => Number(figures.get(name) ?? -1);
  }

  #report(shortfall: Shortfall | undefined): void {
    const { logger } = this.#platform;
    if (shortfall !== undefined && !this.#isShort) logger.error(describeShortfall(shortfall));
    if (shortfall === undefined && this.#isShort) logger.info('ClickHouse is whole again');
    this.#isShort = shortfall !== undefined;
    this.#missing.set(Number(this.#isShort));
  }
}

/** Its message goes to any environment's callers, so it holds no figures. */
export class MissingRowsError extends ApiError {
  constructor(shortfall: Shortfall) {
    super(
      'service_unavailable',
      'ClickHouse lacks usage that it once held, as after a restore. An operator must run `meterline replay --from-log`',
      { retryAfterSeconds: 5, cause: new Error(describeMissing(shortfall)) },
    );
  }
}

export function describeShortfall(shortfall: Shortfall): string {
  return `${describeMissing(shortfall)}. Usage is not read, stored or billed until \`meterline replay --from-log\` has mended that`;
}

export function describeMissing({ events, isRepairing }: Shortfall): string {
  if (events.size === 0) {
    return isRepairing ? 'A replay has not ended' : 'ClickHouse lacks rollups that it once held';
  }
  const months = [...events].map(
    ([month, count]) => `${count} that arrived in ${String(month).replace(/..$/, '-$&')}`,
  );
  return `ClickHouse lacks events that it once held: ${months.join(', ')}`;
}
