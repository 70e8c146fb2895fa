import { spanOf } from '../../core/calendar/ranges.js';
import { Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import type { CommitmentOutcome } from '../commitments/commitments.js';
import type { Pricing } from '../prices/pricing.js';
import type { RatableSubscription } from '../ratable.js';
import type { LineCharge, PeriodCharges } from './charges.js';
import {
  type ExtraUsage,
  type MeasuredPart,
  type MeasureOptions,
  measureParts,
} from './measure-parts.js';
import type { PeriodNeeds } from './needs.js';
import { type RatedLine, type RatedPeriod, ratePeriod } from './rate-period.js';
import { type MeasuredUsage, usageInWindow } from './window-usage.js';

type CommitmentsMet = PeriodCharges['metBefore'];

const NONE_MET: CommitmentsMet = new Map();

/** The last step of rating: prices the usage that `usageNeeds` asked for. */
export function rateUsage(measured: MeasuredUsage): PeriodCharges {
  const { subscription, own, earlier, checkpoints } = measured.needs;
  let metBefore = NONE_MET;
  for (const period of earlier) metBefore = rate(measured, period, metBefore).commitmentsMet;
  const rated = rate(measured, own, metBefore);
  const amount = usageAmount(rated);
  return {
    environmentId: subscription.environmentId,
    customerId: subscription.customerId,
    subscriptionId: subscription.id,
    currency: subscription.currency,
    period: { start: own.period.start, end: own.period.end },
    lines: rated.lines.map((line) => lineChargeOf(subscription, line)),
    surcharge: rated.commitment?.surcharge ?? ZERO,
    amount,
    upTo: checkpoints.map((_, checkpoint) =>
      hasEventsAfter(measured, checkpoint)
        ? usageAmount(rate(measured, own, metBefore, { checkpoint }))
        : amount,
    ),
    trueUp: rated.commitment?.trueUp ?? ZERO,
    commitment: rated.commitment,
    complete: measured.results.every((result) => result.complete),
    measured,
    metBefore,
  };
}

/**
 * By how much the amount would grow with this usage too. Never below zero, and not rounded, so that
 * many small quantities add up.
 */
export function costOfExtra(charges: PeriodCharges, extra: ExtraUsage): Decimal {
  const { measured, metBefore, lines, commitment } = charges;
  const { subscription, own } = measured.needs;
  const grown = rate(measured, own, metBefore, { extra });
  const before = exactAmount(
    subscription,
    lines.map(({ rated }) => rated),
    commitment,
  );
  return Decimal.max(ZERO, exactAmount(subscription, grown.lines, grown.commitment).minus(before));
}

/** The same usage under other pricings, by the id of the price. Its needs had `mayReprice`. */
export function withPricings(
  { needs, results }: MeasuredUsage,
  pricings: ReadonlyMap<string, Pricing>,
): MeasuredUsage {
  const reprice = ({ period, parts }: PeriodNeeds): PeriodNeeds => ({
    period,
    parts: parts.map((part) => ({ ...part, pricing: pricings.get(part.price.id) ?? part.pricing })),
  });
  const [own, earlier] = [reprice(needs.own), needs.earlier.map(reprice)];
  return { needs: { ...needs, own, earlier }, results };
}

function rate(
  measured: MeasuredUsage,
  needs: PeriodNeeds,
  commitmentsMet: CommitmentsMet,
  options: MeasureOptions = {},
): RatedPeriod<MeasuredPart> {
  const parts = measureParts(measured, needs, options);
  return ratePeriod(measured.needs.subscription, needs.period, parts, { commitmentsMet });
}

function hasEventsAfter(measured: MeasuredUsage, checkpoint: number): boolean {
  return measured.needs.own.parts.some((part) =>
    part.windows.some(
      (_, index) =>
        usageInWindow(measured, part, index, checkpoint).eventCount <
        usageInWindow(measured, part, index).eventCount,
    ),
  );
}

function usageAmount({ total, commitment }: RatedPeriod<MeasuredPart>): Decimal {
  return commitment === undefined ? total : total.minus(commitment.trueUp);
}

function exactAmount(
  subscription: RatableSubscription,
  lines: readonly RatedLine<MeasuredPart>[],
  commitment: CommitmentOutcome | undefined,
): Decimal {
  const cost = sumDecimals(lines.map((line) => line.exactNet));
  if (commitment === undefined || subscription.commitment === undefined) return cost;
  const excess = Decimal.max(ZERO, cost.minus(commitment.committed));
  return cost.plus(excess.times(subscription.commitment.overageFactor.minus(1)));
}

function lineChargeOf(
  subscription: RatableSubscription,
  rated: RatedLine<MeasuredPart>,
): LineCharge {
  const { line, parts, amount, discount } = rated;
  const { price, meterId, rule } = parts.at(-1) as MeasuredPart;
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
    rated,
  };
}
