import type { Instant, TimeRange } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';
import type { MeterRule } from '../../core/meter-rule.js';
import type { CommitmentOutcome } from '../../rater/commitments/commitments.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import type { Freshness } from '../../usage/usage-reader.js';
import type { LineExplanation } from './explain-line.js';

export interface ChargeRequest {
  /** It need not be stored. */
  readonly subscription: Subscription;
  /** One whole billing period of the subscription, also while it runs. */
  readonly period: TimeRange;
  /** Instants at which the amount so far is wanted too, such as when a credit lot expires. */
  readonly checkpoints?: readonly Instant[];
  /** Prices the events of this time as if the period had no others. For reports, not for bills. */
  readonly only?: TimeRange;
}

/** Which events a line counted. */
export interface UsageTrace {
  readonly rule: MeterRule;
  readonly externalCustomerIds: readonly string[];
  readonly ranges: readonly TimeRange[];
}

/** One usage line of a subscription in one period. Amounts are rounded to the currency. */
export interface LineCharge {
  readonly subscriptionLineId: string;
  /** The last version that applied. The explanation has each. */
  readonly priceId: string;
  readonly meterId: string;
  readonly displayName: string;
  /** The part of the period in which the line applies. */
  readonly range: TimeRange;
  readonly trace: UsageTrace;
  readonly eventCount: number;
  /** What the meter measured. */
  readonly quantity: Decimal;
  /** What was priced, once included usage is taken off. */
  readonly billableQuantity: Decimal;
  /** With commitments and overage, and before the discount. */
  readonly amount: Decimal;
  readonly discount: Decimal;
  /** How the amount came about, tier by tier, in its wire form. */
  explain(): LineExplanation;
}

/** One subscription's rated usage in one of its billing periods. */
export interface PeriodCharges {
  readonly environmentId: string;
  readonly customerId: string;
  readonly subscriptionId: string;
  readonly currency: string;
  readonly period: TimeRange;
  /** Every usage line that applies in the period, also at zero. */
  readonly lines: readonly LineCharge[];
  /** What the overage factor of the subscription's own commitment adds, beside the lines. */
  readonly surcharge: Decimal;
  /** The lines' amounts less their discounts, and the surcharge: what wallets pay for. */
  readonly amount: Decimal;
  /** For each checkpoint, in order, `amount` of the events before it. Volume tiers can lower it. */
  readonly upTo: readonly Decimal[];
  /** What the subscription's own commitment adds if the period ends so. No part of `amount`. */
  readonly trueUp: Decimal;
  /** How the subscription's own commitment is met, if it has one. */
  readonly commitment: CommitmentOutcome | undefined;
  /** False while a meter has yet to count older events. Never invoice such a period. */
  readonly complete: boolean;
  /**
   * By how much `amount` would grow if the meter counted this much more at `at`, before its
   * multiplier. Never below zero, and not rounded, so that many small quantities add up.
   */
  costOfExtra(meterId: string, quantity: Decimal, at: Instant): Decimal;
  /**
   * By rule number, a magnitude as the pipeline's `BatchActivity` reports it. While what each rule
   * newly counts stays below its own, `amount` grows by less than `spend`. It errs on the low
   * side, and is `Infinity` for usage that is free. Share `spend` out among several periods.
   * For MAX, LATEST and AVG without buckets it also holds for the largest single quantity.
   */
  headroom(spend: Decimal): Map<number, number>;
}

export interface ChargesAnswer {
  /** One for each request, in order. */
  readonly charges: readonly PeriodCharges[];
  /** Every event acknowledged before this instant is included. */
  readonly asOf: Instant;
  readonly complete: boolean;
}

/** The one place that joins usage, included usage and the rater. */
export interface Charges {
  /**
   * Rates thousands of periods, of any environments, in a few queries. It caches nothing, and
   * throws a 503 when a store fails.
   */
  rate(requests: readonly ChargeRequest[], freshness?: Freshness): Promise<ChargesAnswer>;
}
