import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { Counter, Gauge } from 'prom-client';
import type { Pipeline } from '../../aggregator/pipeline.js';
import { ApiError } from '../../core/errors.js';
import { groupBy } from '../../core/group-by.js';
import type { MeterRule } from '../../core/meter-rule.js';
import { clickhouseFor } from '../../platform/clickhouse/clickhouse.js';
import { inlineTable } from '../../platform/clickhouse/sql.js';
import { type Platform, platformFor } from '../../platform/platform.js';
import { scanUnparsed } from '../events/scan-events.js';
import { measureChunk, olderEvents, storeChunk } from './backfill-chunk.js';
import {
  type Backfill,
  beginBackfills,
  claimBackfill,
  loadBackfills,
  releaseBackfill,
  saveChunk,
  unfinishedLiveRules,
} from './backfill-store.js';

const RULES_BEGUN_AT_ONCE = 2000;
const POLL_MS = 25;
/** A worker then turns to the next rule or environment, so that a long backfill holds up no short one. */
const TURN_MS = 2000;

/** Lets each rule count the events that were stored before it existed. */
export class Backfills {
  readonly #platform: Platform;
  readonly #pipeline: Pipeline;
  readonly #completed = new LRUCache<number, Backfill>({ max: 100_000 });
  readonly #steps = new Map<number, Promise<boolean>>();
  readonly #eventsRead: Counter;
  readonly #pending: Gauge;

