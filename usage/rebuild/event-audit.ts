import type { DuplicateWindows } from '../../aggregator/dedup/duplicate-windows.js';
import type { Pipeline } from '../../aggregator/pipeline.js';
import { shareRules } from '../../aggregator/rule-sets.js';
import { BATCH_OF_ROW } from '../../aggregator/sequence.js';
import { costsByEnvironment } from '../../catalog/meters/measuring-cost.js';
import { ruleTable } from '../../catalog/meters/rule-set.js';
import { TIMESTAMP_MS } from '../../platform/clickhouse/sql.js';
import type { Audit } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import { scanPages } from '../events/scan-events.js';
import { type PastRule, REMEASURED_COLUMNS } from '../measuring/remeasure-lines.js';
import { slicesOf } from '../measuring/slices.js';
import { type VoidedEvent, voidRecordsOf } from '../voids/void-store.js';
import { usageTasks } from '../worker-tasks.js';
import { customerSlices, SLICE_SETTINGS } from './customer-slices.js';
import { MOST_NAMED, withOverflowNote } from './describe.js';

/** Not the stored hash, which a row from elsewhere may have wrong. */
const IDENTITY = 'cityHash64(environment_id, external_customer_id, event_name, event_id)';
/** More than are named, since those that have been voided are left out afterwards. */
const MOST_DUPLICATES = 20 * MOST_NAMED;
const PAGE_EVENTS = 100_000;
const SLICE_LINES = 20_000;

/** A row of `events` that should not be as it is. Once it is void, it counts for nothing. */
interface Fault {
  readonly event: VoidedEvent;
  readonly what: string;
}

interface Copies {
  readonly identity: [string, string, string, string];
  /** The arrival, batch and timestamp of each, in order of arrival. */
  readonly copies: [string, string, string][];
}

/** Checks the raw rows themselves: each is there once, with the quantities of its properties. */
export function eventAudit(platform: Platform, pipeline: Pipeline): Audit {
  return {
    name: 'quantities',
    repair: 'Raw rows are never rewritten. Void each event, and send it again under a new id',
    async *run(): AsyncIterable<string> {
      const windows = await pipeline.duplicateWindows();
      for (const slice of await customerSlices(platform.clickhouse)) {
        yield* await describe(platform, await duplicates(platform, slice, windows));
      }
      yield* misstoredEvents(platform);
    },
  };
}

async function describe({ database }: Platform, faults: readonly Fault[]): Promise<string[]> {
  const voids = await voidRecordsOf(
    database,
    faults.map(({ event }) => event),
  );
  const lines = faults
    .filter((_, index) => voids[index] === undefined)
    .map(({ event, what }) => {
      const [customer, name, id] = [event.externalCustomerId, event.eventName, event.eventId].map(
        (text) => JSON.stringify(text),
      );
      return `Event ${id} (${name} in ${event.environmentId}) of customer ${customer} ${what}`;
    });
  return withOverflowNote(lines.slice(0, MOST_NAMED));
}

async function duplicates(
  { clickhouse }: Platform,
  slice: string,
  windows: DuplicateWindows,
): Promise<Fault[]> {
  const rows = await clickhouse.query<Copies>(
    `SELECT [toString(environment_id), external_customer_id, toString(event_name), event_id] AS identity,
       arraySort(groupArray([toUnixTimestamp64Milli(received_at), toInt64(${BATCH_OF_ROW}), ${TIMESTAMP_MS}])) AS copies
     FROM events WHERE ${slice} AND ${IDENTITY} IN (
       SELECT ${IDENTITY} AS hash FROM events WHERE ${slice} GROUP BY hash HAVING count() > 1)
     GROUP BY identity
     HAVING arrayExists(
       (earlier, later) -> later[1] - earlier[1] < ${windows.sql('greatest(earlier[2], later[2])')},
       arrayPopBack(copies), arrayPopFront(copies))
     ORDER BY identity LIMIT ${MOST_DUPLICATES}`,
    SLICE_SETTINGS,
  );
  return rows.map(
    ({ identity: [environmentId, externalCustomerId, eventName, eventId], copies }) => ({
      event: {
        environmentId,
        externalCustomerId,
        eventName,
        eventId,
        timestamp: Number(copies.at(-1)?.[2]),
      },
      what: `is stored ${copies.length} times`,
    }),
  );
}

async function* misstoredEvents(platform: Platform): AsyncIterable<string> {
  const { clickhouse, database, workers } = platform;
  const [ruleSet] = await database.query<{ version: number }>('SELECT version FROM rule_book');
  const stored = await ruleTable.query(database, 'SELECT * FROM meter_rules ORDER BY number');
  const all = stored.map(({ definition, ...rule }): PastRule => ({ ...definition, ...rule }));
  for (const [environmentId, costs] of costsByEnvironment(all)) {
    const rules = shareRules(all.filter((rule) => rule.environmentId === environmentId));
    const dearest = [...costs.values()].reduce((most, cost) => Math.max(most, cost));
    // Later rows were measured by rules that are not among these.
    const scan = { environmentId, conditions: [`rule_version <= ${ruleSet?.version ?? 0}`] };
    let named = 0;
    for await (const page of scanPages(clickhouse, scan, {
      columns: REMEASURED_COLUMNS,
      limit: PAGE_EVENTS,
    })) {
      for (const lines of slicesOf(page.lines, dearest, SLICE_LINES)) {
        const found = await workers.runAside(usageTasks.remeasureLines, { lines, rules });
        const faults = found.map(({ event, ruleNumber, stored, measured }) => ({
          event,
          what: `has ${stored} stored for meter rule ${ruleNumber}, but its properties give ${measured}`,
        }));
        const sentences = await describe(platform, faults);
        named += sentences.length;
        yield* sentences;
        if (named >= MOST_NAMED) return;
      }
    }
  }
}
