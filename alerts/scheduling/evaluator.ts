import { setTimeout as sleep } from 'node:timers/promises';
import { Counter, Gauge, Histogram } from 'prom-client';
import type { Pipeline } from '../../aggregator/pipeline.js';
import { MINUTE_MS, SECOND_MS } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import { groupBy } from '../../core/group-by.js';
import type { Change } from '../../platform/changes.js';
import type { Service } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import { WorkLoop } from '../../platform/work-loop.js';
import type { BatchResult } from '../evaluation/evaluate-batch.js';
import { claimDue } from '../evaluation/state-store.js';
import type { TrackedCustomer } from './tracked-customer.js';
import type { Tracker } from './tracker.js';

/** Larger batches save few queries, and hold the event loop and urgent customers for longer. */
const BATCH_SIZE = 1000;
/** After a batch that was not full, so that a busy customer cannot keep the stores busy. */
const URGENT_PAUSE_MS = 50;
const ROUTINE_PAUSE_MS = 200;
const PATIENCE_MS = 1000;
const MOST_SLOW_OF_ONE = 2;
const MOST_SLOW = 6;
const CLAIM_EVERY_MS = 500;
const CLAIM_LASTS_MS = MINUTE_MS;

type Lane = 'urgent' | 'routine';

export type Evaluate = (
  environmentId: string,
  externalIds: readonly string[],
) => Promise<Pick<BatchResult, 'watches' | 'evaluated'>>;

/**
 * Usage is evaluated by the process that stored it, so headroom never has to leave its memory.
 * Workers evaluate what has changed otherwise or fallen due. Any number of both may run.
 */
export class Evaluator implements Service {
  readonly name = 'alert-evaluator';
  readonly #platform: Platform;
  readonly #tracker: Tracker;
  readonly #evaluate: Evaluate;
  readonly #loops: Readonly<Record<Lane, WorkLoop>>;
  readonly #evaluations: Counter<'lane'>;
  readonly #failures: Counter;
  readonly #duration: Histogram<'lane'>;
  /** Each with its environment. */
  readonly #slowBatches = new Map<Promise<void>, string>();
  #nextClaimAt = 0;

