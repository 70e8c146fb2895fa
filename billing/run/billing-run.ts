import { Counter, Gauge } from 'prom-client';
import { FOREVER } from '../../core/calendar/ranges.js';
import { type Instant, MINUTE_MS, SECOND_MS } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import { nullAs, TEXT, TIME } from '../../platform/postgres/columns.js';
import { joinConditions, where } from '../../platform/postgres/conditions.js';
import { RowMapping } from '../../platform/postgres/row-mapping.js';
import { transactionWithWaits } from '../../platform/postgres/wait-outside.js';
import type { BillingDocument } from '../documents/document.js';
import { type Billed, type BillOptions, billSubscriptions } from './bill-subscriptions.js';
import { billedCustomers, selectStates } from './billing-state.js';
import type { BillingContext } from './context.js';
import { flagLateUsage, shareLockUsage } from './late-usage.js';

const BATCH_SIZE = 250;
const MOST_PASSES = 500;
const MOST_LISTED = 100;
const FAILURE_RETRY_MS = 5 * MINUTE_MS;

/** A run that somebody asked for, and waits for. */
export interface RunRequest {
  readonly environmentId: string;
  readonly subscriptionIds?: readonly string[];
  readonly finalize: boolean;
  readonly skipGrace: boolean;
}

export interface RunReport {
  subscriptions: number;
  drafted: number;
  finalized: number;
  waiting: number;
  /** The first of them, by id, as they were last left. */
  readonly documents: Map<string, BillingDocument>;
  readonly failures: { subscriptionId: string; message: string }[];
}

/**
 * Bills every subscription that has something due, a batch to a transaction. Any number of
 * processes may run it at once, and one that dies leaves nothing half done.
 */
export class BillingRun {
  readonly #context: BillingContext;
  readonly #documents: Counter<'kind' | 'status'>;
  readonly #failures: Counter;
  readonly #lag: Gauge;

