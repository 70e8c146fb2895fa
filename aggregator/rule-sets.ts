import { randomUUID } from 'node:crypto';
import { costsByEnvironment, type EventCosts } from '../catalog/meters/measuring-cost.js';
import { loadRuleSet } from '../catalog/meters/rule-set.js';
import { EventCursor } from '../platform/frames/event-cursor.js';
import { BadFrameError, decodeFrameHeader } from '../platform/frames/frame.js';
import type { LogRecord } from '../platform/log/event-log.js';
import type { Sql } from '../platform/postgres/database.js';

/** About half a second of a worker, and a block of some tens of megabytes. */
export const MOST_BATCH_COST = 1_000_000;
/** Up to this cost, all of an environment's events are taken to be of its dearest name. */
const ORDINARY_COST = 16;

/** A rule set as workers take it. They share its bytes, and parse them only for a new key. */
export interface SharedRuleSet {
  readonly key: string;
  readonly json: SharedArrayBuffer;
}

export function shareRules(rules: object): SharedRuleSet {
  const text = JSON.stringify(rules);
  const json = new SharedArrayBuffer(Buffer.byteLength(text));
  Buffer.from(json).write(text);
  return { key: randomUUID(), json };
}

interface LoadedRuleSet {
  readonly version: number;
  readonly shared: SharedRuleSet;
  readonly costs: ReadonlyMap<string, { readonly byName: EventCosts; readonly dearest: number }>;
}

/** Keeps the last rule set that a batch asked for. */
export class RuleSets {
  readonly #sql: Sql;
  #last: LoadedRuleSet | undefined;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  async at(version: number): Promise<SharedRuleSet> {
    if (this.#last?.version === version) return this.#last.shared;
    const ruleSet = await loadRuleSet(this.#sql, version);
    const costs = Array.from(costsByEnvironment(ruleSet.rules), ([environmentId, byName]) => {
      const dearest = [...byName.values()].reduce((most, cost) => Math.max(most, cost));
      return [environmentId, { byName, dearest }] as const;
    });
    const shared = shareRules(ruleSet);
    this.#last = { version, shared, costs: new Map(costs) };
    return shared;
  }

  /** After a restore of PostgreSQL, a version may name other rules than it did. */
  forget(): void {
    this.#last = undefined;
  }

  /** The first records, and at least one, that one batch can afford to measure by the last set. */
  affordable(records: LogRecord[]): LogRecord[] {
    let cost = 0;
    const past = records.findIndex(({ bytes }, index) => {
      cost += this.#costOf(bytes);
      return index > 0 && cost > MOST_BATCH_COST;
    });
    return past === -1 ? records : records.slice(0, past);
  }

  #costOf(frame: Buffer): number {
    try {
      const { environmentId, eventCount, eventsStart } = decodeFrameHeader(frame);
      const { byName, dearest = 0 } = this.#last?.costs.get(environmentId) ?? {};
      if (dearest <= ORDINARY_COST) return eventCount * dearest;
      const cursor = new EventCursor(frame);
      let cost = 0;
      for (
        let index = 0, at = eventsStart;
        index < eventCount;
        index++, at = cursor.propertiesEnd
      ) {
        cursor.moveTo(at);
        cost += byName?.get(frame.toString('utf8', cursor.nameStart, cursor.nameEnd)) ?? 0;
      }
      return cost;
    } catch (error) {
      if (error instanceof BadFrameError) return 0;
      throw error;
    }
  }
}
