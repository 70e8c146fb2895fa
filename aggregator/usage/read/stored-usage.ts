import { rangeContains } from '../../../core/calendar/ranges.js';
import { type Instant, SECOND_MS } from '../../../core/clock.js';
import { groupBy } from '../../../core/group-by.js';
import { mapInTurns } from '../../../core/map-in-turns.js';
import type { MeterRule } from '../../../core/meter-rule.js';
import type { Platform } from '../../../platform/platform.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import type { Backfills } from '../backfill/backfills.js';
import type { Freshness, UsageAnswer, UsageReader, UsageRequest } from '../usage-reader.js';
import { findVoids, type VoidedEvent } from '../voids/void-store.js';
import type { Slot } from './cell-query.js';
import { type Plan, planRead, spanOf } from './plan.js';
import { readCells } from './read-cells.js';
import { summarize } from './summarize.js';

const BACKFILL_WAIT_MS = 20 * SECOND_MS;

/** Reads what the rules have measured: rollups, and events where a rollup will not do. */
export class StoredUsage implements UsageReader {
  readonly #platform: Platform;
  readonly #pipeline: Pipeline;
  readonly #backfills: Backfills;

  constructor(platform: Platform, pipeline: Pipeline, backfills: Backfills) {
    this.#platform = platform;
    this.#pipeline = pipeline;
    this.#backfills = backfills;
  }

  async read(requests: readonly UsageRequest[], freshness: Freshness = {}): Promise<UsageAnswer> {
    const asOf = await this.awaitEvents(freshness);
    if (requests.length === 0) return { results: [], asOf, complete: true };
    const rules = requests.map((request) => request.rule);
    if (freshness.maxAgeSeconds === 0) await this.awaitBackfills(rules);
    const plans = await mapInTurns(requests, planRead);
    // Progress is read before usage, so that a result that is called complete is.
    const [progress, voidsOf] = await Promise.all([
      this.#backfills.progress(rules),
      this.#loadVoids(requests, plans),
    ]);
    const slots = requests.map((request, index): Slot => {
      const plan = plans[index] as Plan;
      const backfill = progress.get(request.rule.number);
      return {
        request,
        plan,
        voids: voidsOf(request).filter((event) =>
          plan.parts.some((part) => rangeContains(part, event.timestamp)),
        ),
        backfilled: !backfill?.completed || backfill.eventsCounted > 0,
        rawHours: new Set(),
      };
    });
    const cells = await readCells(this.#platform.clickhouse, slots);
    const results = await mapInTurns(slots, (slot) => {
      const complete = progress.get(slot.request.rule.number)?.completed ?? false;
      return summarize(slot.request, slot.plan, cells.get(slot) ?? [], complete);
    });
    return { results, asOf, complete: results.every((result) => result.complete) };
  }

  /** Waits as long as the freshness asks. Events acknowledged before the answer are then stored. */
  async awaitEvents({ maxAgeSeconds }: Freshness): Promise<Instant> {
    const now = this.#platform.clock.now();
    if (maxAgeSeconds !== 0) {
      const asOf = await this.#pipeline.completeAsOf();
      if (maxAgeSeconds === undefined || now - asOf <= maxAgeSeconds * SECOND_MS) return asOf;
    }
    await this.#pipeline.catchUp();
    return now;
  }

  awaitBackfills(rules: readonly MeterRule[]): Promise<void> {
    return this.#backfills.finish(rules, BACKFILL_WAIT_MS);
  }

  async #loadVoids(
    requests: readonly UsageRequest[],
    plans: readonly Plan[],
  ): Promise<(request: UsageRequest) => VoidedEvent[]> {
    const scopes = requests.map(({ rule: { environmentId, eventName }, externalCustomerIds }) => ({
      environmentId,
      eventName,
      externalCustomerIds,
    }));
    const span = spanOf(plans.flatMap((plan) => plan.parts));
    const voids = await findVoids(this.#platform.database, scopes, span);
    const byCustomer = groupBy(voids, (event) => event.externalCustomerId);
    return ({ rule, externalCustomerIds: customers }) =>
      (customers === 'all' ? voids : customers.flatMap((id) => byCustomer.get(id) ?? [])).filter(
        (event) => event.environmentId === rule.environmentId && event.eventName === rule.eventName,
      );
  }
}
