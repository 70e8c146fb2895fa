import type { Price } from '../../catalog/prices/price.js';
import type { Instant } from '../../core/clock.js';
import type { Metadata } from '../../platform/records/record.js';
import {
  appliesAt,
  type Dated,
  type RatableLine,
  type RatableStep,
  type RatableSubscription,
} from '../../rater/ratable.js';

export interface LineStep extends RatableStep {
  readonly price: Price;
}

export interface SubscriptionLine extends RatableLine<LineStep> {
  readonly isOptional: boolean;
  /** Absent on a line that did not come from a plan. */
  readonly planId?: string;
  readonly phaseId?: string;
  readonly metadata: Metadata;
}

export const PAUSE_POLICIES = ['extend', 'overlap'] as const;
export type PausePolicy = (typeof PAUSE_POLICIES)[number];

/** Paused time is free and gives no entitlements. Periods stay where they are. */
export interface Pause {
  readonly id: string;
  readonly start: Instant;
  /** Absent: until resumed. */
  readonly end?: Instant;
  /** `extend` moves the subscription's end by the time paused, and `overlap` leaves it. */
  readonly policy: PausePolicy;
  /** The subscription's end, set aside while an `extend` pause has no end of its own. */
  readonly heldEnd?: Instant;
  readonly reason?: string;
  readonly metadata: Metadata;
  readonly createdAt: Instant;
}

/** A named stretch of a subscription. What it changes is written into the lines. */
export interface Phase {
  readonly id: string;
  readonly name?: string;
  readonly start: Instant;
  readonly end?: Instant;
  readonly metadata: Metadata;
}

/** Why and how a subscription was told to end. Its date is the subscription's `end`. */
export interface Cancellation {
  readonly requestedAt: Instant;
  readonly type: 'immediate' | 'end_of_period' | 'scheduled_date';
  /** Whether time that was paid for and not used is given back. */
  readonly isProrated: boolean;
  readonly reason?: string;
  readonly notes?: string;
  /** The end that the subscription had before. */
  readonly originalEnd?: Instant;
  /** On a change of plan, the subscription that takes over. */
  readonly successorId?: string;
}

export const RENEWAL_POLICIES = [
  'do_not_renew',
  'renew_with_existing',
  'renew_with_default_contract',
] as const;
export type RenewalPolicy = (typeof RENEWAL_POLICIES)[number];

/** What describes a subscription as a contract. None of it changes a charge. */
export interface ContractDetails {
  readonly name?: string;
  readonly description?: string;
  readonly tags?: readonly string[];
  readonly link?: string;
  readonly renewalPolicy?: RenewalPolicy;
  readonly renewalReminderAt?: Instant;
  /** How many renewals lead to this contract. */
  readonly renewals?: number;
  /** After a change of plan, where the term's paid time began, which sets a renewal's length. */
  readonly termStart?: Instant;
}

/** An `incomplete` subscription is billed, but gives nothing until its first invoice is paid. */
export type Stage = 'draft' | 'incomplete' | 'active';

export const COLLECTION_METHODS = ['charge_automatically', 'send_invoice'] as const;
export const PAYMENT_BEHAVIORS = [
  'default_active',
  'default_incomplete',
  'allow_incomplete',
  'error_if_incomplete',
] as const;

/**
 * A customer's agreement to pay for dated lines: a contract is the same thing. It holds its whole
 * past and its planned future, so what it charges for any time follows from this record alone.
 */
export interface Subscription extends RatableSubscription {
  /** Who gets the invoices, if not the customer. */
  readonly payerCustomerId?: string;
  readonly businessEntityId?: string;
  /** It never changes: a change of plan ends this subscription and starts another. */
  readonly planId: string | undefined;
  readonly parentSubscriptionId?: string;
  /** The subscription that this one carries on, after a change of plan or as a renewal. */
  readonly previousSubscriptionId?: string;
  readonly lookupKey?: string;
  readonly stage: Stage;
  readonly lines: readonly SubscriptionLine[];
  readonly pauses: readonly Pause[];
  readonly phases: readonly Phase[];
  readonly cancellation?: Cancellation;
  readonly paymentTermsDays?: number;
  readonly collectionMethod: (typeof COLLECTION_METHODS)[number];
  readonly paymentBehavior: (typeof PAYMENT_BEHAVIORS)[number];
  readonly contract: ContractDetails;
  readonly metadata: Metadata;
  /** The last status that webhooks and listeners were told of. */
  readonly announced?: { readonly status: SubscriptionStatus; readonly at: Instant };
  /** Rises with each edit. 0 until it is first saved. */
  readonly version: number;
  readonly createdAt: Instant;
  readonly updatedAt: Instant;
}

export const SUBSCRIPTION_STATUSES = [
  'draft',
  'incomplete',
  'trialing',
  'active',
  'paused',
  'cancelled',
] as const;
export type SubscriptionStatus = (typeof SUBSCRIPTION_STATUSES)[number];

/** What ends as it starts has ended at any time. */
export function hasEnded({ start, end }: Dated, instant: Instant): boolean {
  return end !== undefined && (end <= instant || end === start);
}

function pauseAt({ pauses }: Subscription, instant: Instant): Pause | undefined {
  return pauses.find((pause) => appliesAt(pause, instant));
}

/** One that has yet to start already has the status with which it will. */
export function statusAt(subscription: Subscription, instant: Instant): SubscriptionStatus {
  const { stage, trial, start } = subscription;
  if (stage === 'draft') return stage;
  if (hasEnded(subscription, instant)) return 'cancelled';
  if (stage === 'incomplete') return stage;
  if (pauseAt(subscription, instant) !== undefined) return 'paused';
  return trial !== undefined && appliesAt(trial, Math.max(instant, start)) ? 'trialing' : 'active';
}

/** Whether it gives its entitlements at the instant: started, and active or on trial. */
export function isInForce(subscription: Subscription, instant: Instant): boolean {
  return (
    subscription.stage === 'active' &&
    appliesAt(subscription, instant) &&
    pauseAt(subscription, instant) === undefined
  );
}

export function payerOf({ payerCustomerId, customerId }: Subscription): string {
  return payerCustomerId ?? customerId;
}
