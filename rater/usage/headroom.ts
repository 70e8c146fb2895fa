import { currencyPlaces } from '../../core/currency.js';
import { Decimal, ONE, UNLIMITED, ZERO } from '../../core/decimal.js';
import { isGauge } from '../../core/meter-rule.js';
import { freeUnits } from '../prices/discounts.js';
import { curveOf, reachOf } from '../prices/price-curve.js';
import { unitsOf } from '../prices/price-quantity.js';
import type { PeriodCharges } from './charges.js';
import type { MeasuredPart } from './measure-parts.js';

/** Buckets that each group may open before the next evaluation, which is a minute away at most. */
const NEW_BUCKETS = 2;

/**
 * By rule number, how much more it may count, before its multiplier. While each stays below its
 * own, the amount grows by less than `spend`, which is shared equally among the lines' parts. It
 * errs on the low side, and is unlimited for usage that is free. For MAX, LATEST and AVG without
 * buckets it also holds for the largest single quantity.
 */
export function headroomOf(charges: PeriodCharges, spend: Decimal): Map<number, Decimal> {
  const { currency, lines, measured } = charges;
  const minorUnit = new Decimal(`1e-${currencyPlaces(currency)}`);
  const factor = measured.needs.subscription.commitment?.overageFactor ?? ONE;
  // The surcharge of the subscription's commitment is rounded too.
  const forLines = factor.gt(ONE) ? spend.minus(minorUnit).div(factor) : spend;
  const byRule = new Map<number, Decimal>();
  for (const { rated } of lines) {
    const { line, parts, exactNet, net } = rated;
    const untilRounding = minorUnit.times(0.5).plus(exactNet).minus(net);
    const shares = (line.commitment?.overageFactor ?? ONE).times(parts.length);
    const budget = Decimal.max(ZERO, forLines.div(lines.length).minus(untilRounding).div(shares));
    for (const part of parts) {
      const { number, multiplier = ONE, bucketSize } = part.rule;
      // Buckets and free units hide where on the price's curve the next unit falls.
      const isPlaceKnown = bucketSize === undefined && freeUnits(line.discounts).isZero();
      const within = isPlaceKnown ? quantityFromHere : quantityAnywhere;
      const quantity = part.includedLeft.isFinite() ? within(part, budget) : UNLIMITED;
      const own = quantity.div(multiplier);
      byRule.set(number, Decimal.min(own, byRule.get(number) ?? own));
    }
  }
  return byRule;
}

function quantityFromHere(part: MeasuredPart, budget: Decimal): Decimal {
  const { rule, pricing } = part;
  const { transform } = pricing;
  const billable = part.billable[0] ?? ZERO;
  const units = unitsOf(pricing, billable);
  const { rise, fall } = reachOf(pricing, units, budget);
  const isLevel = isGauge(rule.aggregation);
  // Under volume tiers less can cost more, and one small value can bring a level down.
  if (fall !== undefined && isLevel && rule.aggregation !== 'MAX') return ZERO;
  let [top, down] = [rise, fall === undefined || isLevel ? UNLIMITED : fall];
  if (transform !== undefined) {
    // Rounded up, the first unit past the last affordable block already buys the next.
    const affordable = Decimal.max(units, rise.ceil().minus(ONE));
    top = affordable.plus(transform.round === 'down' ? ONE : ZERO).times(transform.divideBy);
    down = Decimal.max(ZERO, down.minus(ONE)).times(transform.divideBy);
  }
  const up = Decimal.max(ZERO, top.minus(billable)).plus(part.includedLeft);
  return Decimal.min(isLevel && part.windows.length === 1 ? up.plus(part.quantity) : up, down);
}

/** At the dearest rate, once every jump in the price is paid for wherever a bucket may start. */
function quantityAnywhere(part: MeasuredPart, budget: Decimal): Decimal {
  const { transform } = part.pricing;
  const { dearestRate, jumps } = curveOf(part.pricing);
  if (dearestRate.isZero() && jumps.isZero()) return UNLIMITED;
  const perStart = transform === undefined ? jumps : jumps.plus(dearestRate);
  const left = budget.minus(perStart.times(countStarts(part)));
  return left.lte(ZERO) ? ZERO : left.times(transform?.divideBy ?? ONE).div(dearestRate);
}

function countStarts({ rule, buckets }: MeasuredPart): number {
  if (rule.bucketSize === undefined) return 1;
  // A pool does not say whose buckets it holds, so each is taken for a group of its own.
  const pooled = buckets.reduce(
    (sum, { group, count }) => sum + (rule.groupBy && group === '' ? count : 0),
    0,
  );
  return NEW_BUCKETS * (new Set(buckets.map(({ group }) => group)).size + pooled + 1);
}
