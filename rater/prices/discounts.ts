import { Decimal, sumDecimals } from '../../core/decimal.js';

export const DISCOUNT_TYPES = ['flat', 'percentage', 'free_units'] as const;
export type DiscountType = (typeof DISCOUNT_TYPES)[number];

/** Money, percent or units off each period's charge. */
export interface Discount {
  readonly type: DiscountType;
  readonly value: Decimal;
}

/** Free units come off the quantity before it is priced, so tiers start at the first paid unit. */
export function freeUnits(discounts: readonly Discount[]): Decimal {
  return sumDecimals(discounts.flatMap(({ type, value }) => (type === 'free_units' ? value : [])));
}

/** What is left after the flat and percentage discounts, each taken on what the last one left. */
export function afterDiscounts(amount: Decimal, discounts: readonly Discount[]): Decimal {
  let left = amount;
  for (const { type, value } of discounts) {
    if (type === 'flat') left = left.minus(Decimal.min(left, value));
    if (type === 'percentage') left = left.minus(left.times(value).div(100));
  }
  return left;
}
