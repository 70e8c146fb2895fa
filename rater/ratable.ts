import type { Interval } from '../core/calendar/cycle.js';
import { FOREVER } from '../core/calendar/ranges.js';
import type { Instant, TimeRange } from '../core/clock.js';
import type { Decimal } from '../core/decimal.js';
import type { SoftDate } from '../core/soft-dates.js';
import type { Commitment } from './commitments/commitments.js';
import type { ProrationBasis } from './periods/proration.js';
import type { Discount } from './prices/discounts.js';
import type { InvoiceCadence, PriceType, Pricing } from './prices/pricing.js';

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

export interface Timeline<AnyStep extends Step = Step> {
  /** In order of time. The first one starts it. */
  readonly steps: readonly [AnyStep, ...AnyStep[]];
  /** Absent: it ends with the subscription. */
  readonly end?: Instant;
  readonly isEndProrated?: boolean;
}

/** One version of a price. */
export interface RatablePrice {
  readonly id: string;
  readonly pricing: Pricing;
}

export interface RatableStep extends Step {
  readonly price: RatablePrice;
  /** On a usage line, an estimate for each period. */
  readonly quantity: Decimal;
}

/** One product over time. Its price, its quantity and whether it is on may all change. */
export interface RatableLine<AnyStep extends RatableStep = RatableStep> extends Timeline<AnyStep> {
  readonly id: string;
  readonly displayName: string;
  readonly type: PriceType;
  /** Set on usage lines, and the same in every step. */
  readonly meterId?: string;
  readonly isOneOff: boolean;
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
}

/** All of a subscription that decides an amount, for its whole past and its planned future. */
export interface RatableSubscription {
  readonly id: string;
  readonly environmentId: string;
  /** Whose usage is counted, and who is entitled. */
  readonly customerId: string;
  readonly externalCustomerId: string;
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
  readonly lines: readonly RatableLine[];
  /** Over all the usage lines together. */
  readonly commitment?: DatedCommitment;
  readonly pauses: readonly Dated[];
  readonly cancellation?: { readonly isProrated: boolean };
}

export function rangeOf({ start, end }: Dated): TimeRange {
  return { start: start ?? -FOREVER, end: end ?? FOREVER };
}

export function appliesAt({ start, end }: Dated, instant: Instant): boolean {
  return (start === undefined || start <= instant) && (end === undefined || instant < end);
}

/** The step in force at the instant, or the first before the line starts. */
export function stepAt<AnyStep extends Step>(
  { steps }: Timeline<AnyStep>,
  instant: Instant,
): AnyStep {
  return steps.findLast(({ start }) => start <= instant) ?? steps[0];
}

/** The line from another start on. Steps that are over by then are dropped. */
export function startingAt<Line extends RatableLine>(line: Line, start: Instant): Line {
  const first = stepAt(line, start);
  const later = line.steps.filter((step) => step.start > Math.max(start, first.start));
  return { ...line, steps: [{ ...first, start }, ...later] };
}
