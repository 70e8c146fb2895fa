import { roundMoney } from '../core/currency.js';
import { Decimal, sumDecimals, ZERO } from '../core/decimal.js';

/**
 * Divides an amount in proportion to the weights. It rounds the running total, so that the shares
 * add up exactly. A `whole` above the weights' sum leaves the rest of the amount to nobody.
 */
export function shareOut(
  amount: Decimal,
  weights: readonly Decimal[],
  currency: string,
  whole?: Decimal,
): Decimal[] {
  const sum = sumDecimals(weights);
  const total = Decimal.max(whole ?? sum, sum);
  if (total.isZero()) return weights.map((_, index) => (index === 0 ? amount : ZERO));
  let [weighed, given] = [ZERO, ZERO];
  return weights.map((weight) => {
    weighed = weighed.plus(weight);
    const share = roundMoney(amount.times(weighed).div(total), currency).minus(given);
    given = given.plus(share);
    return share;
  });
}
