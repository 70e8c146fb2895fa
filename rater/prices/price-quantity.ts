import { Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import type { Pricing, QuantityTransform, Tier } from './pricing.js';

/** What one tier adds to a charge. A price without tiers has one, number 1. */
export interface TierCharge {
  /** Counted from 1. */
  readonly tier: number;
  /** The tier holds quantities above `from`, up to and including `upTo`. */
  readonly from: Decimal;
  readonly upTo: Decimal | null;
  /** In blocks, where the price has a transform. */
  readonly quantity: Decimal;
  readonly unitAmount: Decimal;
  readonly flatAmount: Decimal;
  readonly amount: Decimal;
}

/** Not rounded. The tiers add up to the amount. */
export interface PricedQuantity {
  readonly amount: Decimal;
  readonly tiers: readonly TierCharge[];
}

/** A negative quantity counts as zero, at which the first tier's flat amount is still due. */
export function priceQuantity(pricing: Pricing, quantity: Decimal): PricedQuantity {
  return priceUnits(pricing, unitsOf(pricing, quantity));
}

/** What the tiers count: the quantity itself, or its blocks where the price has a transform. */
export function unitsOf({ transform }: Pricing, quantity: Decimal): Decimal {
  return transformQuantity(quantity.isNegative() ? ZERO : quantity, transform);
}

export function priceUnits(pricing: Pricing, units: Decimal): PricedQuantity {
  if (pricing.model !== 'TIERED') {
    const only = { upTo: null, unitAmount: pricing.amount, flatAmount: ZERO };
    const charge = chargeTier(only, 1, ZERO, units);
    return { amount: charge.amount, tiers: [charge] };
  }
  const tiers: TierCharge[] = [];
  let from = ZERO;
  for (const [index, tier] of pricing.tiers.entries()) {
    if (tier.upTo === null || units.lte(tier.upTo)) {
      const share = pricing.mode === 'SLAB' ? units.minus(from) : units;
      tiers.push(chargeTier(tier, index + 1, from, share));
      return { amount: sumDecimals(tiers.map(({ amount }) => amount)), tiers };
    }
    if (pricing.mode === 'SLAB')
      tiers.push(chargeTier(tier, index + 1, from, tier.upTo.minus(from)));
    from = tier.upTo;
  }
  throw new RangeError('The last tier must have no upper bound');
}

/** Prices that were worked out apart, as a bucketed meter's are, added up tier by tier. */
export function addPriced(priced: readonly PricedQuantity[]): PricedQuantity {
  if (priced.length === 1 && priced[0] !== undefined) return priced[0];
  const sums = new Map<number, TierCharge>();
  for (const charge of priced.flatMap(({ tiers }) => tiers)) {
    const sum = sums.get(charge.tier);
    sums.set(charge.tier, sum === undefined ? charge : addTierCharges(sum, charge));
  }
  const tiers = [...sums.values()].sort((one, other) => one.tier - other.tier);
  return { amount: sumDecimals(tiers.map(({ amount }) => amount)), tiers };
}

/** Takes an allowance off the earliest quantities first, and says how much of it is left. */
export function deductAllowance(
  quantities: readonly Decimal[],
  allowance: Decimal,
): { quantities: Decimal[]; left: Decimal } {
  let left = allowance;
  const billable = quantities.map((quantity) => {
    if (quantity.isNegative()) return ZERO;
    const taken = Decimal.min(quantity, left);
    left = left.minus(taken);
    return quantity.minus(taken);
  });
  return { quantities: billable, left };
}

function transformQuantity(quantity: Decimal, transform: QuantityTransform | undefined): Decimal {
  if (transform === undefined) return quantity;
  const whole = quantity.divToInt(transform.divideBy);
  const hasRest = transform.round === 'up' && whole.times(transform.divideBy).lt(quantity);
  return hasRest ? whole.plus(1) : whole;
}

function chargeTier(tier: Tier, number: number, from: Decimal, quantity: Decimal): TierCharge {
  const { upTo, unitAmount, flatAmount } = tier;
  const amount = quantity.times(unitAmount).plus(flatAmount);
  return { tier: number, from, upTo, quantity, unitAmount, flatAmount, amount };
}

function addTierCharges(one: TierCharge, other: TierCharge): TierCharge {
  return {
    ...one,
    quantity: one.quantity.plus(other.quantity),
    flatAmount: one.flatAmount.plus(other.flatAmount),
    amount: one.amount.plus(other.amount),
  };
}