  constructor(
    platform: Platform,
    pipeline: Pick<Pipeline, 'onBatch'>,
    tracker: Tracker,
    evaluate: Evaluate,
  ) {
    const { logger, metrics, changes } = platform;
    this.#platform = platform;
    this.#tracker = tracker;
    this.#evaluate = evaluate;
    this.#loops = {
      urgent: new WorkLoop('Alert evaluation', logger, () => this.#urgentStep()),
      routine: new WorkLoop('Alert evaluation', logger, () => this.#routineStep()),
    };
    this.#evaluations = new Counter({
      name: 'meterline_alert_evaluations_total',
      help: 'Customers evaluated. The urgent lane is for those who used up their headroom',
      labelNames: ['lane'],
      registers: [metrics],
    });
    this.#failures = new Counter({
      name: 'meterline_alert_evaluation_failures_total',
      help: 'Batches of evaluations that failed and changed nothing',
      registers: [metrics],
    });
    this.#duration = new Histogram({
      name: 'meterline_alert_batch_seconds',
      help: 'The time that one batch of evaluations took',
      labelNames: ['lane'],
      registers: [metrics],
    });
    for (const lane of ['urgent', 'routine']) this.#evaluations.inc({ lane }, 0);
    new Gauge({
      name: 'meterline_alert_customers',
      help: 'Customers whom this process is about to evaluate (urgent, ready) or watches (resting)',
      labelNames: ['queue'],
      registers: [metrics],
      collect(): void {
        for (const [queue, count] of Object.entries(tracker.counts)) this.set({ queue }, count);
      },
    });
    // The pipeline starts first, and what it stores before `start` must not be missed.
    pipeline.onBatch((activity) => {
      tracker.noteUsage(activity);
      this.#wake();
    });
    changes.subscribe((change) => this.#hear(change));
  }

  async start(): Promise<void> {
    for (const loop of Object.values(this.#loops)) loop.start();
  }

  async stop(): Promise<void> {
    await Promise.all(Object.values(this.#loops).map((loop) => loop.stop()));
    await Promise.all(this.#slowBatches.keys());
  }

  #hear(change: Change): void {
    const isWorker = this.#platform.roles.has('worker');
    if (change.topic === 'customer' && isWorker) this.#tracker.request(change);
    else if (change.topic === 'customer' || change.topic === 'catalog') {
      this.#tracker.invalidate(change);
    } else if (change.topic === 'reset' || change.topic === 'meter-rules') {
      this.#tracker.invalidate({});
    }
    this.#wake();
  }

  #wake(): void {
    const { urgent, ready } = this.#tracker.counts;
    if (urgent > 0) this.#loops.urgent.wake();
    if (ready > 0) this.#loops.routine.wake();
  }

  async #urgentStep(): Promise<void> {
    const customers = this.#tracker.takeUrgent(BATCH_SIZE, this.#platform.clock.now());
    await this.#run('urgent', customers, URGENT_PAUSE_MS);
  }

  async #routineStep(): Promise<void> {
    await this.#claimDue();
    const customers = this.#tracker.takeRoutine(BATCH_SIZE, this.#platform.clock.now());
    await this.#run('routine', customers, ROUTINE_PAUSE_MS);
  }

  /** Takes only what leaves room in the next batch, so a sweep never crowds out live usage. */
  async #claimDue(): Promise<void> {
    const { database, clock, roles } = this.#platform;
    const room = BATCH_SIZE / 2 - this.#tracker.counts.ready;
    if (!roles.has('worker') || room <= 0 || performance.now() < this.#nextClaimAt) return;
    const now = clock.now();
    const due = await claimDue(database, now, now + CLAIM_LASTS_MS, room);
    for (const customer of due) this.#tracker.request(customer);
    this.#nextClaimAt = due.length === room ? 0 : performance.now() + CLAIM_EVERY_MS;
  }

  async #run(lane: Lane, customers: TrackedCustomer[], pauseMs: number): Promise<void> {
    if (customers.length === 0) return;
    const groups = [...groupBy(customers, (customer) => customer.environmentId)];
    try {
      for (let group = groups.shift(); group !== undefined; group = groups.shift()) {
        await this.#withPatience(group[0], this.#runEnvironment(lane, ...group));
      }
    } finally {
      for (const [, left] of groups) for (const each of left) this.#tracker.finish(each, undefined);
      this.#wake();
    }
    if (customers.length >= BATCH_SIZE / 2) this.#loops[lane].wake();
    else await this.#loops[lane].rest(pauseMs);
  }

  /** A slow batch goes on by itself, so that one customer's usage delays nobody else's alerts. */
  async #withPatience(environmentId: string, batch: Promise<void>): Promise<void> {
    const waiting = new AbortController();
    const isSlow = await Promise.race([
      batch.then(() => false),
      sleep(PATIENCE_MS, true, waiting),
    ]).finally(() => waiting.abort());
    if (!isSlow) return;
    const own = [...this.#slowBatches.values()].filter((id) => id === environmentId).length;
    if (own >= MOST_SLOW_OF_ONE || this.#slowBatches.size >= MOST_SLOW) return batch;
    const slow = batch
      .catch((error: unknown) =>
        this.#platform.logger.warn(
          { err: error },
          'Alert evaluation failed and will be tried again',
        ),
      )
      .finally(() => this.#slowBatches.delete(slow));
    this.#slowBatches.set(slow, environmentId);
  }

  async #runEnvironment(
    lane: Lane,
    environmentId: string,
    customers: TrackedCustomer[],
  ): Promise<void> {
    const unfinished = new Set(customers);
    try {
      await this.#runBatch(lane, environmentId, customers, unfinished);
    } finally {
      for (const customer of unfinished) this.#tracker.finish(customer, undefined);
      this.#wake();
    }
  }

  /** A store that is down fails all. Any other fault is narrowed down, so it stops no one else. */
  async #runBatch(
    lane: Lane,
    environmentId: string,
    customers: readonly TrackedCustomer[],
    unfinished: Set<TrackedCustomer>,
  ): Promise<void> {
    const externalIds = customers.map((customer) => customer.externalCustomerId);
    const began = performance.now();
    let watches: BatchResult['watches'];
    try {
      const result = await this.#evaluate(environmentId, externalIds);
      watches = result.watches;
      this.#evaluations.inc({ lane }, result.evaluated);
      this.#duration.observe({ lane }, (performance.now() - began) / SECOND_MS);
    } catch (error) {
      this.#failures.inc();
      if (error instanceof ApiError && error.status === 503) throw error;
      if (customers.length > 1) {
        const half = customers.length >> 1;
        await this.#runBatch(lane, environmentId, customers.slice(0, half), unfinished);
        return this.#runBatch(lane, environmentId, customers.slice(half), unfinished);
      }
      const context = { err: error, environmentId, externalCustomerId: externalIds[0] };
      this.#platform.logger.error(context, 'A customer could not be evaluated');
      watches = new Map(externalIds.map((id) => [id, []]));
    }
    for (const customer of customers) {
      unfinished.delete(customer);
      this.#tracker.finish(customer, watches.get(customer.externalCustomerId));
    }
  }
}
