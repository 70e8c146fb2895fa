import type { BatchActivity } from '../../aggregator/pipeline.js';
import type { Instant } from '../../core/clock.js';
import { firstOf } from '../../platform/work-loop.js';
import type { Watch } from '../evaluation/headroom.js';
import type { CustomerKey } from '../evaluation/state-store.js';
import { TrackedCustomer } from './tracked-customer.js';

/** About 250 MB. Customers beyond it are left to the sweep. */
const MOST_TRACKED = 500_000;
/** Customers whose debounces end together are spread over this share of the next one. */
const SPREAD_SHARE = 0.5;
const LEAST_ALLOWANCE = 100;
const LONGEST_SAVING_MS = 2000;

/**
 * Decides whom to evaluate when. A customer's first usage is evaluated at once. They then rest for
 * the debounce, and are evaluated at its end if more came, or sooner if it used up their headroom.
 * It does no I/O, since it hears of every batch of events.
 */
export class Tracker {
  readonly #debounceMs: number;
  readonly #capacity: number;
  readonly #environments = new Map<string, Map<string, TrackedCustomer>>();
  /** Their headroom is used up. */
  readonly #urgent = new Set<TrackedCustomer>();
  /** Their headroom is unknown. */
  readonly #ready = new Set<TrackedCustomer>();
  /** In about the order of their last evaluation. */
  readonly #resting = new Set<TrackedCustomer>();
  #size = 0;
  /** How many resting customers may be taken now. It builds up with time. */
  #allowance = 0;
  #allowedAt: Instant = 0;

  constructor(debounceMs: number, capacity = MOST_TRACKED) {
    this.#debounceMs = debounceMs;
    this.#capacity = capacity;
  }

  get counts(): Readonly<Record<'urgent' | 'ready' | 'resting', number>> {
    return { urgent: this.#urgent.size, ready: this.#ready.size, resting: this.#resting.size };
  }

  noteUsage(activity: BatchActivity): void {
    const { environmentIds, customerIndexes, ruleNumbers, eventCounts, magnitudes, peaks } =
      activity;
    const customers = activity.externalCustomerIds.map((externalId, index) =>
      this.#track(environmentIds[index] as string, externalId),
    );
    for (let pair = 0; pair < customerIndexes.length; pair++) {
      customers[customerIndexes[pair] as number]?.addUsage(
        ruleNumbers[pair] as number,
        eventCounts[pair] as number,
        magnitudes[pair] as number,
        peaks[pair] as number,
      );
    }
    for (const customer of customers) {
      if (customer === undefined) continue;
      customer.isActive = true;
      customer.isDirty = true;
      if (customer.queue === this.#resting && customer.hasUsedItsHeadroom()) {
        this.#move(customer, this.#urgent);
      }
    }
  }

  /** Asks for an evaluation that begins after this call. */
  request({ environmentId, externalCustomerId }: CustomerKey): void {
    const customer = this.#track(environmentId, externalCustomerId);
    if (customer === undefined) return;
    customer.isStale = true;
    if (customer.queue === this.#resting) this.#move(customer, this.#ready);
  }

  /** Voids the headroom of one customer, of an environment, or of everyone. */
  invalidate({ environmentId, externalCustomerId }: Partial<CustomerKey>): void {
    for (const [id, customers] of this.#environments) {
      if (environmentId !== undefined && id !== environmentId) continue;
      const affected =
        externalCustomerId === undefined ? customers.values() : [customers.get(externalCustomerId)];
      for (const customer of affected) {
        if (customer?.queue === this.#resting && !customer.isDirty) this.#forget(customer);
        else if (customer !== undefined) this.request(customer);
      }
    }
  }

  takeUrgent(limit: number, now: Instant): TrackedCustomer[] {
    return this.#begin(firstOf(this.#urgent, limit), now);
  }

  takeRoutine(limit: number, now: Instant): TrackedCustomer[] {
    const taken = firstOf(this.#ready, limit);
    const ready = taken.length;
    const most = Math.min(limit, ready + this.#allowanceAt(now));
    for (const customer of this.#resting) {
      if (taken.length >= most || now < customer.evaluatedAt + this.#debounceMs) break;
      if (customer.isDirty) taken.push(customer);
      else this.#forget(customer);
    }
    this.#allowance = Math.max(0, this.#allowance - (taken.length - ready));
    return this.#begin(taken, now);
  }

  /** Without `watches` the evaluation came to nothing, and is made again. */
  finish(customer: TrackedCustomer, watches: readonly Watch[] | undefined): void {
    customer.watches = watches ?? [];
    if (watches === undefined || customer.isStale) this.#move(customer, this.#ready);
    else if (!customer.isActive) this.#forget(customer);
    else this.#move(customer, customer.hasUsedItsHeadroom() ? this.#urgent : this.#resting);
  }

  /** No alert waits for a resting customer, and thousands at once would hold up those that do. */
  #allowanceAt(now: Instant): number {
    const perMs = this.#resting.size / (this.#debounceMs * SPREAD_SHARE);
    const earned = Math.max(0, now - this.#allowedAt) * perMs;
    this.#allowance = Math.min(this.#allowance + earned, LONGEST_SAVING_MS * perMs);
    this.#allowedAt = now;
    return Math.max(LEAST_ALLOWANCE, Math.floor(this.#allowance));
  }

  #begin(customers: TrackedCustomer[], now: Instant): TrackedCustomer[] {
    for (const customer of customers) {
      this.#move(customer, undefined);
      customer.beginEvaluation(now);
    }
    return customers;
  }

  #track(environmentId: string, externalId: string): TrackedCustomer | undefined {
    let customers = this.#environments.get(environmentId);
    if (customers === undefined) {
      customers = new Map();
      this.#environments.set(environmentId, customers);
    }
    let customer = customers.get(externalId);
    if (customer === undefined && this.#size < this.#capacity) {
      customer = new TrackedCustomer(environmentId, externalId);
      customers.set(externalId, customer);
      this.#size++;
      this.#move(customer, this.#ready);
    }
    return customer;
  }

  #forget(customer: TrackedCustomer): void {
    this.#move(customer, undefined);
    this.#environments.get(customer.environmentId)?.delete(customer.externalCustomerId);
    this.#size--;
  }

  #move(customer: TrackedCustomer, queue: Set<TrackedCustomer> | undefined): void {
    customer.queue?.delete(customer);
    customer.queue = queue;
    queue?.add(customer);
  }
}
