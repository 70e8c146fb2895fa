import { Decimal } from '../../core/decimal.js';
import { afterDiscounts, type Discount, freeUnits } from '../prices/discounts.js';
import { type PricedQuantity, priceQuantity } from '../prices/price-quantity.js';
import type { Pricing } from '../prices/pricing.js';

/** What a fixed quantity costs for one whole charge term. Not rounded. */
export interface SalesPrice extends PricedQuantity {
  /** After discounts. */
  readonly net: Decimal;
}

export function salesPrice(
  pricing: Pricing,
  quantity: Decimal,
  discounts: readonly Discount[],
): SalesPrice {
  const listed = priceQuantity(pricing, quantity);
  const free = freeUnits(discounts);
  // Fewer units can fall into a dearer volume tier, and a discount must never raise a charge.
  const paid = free.isZero()
    ? listed.amount
    : Decimal.min(listed.amount, priceQuantity(pricing, quantity.minus(free)).amount);
  return { ...listed, net: afterDiscounts(paid, discounts) };
}
