import type { Instant } from '../core/clock.js';
import type { Transaction } from '../platform/postgres/database.js';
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

export interface SubscriptionEvent {
  readonly kind: SubscriptionEventKind;
  /** As it is stored now. */
  readonly subscription: Subscription;
  readonly before?: Subscription;
  /** Charges for the time from here on may have changed. Absent: none has. */
  readonly affectsFrom?: Instant;
  /** Only with `created`: it follows `previousSubscriptionId` as a new term, not as a new plan. */
  readonly isRenewal?: boolean;
}

export interface SubscriptionListener {
  /** Runs in the transaction of the change, after it is written. To throw is to refuse it. */
  followSubscriptions(
    transaction: Transaction,
    events: readonly SubscriptionEvent[],
  ): Promise<void>;
}

/** The fields of a new subscription's request that list another module's records, in order. */
export const INLINE_FIELDS = ['credit_grants', 'tax_rate_overrides'] as const;
export type InlineField = (typeof INLINE_FIELDS)[number];

/** The module that owns such a field, and alone knows its schema. */
export interface InlineFieldOwner {
  /** Checks the items as they were sent, and stores them, before any listener runs. */
  attach(
    transaction: Transaction,
    subscription: Subscription,
    items: readonly unknown[],
  ): Promise<void>;
}

/** All that subscriptions ask of the modules above them. */
export interface SubscriptionHooks {
  readonly inlineFields: Readonly<Record<InlineField, InlineFieldOwner>>;
  /** They run in order. */
  readonly listeners: readonly SubscriptionListener[];
}
