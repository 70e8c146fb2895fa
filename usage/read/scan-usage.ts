import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Pipeline } from '../../aggregator/pipeline.js';
import { costOfRule } from '../../catalog/meters/measuring-cost.js';
import { groupBy } from '../../core/group-by.js';
import { mapYielding } from '../../core/map-yielding.js';
import { FairQueue } from '../../platform/fair-queue.js';
import { measurePage } from '../measuring/measure-aside.js';
import type { Dimension } from '../measuring/measure-lines.js';
import { byTimeAndGroup } from './bucket-list.js';
import { eventSpanOf, layOutRead, type UsageQuestion } from './layout.js';
import { PartialBuilder } from './partial-builder.js';
import { TooMuchUsageError } from './too-much.js';

export type { Dimension };

import { rangeContains } from '../../core/calendar/ranges.js';
import type { MeterDefinition, MeterFilter } from '../../core/meter-rule.js';
import type { UsageResult } from '../../core/usage.js';
import { literal } from '../../platform/clickhouse/literal.js';
import { timestampWithin } from '../../platform/clickhouse/sql.js';
import { type Platform, platformFor } from '../../platform/platform.js';
import { type EventScan, scanCondition, scanPages } from '../events/scan-events.js';
import { findVoids, voidKey } from '../voids/void-store.js';
import { Summary } from './summarize.js';

const MOST_EVENTS = 10_000_000;
const MOST_GROUPS = 10_000;
/** Partials and distinct values are what a scan keeps in memory. */
const MOST_PARTIALS = 100_000;
const MOST_MEMBERS = 1_000_000;
/** Of groups' long names: both those that a scan keeps, and those in its answer. */
const MOST_NAME_CHARACTERS = 16_000_000;
/** The steps of `measuring-cost.ts`: some minutes of a worker. */
const MOST_COST = 500_000_000;

const GROUPS_A_TURN = 200;
const SCANS_AT_ONCE = 3;
const SCANS_OF_ONE = 2;
const scans = new FairQueue('Scans of events');

export interface ScanRequest extends UsageQuestion {
  readonly environmentId: string;
  readonly externalCustomerIds: readonly string[] | 'all';
  /** On top of the rule's own. */
  readonly filters: readonly MeterFilter[];
  /** Empty for any source. */
  readonly sources: readonly string[];
  readonly dimensions: readonly Dimension[];
  /** Ends the scan when nobody waits for it any more. */
  readonly signal?: AbortSignal | undefined;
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
export function scanUsage(
  platform: Platform,
  pipeline: Pipeline,
  request: ScanRequest,
): Promise<ScannedUsage> {
  const { environmentId, signal } = request;
  return scans.use({ [environmentId]: SCANS_OF_ONE, '': SCANS_AT_ONCE }, signal, () =>
    scanNow(platform, pipeline, request),
  );
}

async function scanNow(
  shared: Platform,
  pipeline: Pipeline,
  request: ScanRequest,
): Promise<ScannedUsage> {
  const { environmentId, externalCustomerIds, rule, dimensions, signal } = request;
  const platform = platformFor(shared, { lane: 'long', environmentId, signal });
  const layout = layOutRead(request);
  const span = eventSpanOf(layout.ranges);
  const scan = eventScanOf(request, timestampWithin(span));
  await refuseLongScan(platform, scan, rule);
  const scope = { environmentId, eventName: rule.eventName, externalCustomerIds };
  const voided = new Set((await findVoids(platform.database, [scope], span)).map(voidKey));

  const filtered = { ...rule, filters: [...rule.filters, ...request.filters] };
  const budget = { members: MOST_MEMBERS, partials: MOST_PARTIALS };
  const newPartials = (): PartialBuilder =>
    new PartialBuilder(layout, rule.aggregation === 'COUNT_UNIQUE', budget);
  const whole = newPartials();
  const groups = new Map<string, PartialBuilder>();
  const names = new Map<string, string>();
  const characters = { kept: 0, answered: 0 };
  const spend = (on: keyof typeof characters, name: string): string => {
    characters[on] += name.length;
    if (characters[on] <= MOST_NAME_CHARACTERS) return name;
    throw tooMuch(`has more than ${MOST_NAME_CHARACTERS} characters in its groups' names`);
  };
  const inFull = (member: string): string => {
    const name = names.get(member);
    return name === undefined ? member : spend('answered', name);
  };
  for await (const { lines } of scanPages(platform.clickhouse, scan)) {
    for await (const { counted, longNames } of measurePage(platform.workers, lines, filtered, {
      dimensions,
      signal,
    })) {
      for (const [member, name] of longNames) {
        if (!names.has(member)) names.set(member, spend('kept', name));
      }
      for (const event of counted) {
        if (!layout.ranges.some((range) => rangeContains(range, event.timestamp))) continue;
        if (voided.size > 0 && voided.has(voidKey({ ...scope, ...event }))) continue;
        whole.add(event);
        if (dimensions.length === 0) continue;
        const group = groups.get(event.values) ?? newPartials();
        groups.set(event.values, group);
        group.add(event);
      }
      if (groups.size > MOST_GROUPS) throw tooMuch(`has more than ${MOST_GROUPS} groups`);
      if (budget.members < 0) throw tooMuch(`has more than ${MOST_MEMBERS} distinct values`);
      if (budget.partials < 0)
        throw tooMuch(`has more than ${MOST_PARTIALS} windows in all its groups`);
    }
  }
  await pipeline.rowCounts.assertWhole();
  const resultOf = async (partials: PartialBuilder): Promise<UsageResult> => {
    const summary = new Summary(request, layout);
    const byGroup = groupBy(await partials.finish(), (partial) => partial.group);
    await mapYielding(byGroup.values(), (own) => summary.addGroup(own));
    const result = summary.finish(true);
    if (names.size === 0) return result;
    const buckets = result.buckets.map((bucket) => ({ ...bucket, group: inFull(bucket.group) }));
    return { ...result, buckets: buckets.sort(byTimeAndGroup) };
  };
  const results: GroupUsage[] = [];
  const named = Array.from(groups, ([key, partials]): [string, PartialBuilder] => [
    names.size === 0 ? key : JSON.stringify((JSON.parse(key) as string[]).map(inFull)),
    partials,
  ]);
  for (const [key, partials] of named.sort(([one], [other]) => (one < other ? -1 : 1))) {
    results.push({ values: JSON.parse(key) as string[], ...(await resultOf(partials)) });
    if (results.length % GROUPS_A_TURN === 0) await nextTurn();
  }
  return { whole: await resultOf(whole), groups: results };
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

async function refuseLongScan(
  { clickhouse }: Platform,
  scan: EventScan,
  rule: MeterDefinition,
): Promise<void> {
  const [row] = await clickhouse.query<{ events: string }>(
    `SELECT count() AS events FROM events WHERE ${scanCondition(scan)}`,
  );
  const most = Math.min(MOST_EVENTS, Math.floor(MOST_COST / costOfRule(rule)));
  if (Number(row?.events) > most) {
    throw tooMuch(`would read ${row?.events} events, and the limit is ${most}`);
  }
}

function tooMuch(what: string): TooMuchUsageError {
  const advice = 'Narrow it, or create a meter with these filters and query that';
  return new TooMuchUsageError(`The query ${what}. ${advice}`);
}
