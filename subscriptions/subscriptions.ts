import type { Instant } from '../core/clock.js';
import type { Sql, Transaction } from '../platform/postgres/database.js';
import type { Subscription } from './model/subscription.js';

/**
 * - `created`: also for a draft. One that starts live is followed at once by `activated`.
 * - `activated`: it has left the draft stage, or an incomplete one has been paid for.
 * - `updated`: any edit, among them a pause or an end that is set for later.
 * - `paused`, `resumed`, `ended`: that has now come about, whenever it was asked for.
 * - `deleted`: only ever a draft.
 */
export type SubscriptionEventKind =
  'created' | 'activated' | 'updated' | 'paused' | 'resumed' | 'ended' | 'deleted';

/** Fields of a request to create a subscription that belong to higher modules, not yet checked. */
export interface CreationExtras {
  readonly credit_grants?: readonly unknown[];
  readonly tax_rate_overrides?: readonly unknown[];
  /** It follows `previousSubscriptionId` as a new term, and not as a change of plan. */
  readonly isRenewal?: boolean;
}

export interface SubscriptionEvent {
  readonly kind: SubscriptionEventKind;
  /** As it is stored now. */
  readonly subscription: Subscription;
  readonly before?: Subscription;
  /** Charges for the time from here on may have changed. Absent: none has. */
  readonly affectsFrom?: Instant;
  /** Only with `created`. */
  readonly extras?: CreationExtras;
}

/** Runs in the transaction of the change, after it is written. To throw is to refuse it. */
export type SubscriptionListener = (
  transaction: Transaction,
  events: readonly SubscriptionEvent[],
) => Promise<void>;

/** What the rest of the program asks of subscriptions. A batch costs a few queries at any size. */
export interface Subscriptions {
  /** By customer id, the oldest first. Drafts are left out, and so are any ended by `endedAfter`. */
  byCustomer(
    sql: Sql,
    environmentId: string,
    customerIds: readonly string[],
    endedAfter?: Instant,
  ): Promise<Map<string, Subscription[]>>;
  /** Drafts too. Unknown ids are left out. */
  byId(sql: Sql, environmentId: string, ids: readonly string[]): Promise<Map<string, Subscription>>;
  /** 404 if unknown. */
  require(sql: Sql, environmentId: string, id: string): Promise<Subscription>;
  /** Like `byId`, and nobody else can change or lock them until the commit. */
  lock(
    transaction: Transaction,
    environmentId: string,
    ids: readonly string[],
  ): Promise<Map<string, Subscription>>;
  /** Walks all but drafts in order of id. Start with an empty `afterId`. */
  after(
    sql: Sql,
    afterId: string,
    limit: number,
    only?: { environmentId?: string; planId?: string; endedAfter?: Instant },
  ): Promise<Subscription[]>;
  /** Makes an incomplete subscription active, once an invoice of it is paid. Others stay. */
  confirmPayment(transaction: Transaction, environmentId: string, id: string): Promise<void>;
  /** Listeners run in the order in which they were added. */
  onChange(listener: SubscriptionListener): void;
}