  constructor(context: BillingContext) {
    this.#context = context;
    const registers = [context.platform.metrics];
    this.#documents = new Counter({
      name: 'meterline_billing_documents_total',
      help: 'Documents that the billing run wrote, by the status in which it left them',
      labelNames: ['kind', 'status'],
      registers,
    });
    this.#failures = new Counter({
      name: 'meterline_billing_failures_total',
      help: 'Times that a subscription could not be billed',
      registers,
    });
    this.#lag = new Gauge({
      name: 'meterline_billing_lag_seconds',
      help: 'How long the subscription that is furthest behind had been due when a run last began',
      registers,
    });
  }

  async runDue(signal: AbortSignal): Promise<void> {
    const { platform, pipeline } = this.#context;
    await flagLateUsage(this.#context);
    const now = platform.clock.now();
    const due = await this.#findDue(now);
    this.#lag.set(
      due.reduce((most, { nextRunAt }) => Math.max(most, now - nextRunAt), 0) / SECOND_MS,
    );
    if (due.length === 0) return;
    pipeline.rowCounts.recountNext();
    const stored = await pipeline.catchUpEach(due.map(customerOf));
    const ready = due.filter((state) => stored.has(customerOf(state)));
    await this.#bill(ready, { now, graceMs: this.#graceMs() }, signal);
    if (ready.length < due.length) throw stored.failure;
  }

  async runNow(request: RunRequest): Promise<RunReport> {
    const { platform, pipeline } = this.#context;
    const now = platform.clock.now();
    const { subscriptionIds: ids } = request;
    pipeline.rowCounts.recountNext();
    await pipeline.rowCounts.assertWhole();
    const stored = await pipeline.catchUpEach(
      ids === undefined ? 'all' : await billedCustomers(platform.database, ids),
    );
    await flagLateUsage(this.#context);
    // A consolidated draft belongs to no one subscription, and is finalized by hand.
    const finalizes = ({ subscriptionId }: BillingDocument): boolean =>
      subscriptionId !== undefined;
    const due = await this.#findDue(now, request);
    const report = await this.#bill(
      due.filter((state) => stored.has(customerOf(state))),
      {
        now,
        graceMs: request.skipGrace ? 0 : this.#graceMs(),
        waitsForMeters: true,
        finalizes: request.finalize ? finalizes : undefined,
      },
    );
    // A partition that lags holds up no other's invoices, but the run has not done all its work.
    if (stored.failure !== undefined) throw stored.failure;
    return report;
  }

  #graceMs(): number {
    return this.#context.settings.METERLINE_BILLING_GRACE_SECONDS * SECOND_MS;
  }

  #findDue(now: Instant, request?: RunRequest): Promise<DueSubscription[]> {
    const until = new Date(now + (request?.skipGrace ? this.#graceMs() : 0));
    const { text, values } = joinConditions([
      where`environment_id = ${request?.environmentId}`,
      where`subscription_id = ANY(${request?.subscriptionIds})`,
      request === undefined
        ? where`next_run_at <= ${until}`
        : where`next_run_at <= ${until} OR review_usage_from IS NOT NULL OR last_error IS NOT NULL
            OR (has_drafts AND ${request.finalize})`,
    ]);
    return dueRows.query(
      this.#context.platform.database,
      `SELECT ${dueRows.columns} FROM billing_accounts WHERE ${text}
       ORDER BY environment_id, subscription_id`,
      values,
    );
  }

  /** With a signal it is the background job, which leaves to others what they have locked. */
  async #bill(
    due: readonly DueSubscription[],
    options: BillOptions,
    signal?: AbortSignal,
  ): Promise<RunReport> {
    const report: RunReport = {
      subscriptions: due.length,
      drafted: 0,
      finalized: 0,
      waiting: 0,
      documents: new Map(),
      failures: [],
    };
    for (let ids of batchesOf(due)) {
      for (let pass = 0; ids.length > 0 && pass < MOST_PASSES && !signal?.aborted; pass += 1) {
        ids = await this.#billBatch(ids, options, signal !== undefined, report);
      }
    }
    return report;
  }

  /** Answers those that are still behind. A subscription that fails holds up no other. */
  async #billBatch(
    ids: readonly string[],
    options: BillOptions,
    isBackground: boolean,
    report: RunReport,
  ): Promise<string[]> {
    try {
      const billed = await transactionWithWaits(
        this.#context.platform.database,
        async (transaction) => {
          await shareLockUsage(transaction);
          const states = await selectStates(
            transaction,
            `subscription_id = ANY($1) AND (NOT $2 OR next_run_at <= $3)
           ORDER BY subscription_id FOR UPDATE ${isBackground ? 'SKIP LOCKED' : ''}`,
            [ids, isBackground, new Date(options.now)],
          );
          return billSubscriptions(this.#context, transaction, states, options);
        },
      );
      this.#count(billed, report);
      const behind = billed.states.filter(({ nextRunAt }) => nextRunAt <= options.now);
      return behind.map(({ subscriptionId }) => subscriptionId);
    } catch (error) {
      if (error instanceof ApiError && error.code === 'service_unavailable') throw error;
      if (ids.length === 1) return this.#putOff(ids[0] as string, error, report);
      const half = Math.ceil(ids.length / 2);
      return [
        ...(await this.#billBatch(ids.slice(0, half), options, isBackground, report)),
        ...(await this.#billBatch(ids.slice(half), options, isBackground, report)),
      ];
    }
  }

  #count({ documents, waiting }: Billed, report: RunReport): void {
    report.waiting += waiting;
    for (const document of documents) {
      const { id, kind, status } = document;
      this.#documents.inc({ kind, status });
      if (status === 'DRAFT') report.drafted += 1;
      if (status === 'FINALIZED') report.finalized += 1;
      if (report.documents.size < MOST_LISTED || report.documents.has(id))
        report.documents.set(id, document);
    }
  }

  async #putOff(subscriptionId: string, error: unknown, report: RunReport): Promise<string[]> {
    const { database, clock, logger } = this.#context.platform;
    logger.error({ err: error, subscriptionId }, 'A subscription could not be billed');
    this.#failures.inc();
    const message =
      error instanceof ApiError ? error.message : 'An internal error, which was logged';
    if (report.failures.length < MOST_LISTED) report.failures.push({ subscriptionId, message });
    await database.query(
      'UPDATE billing_accounts SET last_error = $2, next_run_at = $3 WHERE subscription_id = $1',
      [subscriptionId, message, new Date(clock.now() + FAILURE_RETRY_MS)],
    );
    return [];
  }
}

interface DueSubscription {
  readonly subscriptionId: string;
  readonly environmentId: string;
  readonly externalCustomerId: string;
  readonly nextRunAt: Instant;
}

const dueRows = new RowMapping<DueSubscription>({
  subscriptionId: TEXT,
  environmentId: TEXT,
  externalCustomerId: TEXT,
  nextRunAt: nullAs(FOREVER, TIME),
});

function customerOf(state: DueSubscription): string {
  return state.externalCustomerId;
}

/** Each batch is of one environment. */
function* batchesOf(due: readonly DueSubscription[]): Generator<string[]> {
  let batch: string[] = [];
  for (const [index, state] of due.entries()) {
    batch.push(state.subscriptionId);
    if (batch.length < BATCH_SIZE && due[index + 1]?.environmentId === state.environmentId)
      continue;
    yield batch;
    batch = [];
  }
}
