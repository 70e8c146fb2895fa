import type { MeterDefinition } from '../../core/meter-rule.js';
import type { Service } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import { INTEGER, JSON_VALUE, nullable, TEXT } from '../../platform/postgres/columns.js';
import { RowMapping } from '../../platform/postgres/row-mapping.js';
import { Reloader } from '../../platform/reloader.js';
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
  readonly #reloader: Reloader;
  #byEnvironment = new Map<string, Map<string, number>>();
  #version = 0;
  #needsAll = true;

  constructor(platform: Platform) {
    this.#platform = platform;
    this.#reloader = new Reloader({
      load: () => this.#load(),
      onFailure: (error) => {
        platform.logger.debug({ err: error }, "The meters' costs could not be loaded");
        this.#needsAll = true;
      },
      retryMs: RETRY_MS,
    });
  }

  /** Undefined for an environment that has none. */
  of(environmentId: string): EventCosts | undefined {
    return this.#byEnvironment.get(environmentId);
  }

  async start(): Promise<void> {
    this.#platform.changes.subscribe(({ topic }) => {
      if (topic === 'reset') this.#needsAll = true;
      if (topic === 'reset' || topic === 'meter-rules') void this.#reloader.reload();
    });
    await this.#reloader.reload();
  }

  stop(): Promise<void> {
    return this.#reloader.stop();
  }

  async #load(): Promise<void> {
    const isWhole = this.#needsAll;
    this.#needsAll = false;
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
