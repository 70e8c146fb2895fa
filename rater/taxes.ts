import { roundMoney } from '../core/currency.js';
import { type Decimal, ZERO } from '../core/decimal.js';

export const MOST_TAXES_PER_LINE = 3;

export interface TaxRate {
  readonly id: string;
  readonly code: string;
  readonly name: string;
  readonly percentage: Decimal;
}

export interface LineTax extends TaxRate {
  readonly amount: Decimal;
}

/**
 * The tax on `net`, rounded for each rate. A correction passes what was taxed before it, so that
 * however many steps a charge is billed and credited in, their tax adds up to the tax on the whole.
 */
export function taxesOn(
  net: Decimal,
  rates: readonly TaxRate[],
  currency: string,
  alreadyTaxed: Decimal = ZERO,
): LineTax[] {
  return rates.map(({ id, code, name, percentage }) => {
    const taxOf = (base: Decimal): Decimal => roundMoney(base.times(percentage).div(100), currency);
    const amount = taxOf(alreadyTaxed.plus(net)).minus(taxOf(alreadyTaxed));
    return { id, code, name, percentage, amount };
  });
}
