import type { LineCharge, PeriodCharges } from '../../balances/charges/charges.js';
import { explainLine } from '../../balances/charges/explain-line.js';
import { Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import { spanOf } from '../../usage/read/plan.js';
import type { Period } from '../periods/periods.js';
import type { Pricing } from '../prices/pricing.js';
import { headroomOf } from './headroom.js';
import {
  type MeasureOptions,
  measureSegments,
  type PlannedPeriod,
  type Segment,
} from './measure-parts.js';
import { type RatedLine, type RatedPeriod, ratePeriod } from './rate-period.js';

/** A request whose usage has been read. Rating it takes no further query. */
export interface MeasuredPeriod {
  readonly own: PlannedPeriod<Period>;
  /** The periods before it that share a commitment with it, in order. */
  readonly earlier: readonly PlannedPeriod<Period>[];
  readonly checkpointCount: number;
  readonly complete: boolean;
}

/** Gives the pricing that takes the place of a segment's own, for a simulation. */
export type Repricing = (segment: Segment) => Pricing;

export function chargesOf(measured: MeasuredPeriod, reprice?: Repricing): PeriodCharges {
  const { subscription, period } = measured.own;
  const rate = (
    planned: PlannedPeriod<Period>,
    previous: RatedPeriod<Segment> | undefined,
    options: MeasureOptions = {},
  ): RatedPeriod<Segment> => {
    const own = measureSegments(planned, options);
    const segments = reprice ? own.map((each) => ({ ...each, pricing: reprice(each) })) : own;
    return ratePeriod(subscription, planned.period, segments, previous);
  };
  let previous: RatedPeriod<Segment> | undefined;
  for (const planned of measured.earlier) previous = rate(planned, previous);
  const rated = rate(measured.own, previous);
  const amount = usageAmount(rated);
  return {
    environmentId: subscription.environmentId,
    customerId: subscription.customerId,
    subscriptionId: subscription.id,
    currency: subscription.currency,
    period: { start: period.start, end: period.end },
    lines: rated.lines.map((line) => lineChargeOf(subscription, line)),
    surcharge: rated.commitment?.surcharge ?? ZERO,
    amount,
    upTo: Array.from({ length: measured.checkpointCount }, (_, checkpoint) =>
      hasEventsAfter(measured.own, checkpoint)
        ? usageAmount(rate(measured.own, previous, { checkpoint }))
        : amount,
    ),
    trueUp: rated.commitment?.trueUp ?? ZERO,
    commitment: rated.commitment,
    complete: measured.complete,
    costOfExtra(meterId, quantity, at): Decimal {
      const grown = rate(measured.own, previous, { extra: { meterId, quantity, at } });
      const cost = exactAmount(subscription, grown).minus(exactAmount(subscription, rated));
      return Decimal.max(ZERO, cost);
    },
    headroom: (spend) => headroomOf(subscription, rated, spend),
  };
}

function hasEventsAfter({ segments }: PlannedPeriod, checkpoint: number): boolean {
  return segments.some(({ portions }) =>
    portions.some((portion) => portion.usage(checkpoint).eventCount < portion.usage().eventCount),
  );
}

function usageAmount({ total, commitment }: RatedPeriod<Segment>): Decimal {
  return commitment === undefined ? total : total.minus(commitment.trueUp);
}

function exactAmount(subscription: Subscription, rated: RatedPeriod<Segment>): Decimal {
  const cost = sumDecimals(rated.lines.map((line) => line.exactNet));
  if (rated.commitment === undefined || subscription.commitment === undefined) return cost;
  const excess = Decimal.max(ZERO, cost.minus(rated.commitment.committed));
  return cost.plus(excess.times(subscription.commitment.overageFactor.minus(1)));
}

function lineChargeOf(subscription: Subscription, rated: RatedLine<Segment>): LineCharge {
  const { line, parts, amount, discount } = rated;
  const { price, meterId, rule } = parts.at(-1) as Segment;
  return {
    subscriptionLineId: line.id,
    priceId: price.id,
    meterId,
    displayName: line.displayName,
    range: spanOf(parts.flatMap((part) => part.ranges)),
    trace: {
      rule,
      externalCustomerIds: [subscription.externalCustomerId],
      ranges: parts.flatMap((part) => part.counted),
    },
    eventCount: parts.reduce((count, part) => count + part.eventCount, 0),
    quantity: sumDecimals(parts.map((part) => part.quantity)),
    billableQuantity: sumDecimals(parts.flatMap((part) => part.billable)),
    amount,
    discount,
    explain: () => explainLine(rated),
  };
}
