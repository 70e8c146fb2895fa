import { LRUCache } from 'lru-cache';
import type { Customers } from '../../aggregator/partitions.js';
import type { Pipeline } from '../../aggregator/pipeline.js';
import { rangeContains } from '../../core/calendar/ranges.js';
import { type Instant, SECOND_MS } from '../../core/clock.js';
import { extend } from '../../core/extend.js';
import { groupBy } from '../../core/group-by.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { MeterRule } from '../../core/meter-rule.js';
import type { UsageRequest, UsageResult } from '../../core/usage.js';
import { type Platform, platformFor } from '../../platform/platform.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { waitOutside } from '../../platform/postgres/wait-outside.js';
import type { Backfills } from '../backfill/backfills.js';
import type { Freshness, UsageAnswer, UsageReader } from '../usage-reader.js';
import { findVoids, type VoidedEvent } from '../voids/void-store.js';
import { eventSpanOf, layOutRead, type ReadLayout } from './layout.js';
import type { PreparedRead } from './partial-query.js';
import { runReads } from './run-reads.js';
import { type ScannedUsage, type ScanRequest, scanUsage } from './scan-usage.js';
import { TooMuchUsageError } from './too-much.js';

const BACKFILL_WAIT_MS = 20 * SECOND_MS;
const REFUSAL_KEPT_MS = 10 * SECOND_MS;

