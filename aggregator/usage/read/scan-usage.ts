import { rangeContains } from '../../../core/calendar/ranges.js';
import type { Instant } from '../../../core/clock.js';
import { ApiError } from '../../../core/errors.js';
import type { MeterFilter } from '../../../core/meter-rule.js';
import { literal } from '../../../platform/clickhouse/literal.js';
import type { Platform } from '../../../platform/platform.js';
import { CompiledRule } from '../../pipeline/compiled-rule.js';
import { EventProperties } from '../../pipeline/event-properties.js';
import { type EventScan, scanCondition, scanPages } from '../events/scan-events.js';
import type { StoredEvent } from '../events/stored-event.js';
import { timestampWithin } from '../sql.js';
import type { UsageResult } from '../usage-reader.js';
import { findVoids, voidKey } from '../voids/void-store.js';
import { addTally, type Cell, emptyTally, packLatest } from './cell.js';
import { type Plan, planRead, spanOf, type UsageQuestion } from './plan.js';
import { summarize } from './summarize.js';

const MOST_EVENTS = 10_000_000;
const MOST_GROUPS = 10_000;
/** Cells and distinct values, which are what a scan keeps in memory. */
const MOST_ENTRIES = 1_000_000;

/** What to divide usage by: the event's source, or one of its properties. */
export type Dimension = 'source' | { readonly property: string };

export interface ScanRequest extends UsageQuestion {
  readonly environmentId: string;
  readonly externalCustomerIds: readonly string[] | 'all';
  /** On top of the rule's own. */
  readonly filters: readonly MeterFilter[];
  /** Empty for any source. */
  readonly sources: readonly string[];
  readonly dimensions: readonly Dimension[];
}

export interface GroupUsage extends UsageResult {
  /** One for each dimension. A missing property is empty. */
  readonly values: readonly string[];
}

export interface ScannedUsage {
  readonly whole: UsageResult;
  /** In order of their values. Empty without dimensions. */
  readonly groups: readonly GroupUsage[];
}

/**
 * Answers what no rollup can, by measuring the stored events anew. It measures with the pipeline's
 * rules and adds up with the reader's `summarize`, so it gives what a meter would.
 */
export async function scanUsage(platform: Platform, request: ScanRequest): Promise<ScannedUsage> {
  const { environmentId, externalCustomerIds, rule, dimensions } = request;
  const plan = planRead(request);
  const span = spanOf(plan.parts);
  const scan = eventScanOf(request, timestampWithin(span));
  await refuseLongScan(platform, scan);
  const scope = { environmentId, eventName: rule.eventName, externalCustomerIds };
  const voided = new Set((await findVoids(platform.database, [scope], span)).map(voidKey));

  const properties = new EventProperties();
  const filters = [...rule.filters, ...request.filters];
  const compiled = new CompiledRule({ ...rule, filters }, properties);
  const spans = dimensions.map((by) => (by === 'source' ? by : properties.want(by.property)));
  const budget = { entries: MOST_ENTRIES };
  const newCells = (): CellBuilder =>
    new CellBuilder(plan, rule.aggregation === 'COUNT_UNIQUE', budget);
  const whole = newCells();
  const groups = new Map<string, CellBuilder>();
  for await (const page of scanPages(platform.clickhouse, scan)) {
    for (const event of page) {
      if (!plan.parts.some((part) => rangeContains(part, event.timestamp))) continue;
      if (voided.size > 0 && voided.has(voidKey(event))) continue;
      properties.load(Buffer.from(event.properties), 0);
      if (compiled.measure() !== undefined) continue;
      whole.add(event, compiled);
      if (spans.length === 0) continue;
      const values = spans.map((by) =>
        by === 'source' ? event.source : (properties.text(by) ?? ''),
      );
      const key = JSON.stringify(values);
      const group = groups.get(key) ?? newCells();
      groups.set(key, group);
      group.add(event, compiled);
    }
    if (groups.size > MOST_GROUPS) throw tooMuch(`has more than ${MOST_GROUPS} groups`);
    if (budget.entries < 0) throw tooMuch('has too many distinct values, groups and windows');
  }
  const resultOf = (cells: CellBuilder): UsageResult =>
    summarize(request, plan, cells.finish(), true);
  return {
    whole: resultOf(whole),
    groups: [...groups]
      .sort(([one], [other]) => (one < other ? -1 : 1))
      .map(([key, cells]) => ({ values: JSON.parse(key) as string[], ...resultOf(cells) })),
  };
}

