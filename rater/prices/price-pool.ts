import { type Decimal, sumDecimals } from '../../core/decimal.js';
import { type PricedQuantity, priceQuantity } from './price-quantity.js';
import type { Pricing } from './pricing.js';

/**
 * What `count` quantities cost, each priced apart, from their sum alone. They must all lie in one
 * tier or, under a transform, make the same number of blocks.
 */
export function pricePool(pricing: Pricing, sum: Decimal, count: number): PricedQuantity {
  if (count === 1) return priceQuantity(pricing, sum);
  const isSlab = pricing.model === 'TIERED' && pricing.mode === 'SLAB';
  const tiers = priceQuantity(pricing, sum.div(count)).tiers.map((tier, index, all) => {
    // The mean is rounded, so the tier that it falls in takes its share from the sum.
    const quantity =
      index === all.length - 1 && pricing.transform === undefined
        ? sum.minus(isSlab ? tier.from.times(count) : 0)
        : tier.quantity.times(count);
    const flatAmount = tier.flatAmount.times(count);
    return {
      ...tier,
      quantity,
      flatAmount,
      amount: quantity.times(tier.unitAmount).plus(flatAmount),
    };
  });
  return { amount: sumDecimals(tiers.map(({ amount }) => amount)), tiers };
}