/** Reads what the rules have measured: rollups, and events where a rollup will not do. */
export class StoredUsage implements UsageReader {
  readonly #platform: Platform;
  readonly #pipeline: Pipeline;
  readonly #backfills: Backfills;
  /** A batch that is refused is halved to find who is at fault, and need not read them each time. */
  readonly #refusals = new LRUCache<string, string>({
    max: 1000,
    ttl: REFUSAL_KEPT_MS,
    ttlAutopurge: true,
  });

  constructor(platform: Platform, pipeline: Pipeline, backfills: Backfills) {
    this.#platform = platform;
    this.#pipeline = pipeline;
    this.#backfills = backfills;
  }

  async read(requests: readonly UsageRequest[], freshness: Freshness = {}): Promise<UsageAnswer> {
    const customers = customersOf(requests);
    const asOfEach = await this.#awaitEvents(customers, freshness);
    const asOf = asOfEach(customers);
    if (requests.length === 0) return { results: [], asOf, complete: true };
    const rules = requests.map((request) => request.rule);
    if (freshness.maxAgeSeconds === 0) await this.awaitBackfills(rules, freshness.within);
    const layouts = await mapYielding(requests, layOutRead);
    // Progress is read before usage, so that a result that is called complete is.
    const [progress, voidsOf] = await Promise.all([
      this.#backfills.progress(rules),
      this.#loadVoids(requests, layouts),
    ]);
    const reads = requests.map((request, index): PreparedRead => {
      const layout = layouts[index] as ReadLayout;
      const backfill = progress.get(request.rule.number);
      return {
        request,
        layout,
        voids: voidsOf(request).filter((event) =>
          layout.ranges.some((range) => rangeContains(range, event.timestamp)),
        ),
        backfilled: !backfill?.completed || backfill.eventsCounted > 0,
        complete: backfill?.completed ?? false,
        rawHours: new Set(),
      };
    });
    const { rowCounts } = this.#pipeline;
    // A check cannot spare the time to count the rows afterwards, and so counts them meanwhile.
    const [answers] = await Promise.all([
      this.#runReads(reads, customers, freshness),
      freshness.isCheck && rowCounts.assertWhole(),
    ]);
    if (!freshness.isCheck) await rowCounts.assertWhole();
    const results = reads.map((read) =>
      extend(answers.get(read) as UsageResult, {
        asOf: asOfEach(read.request.externalCustomerIds),
      }),
    );
    return { results, asOf, complete: results.every((result) => result.complete) };
  }

  async awaitEvents(customers: Customers, freshness: Freshness): Promise<Instant> {
    return (await this.#awaitEvents(customers, freshness))(customers);
  }

  async awaitBackfills(rules: readonly MeterRule[], within?: Transaction): Promise<void> {
    const finish = (): Promise<void> => this.#backfills.finish(rules, BACKFILL_WAIT_MS);
    if (within === undefined) return finish();
    const progress = await this.#backfills.progress(rules);
    const unfinished = rules.find(({ number }) => !progress.get(number)?.completed);
    if (unfinished !== undefined) waitOutside(within, `meter rule ${unfinished.number}`, finish);
  }

  /** Scans stored events, for what no rollup can answer. */
  scan(request: ScanRequest): Promise<ScannedUsage> {
    return scanUsage(this.#platform, this.#pipeline, request);
  }

  async #runReads(
    reads: readonly PreparedRead[],
    customers: Customers,
    { isCheck, signal }: Freshness,
  ): Promise<Map<PreparedRead, UsageResult>> {
    for (const { request } of this.#refusals.size > 0 ? reads : []) {
      const refusal = this.#refusals.get(refusalKey(request));
      if (refusal !== undefined) throw new TooMuchUsageError(refusal);
    }
    const lane = isCheck ? 'check' : customers === 'all' ? 'long' : 'short';
    const environmentId = reads[0]?.request.rule.environmentId;
    const platform = platformFor(this.#platform, { lane, environmentId, signal });
    const results = new Map<PreparedRead, UsageResult>();
    let refusal: string | undefined;
    for (const [read, answer] of await runReads(platform, reads, signal)) {
      if ('result' in answer) results.set(read, answer.result);
      else {
        refusal = answer.refusal;
        this.#refusals.set(refusalKey(read.request), refusal);
      }
    }
    if (refusal !== undefined) throw new TooMuchUsageError(refusal);
    return results;
  }

  async #awaitEvents(
    customers: Customers,
    { maxAgeSeconds, hasAwaitedEvents, within }: Freshness,
  ): Promise<(customers: Customers) => Instant> {
    const pipeline = this.#pipeline;
    if (maxAgeSeconds === undefined || hasAwaitedEvents) return pipeline.completeAsOf();
    if (maxAgeSeconds > 0) {
      const oldest = this.#platform.clock.now() - maxAgeSeconds * SECOND_MS;
      const asOfEach = await pipeline.completeAsOf();
      if (asOfEach(customers) >= oldest) return asOfEach;
    }
    const asOf = within
      ? pipeline.catchUpOutside(within, customers)
      : await pipeline.catchUp(customers);
    return () => asOf;
  }

  async #loadVoids(
    requests: readonly UsageRequest[],
    layouts: readonly ReadLayout[],
  ): Promise<(request: UsageRequest) => VoidedEvent[]> {
    const scopes = requests.map(({ rule: { environmentId, eventName }, externalCustomerIds }) => ({
      environmentId,
      eventName,
      externalCustomerIds,
    }));
    const span = eventSpanOf(layouts.flatMap((layout) => layout.ranges));
    const voids = await findVoids(this.#platform.database, scopes, span);
    const byCustomer = groupBy(voids, (event) => event.externalCustomerId);
    return ({ rule, externalCustomerIds: customers }) =>
      (customers === 'all' ? voids : customers.flatMap((id) => byCustomer.get(id) ?? [])).filter(
        (event) => event.environmentId === rule.environmentId && event.eventName === rule.eventName,
      );
  }
}

function customersOf(requests: readonly UsageRequest[]): Customers {
  const lists = requests.map((request) => request.externalCustomerIds);
  return lists.includes('all') ? 'all' : lists.flat();
}

function refusalKey({ rule, externalCustomerIds, range, pooling }: UsageRequest): string {
  return JSON.stringify([
    rule.number,
    externalCustomerIds,
    range,
    pooling?.bounds,
    pooling?.step,
    !pooling,
  ]);
}
