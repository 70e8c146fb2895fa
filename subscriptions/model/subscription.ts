import type { InvoiceCadence, Price, PriceType } from '../../catalog/prices/price.js';
import type { Interval } from '../../core/calendar/cycle.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';
import type { SoftDate } from '../../core/soft-dates.js';
import type { Metadata } from '../../platform/records/record.js';
import type { ProrationBasis } from '../../rater/periods/proration.js';
import type { Discount } from '../../rater/prices/discounts.js';
import type { Commitment } from '../../rater/usage/rate-line.js';

/** How often something recurs: so many periods from an anchor, or the dates of a soft date. */
export type Term = Interval | SoftDate;

/** Absent dates leave that side open. */
export interface Dated {
  readonly start?: Instant;
  readonly end?: Instant;
}

/** Applies to each period that starts within its dates. */
export interface DatedDiscount extends Discount, Dated {}

/** Applies to each period that starts within its dates. */
export interface DatedCommitment extends Commitment, Dated {
  /** The time that the commitment is for. Absent: each billing period. */
  readonly duration?: Interval;
}

/** What holds from `start` until the next step. */
export interface Step {
  readonly start: Instant;
  /** False while an optional line is switched off. */
  readonly isEnabled: boolean;
  /** Whether this change is prorated within its period. Absent: as the subscription says. */
  readonly isProrated?: boolean;
}

export interface LineStep extends Step {
  readonly price: Price;
  /** On a usage line, an estimate for each period. */
  readonly quantity: Decimal;
}

export interface Timeline<Held extends Step = Step> {
  /** In order of time. The first one starts it. */
  readonly steps: readonly [Held, ...Held[]];
  /** Absent: it ends with the subscription. */
  readonly end?: Instant;
  readonly isEndProrated?: boolean;
}

/** One product over time. Its price, its quantity and whether it is on may all change. */
export interface SubscriptionLine extends Timeline<LineStep> {
  readonly id: string;
  readonly displayName: string;
  readonly type: PriceType;
  /** Set on usage lines, and the same in every step. */
  readonly meterId?: string;
  readonly isOneOff: boolean;
  readonly isOptional: boolean;
  readonly cadence: InvoiceCadence;
  /** How often a fixed line is billed. Absent, as on every usage line: each billing period. */
  readonly billingTerm?: Term;
  /** The time that a fixed line's price pays for. Absent: one billing term. */
  readonly chargeTerm?: Term;
  /** What the line's own terms count from. Absent: the subscription's anchor. */
  readonly anchor?: Instant;
  /** Nothing of a fixed line falls due before this. */
  readonly firstBillDate?: Instant;
  /** What another system billed. Fixed charges for the time before `until` are left out. */
  readonly billedExternally?: { readonly until: Instant; readonly amount: Decimal };
  /** In the order in which they are taken. */
  readonly discounts: readonly DatedDiscount[];
  readonly commitment?: DatedCommitment;
  /** Those that it had before, each with an end, so that past periods keep their charges. */
  readonly formerCommitments?: readonly DatedCommitment[];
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
export interface Subscription {
  readonly id: string;
  readonly environmentId: string;
  /** Whose usage is counted, and who is entitled. */
  readonly customerId: string;
  readonly externalCustomerId: string;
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
  readonly currency: string;
  readonly timeZone: string;
  readonly start: Instant;
  /** Excluded. Absent: it runs until cancelled. */
  readonly end?: Instant;
  /** Nothing is charged for this time. A trial from the start is a period of its own. */
  readonly trial?: TimeRange;
  readonly billingTerm: Term;
  readonly billingCycle: 'anniversary' | 'calendar';
  /** Every period is counted from here. */
  readonly anchor: Instant;
  readonly lastDayOfMonth: boolean;
  /** False: a period that has begun is charged whole, at the terms with which it began. */
  readonly isProrated: boolean;
  readonly prorationBasis: ProrationBasis;
  readonly lines: readonly SubscriptionLine[];
  /** Over all the usage lines together. */
  readonly commitment?: DatedCommitment;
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

export function rangeOf({ start, end }: Dated): TimeRange {
  return { start: start ?? -FOREVER, end: end ?? FOREVER };
}

export function holdsAt({ start, end }: Dated, instant: Instant): boolean {
  return (start === undefined || start <= instant) && (end === undefined || instant < end);
}

/** What ends as it starts has ended at any time. */
export function hasEnded({ start, end }: Dated, instant: Instant): boolean {
  return end !== undefined && (end <= instant || end === start);
}

function pauseAt({ pauses }: Subscription, instant: Instant): Pause | undefined {
  return pauses.find((pause) => holdsAt(pause, instant));
}

/** One that has yet to start already has the status with which it will. */
export function statusAt(subscription: Subscription, instant: Instant): SubscriptionStatus {
  const { stage, trial, start } = subscription;
  if (stage === 'draft') return stage;
  if (hasEnded(subscription, instant)) return 'cancelled';
  if (stage === 'incomplete') return stage;
  if (pauseAt(subscription, instant) !== undefined) return 'paused';
  return trial !== undefined && holdsAt(trial, Math.max(instant, start)) ? 'trialing' : 'active';
}

/** Whether it gives its entitlements at the instant: started, and active or on trial. */
export function isInForce(subscription: Subscription, instant: Instant): boolean {
  return (
    subscription.stage === 'active' &&
    holdsAt(subscription, instant) &&
    pauseAt(subscription, instant) === undefined
  );
}

export function payerOf({ payerCustomerId, customerId }: Subscription): string {
  return payerCustomerId ?? customerId;
}

/** The step in force at the instant, or the first before the line starts. */
export function stepAt<Held extends Step>({ steps }: Timeline<Held>, instant: Instant): Held {
  return steps.findLast(({ start }) => start <= instant) ?? steps[0];
}
