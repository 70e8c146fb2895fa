import { setTimeout as sleep } from 'node:timers/promises';
import { Counter } from 'prom-client';
import { HOUR_MS, SECOND_MS } from '../core/clock.js';
import type { Service } from '../platform/module.js';
import type { Platform } from '../platform/platform.js';
import { WorkLoop } from '../platform/work-loop.js';
import type { DeliveryStatus } from './attempt.js';
import { retryDelayMs } from './backoff.js';
import { markEndpointsGone } from './endpoints.js';
import {
  type AttemptOutcome,
  type EndedLease,
  endLeases,
  type HeadDelivery,
  type Lease,
  leaseDueLanes,
} from './lanes.js';
import type { Sender } from './sender.js';
import type { WebhookSettings } from './settings.js';

/** How long a lease outlasts the timeout, for the attempt to be recorded. */
const LEASE_MARGIN_MS = 10 * SECOND_MS;
const SHUTDOWN_GRACE_MS = 2 * SECOND_MS;
const GONE = 410;

type DispatcherPlatform = Pick<Platform, 'clock' | 'logger' | 'metrics' | 'database' | 'changes'>;

/** Leases due lanes, sends the head of each, and records what happened. Any number may run. */
export class Dispatcher implements Service {
  readonly name = 'webhook-dispatcher';
  readonly role = 'worker';
  readonly #platform: DispatcherPlatform;
  readonly #settings: WebhookSettings;
  readonly #sender: Sender;
  readonly #loop: WorkLoop;
  readonly #attempts: Counter<'result'>;
  readonly #sending = new Map<Lease, Promise<void>>();
  readonly #ended: EndedLease[] = [];

  constructor(platform: DispatcherPlatform, settings: WebhookSettings, sender: Sender) {
    this.#platform = platform;
    this.#settings = settings;
    this.#sender = sender;
    this.#loop = new WorkLoop('Webhook delivery', platform.logger, async () => {
      await this.#recordEnded();
      await this.#sendDue();
    });
    this.#attempts = new Counter({
      name: 'meterline_webhook_attempts_total',
      help: 'Webhook attempts, by the status in which they left the delivery',
      labelNames: ['result'],
      registers: [platform.metrics],
    });
  }

  async start(): Promise<void> {
    this.#platform.changes.subscribe(({ topic }) => {
      if (topic === 'webhooks' || topic === 'reset') this.#loop.wake();
    });
    this.#loop.start();
  }

  /** An attempt that is cut short is not held against the endpoint, and is made again at once. */
  async stop(): Promise<void> {
    await this.#loop.stop();
    const grace = sleep(SHUTDOWN_GRACE_MS, undefined, { ref: false });
    await Promise.race([Promise.all(this.#sending.values()), grace]);
    this.#ended.push(...this.#sending.keys());
    this.#sending.clear();
    this.#sender.close();
    await this.#recordEnded().catch((error: unknown) =>
      this.#platform.logger.warn({ err: error }, 'The last webhooks sent will be sent again'),
    );
  }

  async #sendDue(): Promise<void> {
    const inFlight = new Map<string, number>();
    for (const { endpointId } of this.#sending.keys()) {
      inFlight.set(endpointId, (inFlight.get(endpointId) ?? 0) + 1);
    }
    const leases = await leaseDueLanes(this.#platform.database, {
      now: this.#platform.clock.now(),
      leaseMs: this.#settings.METERLINE_WEBHOOK_TIMEOUT_SECONDS * SECOND_MS + LEASE_MARGIN_MS,
      perEndpoint: this.#settings.METERLINE_WEBHOOK_CONCURRENCY,
      inFlight,
    });
    for (const lease of leases) this.#sending.set(lease, this.#send(lease));
  }

  async #send(lease: Lease): Promise<void> {
    const outcome = await (lease.head === null ? undefined : this.#attempt(lease.head));
    if (this.#sending.delete(lease)) this.#ended.push({ ...lease, outcome });
    this.#loop.wake();
  }

  async #attempt(delivery: HeadDelivery): Promise<AttemptOutcome> {
    const { clock } = this.#platform;
    const [at, began] = [clock.now(), performance.now()];
    const { statusCode, detail, retryAfterMs } = await this.#sender.send(delivery);
    const status = this.#statusAfter(delivery, statusCode);
    this.#attempts.inc({ result: status });
    return {
      deliveryId: delivery.id,
      status,
      nextAttemptAt: clock.now() + retryDelayMs(delivery.failures + 1, Math.random(), retryAfterMs),
      attempt: { at, statusCode, detail, durationMs: Math.round(performance.now() - began) },
    };
  }

  /** Retries end by age, not by count, so a long queue behind a dead endpoint does not add up. */
  #statusAfter(delivery: HeadDelivery, statusCode = 0): DeliveryStatus {
    if (statusCode >= 200 && statusCode < 300) return 'delivered';
    const ageMs = this.#platform.clock.now() - delivery.queuedAt;
    return ageMs < this.#settings.METERLINE_WEBHOOK_RETRY_HOURS * HOUR_MS ? 'pending' : 'failed';
  }

  async #recordEnded(): Promise<void> {
    const { database, clock } = this.#platform;
    const ended = [...this.#ended];
    if (ended.length === 0) return;
    const gone = ended
      .filter((lease) => lease.outcome?.attempt.statusCode === GONE)
      .map((lease) => lease.endpointId);
    if (gone.length > 0) await markEndpointsGone(database, gone, clock.now());
    await database.transaction((transaction) => endLeases(transaction, ended));
    this.#ended.splice(0, ended.length);
  }
}