function eventScanOf(request: ScanRequest, inRange: string): EventScan {
  const { environmentId, externalCustomerIds, sources, rule } = request;
  const conditions = [inRange];
  if (externalCustomerIds !== 'all') {
    conditions.push(`external_customer_id IN ${literal(externalCustomerIds)}`);
  }
  if (sources.length > 0) conditions.push(`source IN ${literal(sources)}`);
  return { environmentId, eventName: rule.eventName, conditions };
}

async function refuseLongScan({ clickhouse }: Platform, scan: EventScan): Promise<void> {
  const [row] = await clickhouse.query<{ events: string }>(
    `SELECT count() AS events FROM events WHERE ${scanCondition(scan)}`,
  );
  if (Number(row?.events) > MOST_EVENTS) {
    throw tooMuch(`would read ${row?.events} events, and the limit is ${MOST_EVENTS}`);
  }
}

function tooMuch(what: string): ApiError {
  const advice = 'Narrow it, or create a meter with these filters and query that';
  return new ApiError('invalid_operation', `The query ${what}. ${advice}`);
}

/** Makes from single events the cells that `cellQuery` makes from stored measures. */
class CellBuilder {
  readonly #plan: Plan;
  readonly #isUnique: boolean;
  readonly #budget: { entries: number };
  readonly #cells = new Map<string, Cell & { members?: Set<string> }>();

  constructor(plan: Plan, isUnique: boolean, budget: { entries: number }) {
    this.#plan = plan;
    this.#isUnique = isUnique;
    this.#budget = budget;
  }

  add({ timestamp, sequence }: StoredEvent, { quantity: { units }, member }: CompiledRule): void {
    const { cuts, tickMs } = this.#plan;
    const group = this.#isUnique ? '' : member;
    const key = `${cutsUpTo(cuts, timestamp)} ${tickMs && Math.floor(timestamp / tickMs)} ${group}`;
    let cell = this.#cells.get(key);
    if (cell === undefined) {
      cell = { ...emptyTally(), group, firstAt: timestamp };
      if (this.#isUnique) cell.members = new Set();
      this.#cells.set(key, cell);
      this.#budget.entries--;
    }
    cell.firstAt = Math.min(cell.firstAt, timestamp);
    addTally(cell, {
      eventCount: 1,
      total: units,
      maximum: units,
      latest: packLatest(timestamp, BigInt(sequence), units),
      moment: units * BigInt(timestamp),
      newMembers: 0,
      newInWindow: 0,
    });
    if (cell.members !== undefined && !cell.members.has(member)) {
      cell.members.add(member);
      this.#budget.entries--;
    }
  }

  finish(): Cell[] {
    const cells = [...this.#cells.values()].sort((one, other) => one.firstAt - other.firstAt);
    const lastWindows = new Map<string, number>();
    for (const cell of cells) {
      const window = cutsUpTo(this.#plan.windowCuts, cell.firstAt);
      for (const member of cell.members ?? []) {
        const lastWindow = lastWindows.get(member);
        if (lastWindow === undefined) cell.newMembers++;
        if (lastWindow !== window) cell.newInWindow++;
        lastWindows.set(member, window);
      }
    }
    return cells;
  }
}

/** How many of the sorted cuts are at or before the instant. */
function cutsUpTo(cuts: readonly Instant[], instant: Instant): number {
  let [low, high] = [0, cuts.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((cuts[middle] as Instant) <= instant) low = middle + 1;
    else high = middle;
  }
  return low;
}
