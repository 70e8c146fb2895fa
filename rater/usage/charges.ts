import type { TimeRange } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';
import type { MeterRule } from '../../core/meter-rule.js';
import type { CommitmentOutcome } from '../commitments/commitments.js';
import type { MeasuredPart } from './measure-parts.js';
import type { RatedLine } from './rate-period.js';
import type { MeasuredUsage } from './window-usage.js';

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
  /** How the amount came about, part by part and tier by tier. */
  readonly rated: RatedLine<MeasuredPart>;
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
  /** What it was rated from, so that `costOfExtra` and `headroomOf` need no further read. */
  readonly measured: MeasuredUsage;
  /** How much of each commitment the earlier periods of its window met. */
  readonly metBefore: ReadonlyMap<string, Decimal>;
}
