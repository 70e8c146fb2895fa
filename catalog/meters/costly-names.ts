import { setTimeout as sleep } from 'node:timers/promises';
import type { MeterDefinition } from '../../core/meter-rule.js';
import type { Service } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import { INTEGER, JSON_VALUE, nullable, TEXT } from '../../platform/postgres/columns.js';
import { RowMapping } from '../../platform/postgres/row-mapping.js';
import { costOfEvent, type EventCosts } from './measuring-cost.js';

/** Events up to this cost are stored about as fast as a gateway can take them. */
const ORDINARY_COST = 40;
const RETRY_MS = 1000;

interface ChangedName {
  readonly environmentId: string;
  readonly eventName: string;
  readonly version: number;
  readonly rules: MeterDefinition[] | null;
}

const nameRows = new RowMapping<ChangedName>({
  environmentId: TEXT,
  eventName: TEXT,
  version: INTEGER,
  rules: nullable(JSON_VALUE),
});

/** Keeps in memory the event names whose meters cost more than is ordinary, and by how much. */
export class CostlyNames implements Service {
  readonly name = 'costly-names';
  readonly #platform: Platform;
  #byEnvironment = new Map<string, Map<string, number>>();
  #version = 0;
  #due: 'changes' | 'all' | undefined;
  #loading: Promise<void> | undefined;
  #isStopped = false;

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  /** Undefined for an environment that has none. */
  of(environmentId: string): EventCosts | undefined {
    return this.#byEnvironment.get(environmentId);
  }

  async start(): Promise<void> {
    this.#platform.changes.subscribe(({ topic }) => {
      if (topic === 'reset') this.#refresh('all');
      if (topic === 'meter-rules') this.#refresh(this.#due ?? 'changes');
    });
    this.#refresh('all');
    await this.#loading;
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#loading;
  }

  #refresh(due: 'changes' | 'all'): void {
    this.#due = due;
    this.#loading ??= this.#loadUntilFresh().finally(() => {
      this.#loading = undefined;
    });
  }

  async #loadUntilFresh(): Promise<void> {
    while (this.#due !== undefined && !this.#isStopped) {
      const isWhole = this.#due === 'all';
      this.#due = undefined;
      await this.#load(isWhole).catch((error: unknown) => {
        this.#platform.logger.debug({ err: error }, "The meters' costs could not be loaded");
        this.#due = 'all';
        return sleep(RETRY_MS);
      });
    }
  }

  async #load(isWhole: boolean): Promise<void> {
    const names = await nameRows.query(
      this.#platform.database,
      `SELECT environment_id, definition ->> 'eventName' AS event_name,
         max(coalesce(retired_version, number)) AS version,
         jsonb_agg(definition) FILTER (WHERE retired_version IS NULL) AS rules
       FROM meter_rules WHERE (environment_id, definition ->> 'eventName') IN (
         SELECT environment_id, definition ->> 'eventName' FROM meter_rules
         WHERE coalesce(retired_version, number) > $1)
       GROUP BY 1, 2`,
      [isWhole ? 0 : this.#version],
    );
    if (isWhole) [this.#byEnvironment, this.#version] = [new Map(), 0];
    for (const { environmentId, eventName, version, rules } of names) {
      const own = this.#byEnvironment.get(environmentId) ?? new Map<string, number>();
      const excess = costOfEvent(rules ?? []) - ORDINARY_COST;
      if (excess > 0) own.set(eventName, excess);
      else own.delete(eventName);
      if (own.size > 0) this.#byEnvironment.set(environmentId, own);
      else this.#byEnvironment.delete(environmentId);
      this.#version = Math.max(this.#version, version);
    }
  }
}