  constructor(platform: Platform, pipeline: Pipeline) {
    this.#platform = platform;
    this.#pipeline = pipeline;
    this.#eventsRead = new Counter({
      name: 'meterline_backfill_events_total',
      help: 'Stored events that backfills have read',
      registers: [platform.metrics],
    });
    this.#pending = new Gauge({
      name: 'meterline_backfills_pending',
      help: 'Meters that have yet to count their older events',
      registers: [platform.metrics],
    });
  }

  /** By rule number. One that has not begun is left out. Completed ones cost no query. */
  async progress(rules: readonly MeterRule[]): Promise<Map<number, Backfill>> {
    const found = new Map<number, Backfill>();
    const unknown = new Set<number>();
    for (const { number } of rules) {
      const completed = found.get(number) ?? this.#completed.get(number);
      if (completed === undefined) unknown.add(number);
      else found.set(number, completed);
    }
    if (unknown.size === 0) return found;
    for (const backfill of await loadBackfills(this.#platform.database, [...unknown])) {
      found.set(backfill.ruleNumber, backfill);
      if (backfill.completed) this.#completed.set(backfill.ruleNumber, backfill);
    }
    return found;
  }

  /** Does the work itself, so it needs no worker. Throws a 503 when the time runs out. */
  async finish(rules: readonly MeterRule[], timeoutMs: number): Promise<void> {
    const deadline = performance.now() + timeoutMs;
    let pending = [...new Map(rules.map((rule) => [rule.number, rule])).values()];
    for (;;) {
      const progress = await this.#begin(pending);
      pending = pending.filter((rule) => !progress.get(rule.number)?.completed);
      const [next] = pending;
      if (next === undefined) return;
      if (performance.now() > deadline) throw stillCounting(progress.get(next.number));
      await (progress.has(next.number) ? until(deadline, this.#step(next)) : sleep(POLL_MS));
    }
  }

  /**
   * Works until every backfill is complete, waits for a batch, or is another worker's. A deleted
   * meter's is left to whoever reads it. Environments take turns, however many meters each has.
   */
  async run(signal: AbortSignal): Promise<void> {
    const { database } = this.#platform;
    const failures: unknown[] = [];
    for (let round = 0, worked = true; worked && !signal.aborted; round++) {
      const rules = await unfinishedLiveRules(database);
      this.#pending.set(rules.length);
      const progress = await this.#begin(rules);
      const begun = rules.filter((rule) => progress.get(rule.number)?.completed === false);
      worked = false;
      for (const own of groupBy(begun, (rule) => rule.environmentId).values()) {
        const first = round % own.length;
        const turnEnds = performance.now() + TURN_MS;
        for (const rule of [...own.slice(first), ...own.slice(0, first)]) {
          if (signal.aborted || performance.now() > turnEnds) break;
          if (!(await claimBackfill(database, rule.number))) continue;
          try {
            while ((await this.#step(rule, signal)) && performance.now() < turnEnds);
            worked = true;
          } catch (error) {
            failures.push(error);
            // It stays claimed for a while, so that the others get their turns.
            if (!signal.aborted) continue;
          }
          await releaseBackfill(database, rule.number);
        }
      }
      worked &&= failures.length === 0;
    }
    if (failures.length > 0 && !signal.aborted) throw failures[0];
  }

  /** Counts the older events of the rules that can begin, in one query, and gives all progress. */
  async #begin(rules: readonly MeterRule[]): Promise<Map<number, Backfill>> {
    const progress = await this.progress(rules);
    const fresh = rules.filter((rule) => !progress.has(rule.number)).slice(0, RULES_BEGUN_AT_ONCE);
    if (fresh.length === 0) return progress;
    const newest = Math.max(...fresh.map((rule) => rule.number));
    if (await this.#pipeline.hasUnfinishedBatchBefore(newest)) return progress;
    const names = fresh.map((rule) => [rule.environmentId, rule.eventName]);
    const rows = await clickhouseFor(this.#platform.clickhouse, {
      lane: 'short',
      environmentId: fresh[0]?.environmentId,
    }).query<{
      name: string;
      rule_version: number;
      events: string;
    }>(
      `SELECT concat(environment_id, '/', event_name) AS name, rule_version, count() AS events
       FROM events WHERE rule_version < ${newest} AND (environment_id, event_name)
         IN (SELECT * FROM ${inlineTable('environment String, name String', names)})
       GROUP BY environment_id, event_name, rule_version`,
    );
    await this.#pipeline.rowCounts.assertEventsWhole();
    const byName = groupBy(rows, (row) => row.name);
    const totalOf = (rule: MeterRule): number =>
      (byName.get(`${rule.environmentId}/${rule.eventName}`) ?? [])
        .filter((row) => row.rule_version < rule.number)
        .reduce((total, row) => total + Number(row.events), 0);
    const totals = new Map(fresh.map((rule) => [rule.number, totalOf(rule)]));
    await beginBackfills(this.#platform.database, totals);
    return this.progress(rules);
  }

  /** Stores one more chunk, or joins the caller who is doing so. True while there are more. */
  #step(rule: MeterRule, signal?: AbortSignal): Promise<boolean> {
    let step = this.#steps.get(rule.number);
    if (step === undefined) {
      step = this.#storeNextChunk(rule, signal).finally(() => this.#steps.delete(rule.number));
      this.#steps.set(rule.number, step);
    }
    return step;
  }

  async #storeNextChunk(rule: MeterRule, signal: AbortSignal | undefined): Promise<boolean> {
    const { environmentId } = rule;
    const { clickhouse, database, workers } = platformFor(this.#platform, {
      lane: 'long',
      environmentId,
    });
    const [backfill] = await loadBackfills(database, [rule.number]);
    if (backfill === undefined || backfill.completed) return false;
    const page = await scanUnparsed(clickhouse, olderEvents(rule), backfill.position ?? undefined, {
      expected: Math.ceil(backfill.eventsRead / Math.max(1, backfill.chunksDone)),
    });
    await this.#pipeline.rowCounts.assertEventsWhole();
    const chunksDone = backfill.chunksDone + 1;
    const chunk = page && (await measureChunk(workers, rule, chunksDone, page, signal));
    if (chunk !== undefined) await storeChunk(clickhouse, chunk);
    const completed = page?.isEnd ?? true;
    await saveChunk(database, {
      ...backfill,
      chunksDone,
      eventsRead: backfill.eventsRead + (chunk?.eventsRead ?? 0),
      eventsCounted: backfill.eventsCounted + (chunk?.rows.length ?? 0),
      position: page?.last ?? null,
      completed,
    });
    this.#eventsRead.inc(chunk?.eventsRead ?? 0);
    return !completed;
  }
}

/** A costly rule's chunk can outlast a reader's patience, and then goes on without the reader. */
async function until(deadline: number, step: Promise<unknown>): Promise<void> {
  if (!Number.isFinite(deadline)) return void (await step);
  const waiting = new AbortController();
  await Promise.race([step, sleep(deadline - performance.now() + 1, undefined, waiting)]).finally(
    () => waiting.abort(),
  );
}

function stillCounting(backfill: Backfill | undefined): ApiError {
  const read = backfill ? `: ${backfill.eventsRead} of ${backfill.eventsTotal} are read` : '';
  return new ApiError('service_unavailable', `A new meter is still counting older events${read}`, {
    retryAfterSeconds: 5,
  });
}
