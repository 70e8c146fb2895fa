import { roundMoney } from '../../core/currency.js';
import { Decimal, ONE, sumDecimals } from '../../core/decimal.js';
import { termLength } from '../periods/periods.js';
import { multiplyFractions, prorate } from '../periods/proration.js';
import { priceQuantity } from '../prices/price-quantity.js';
import type { Pricing } from '../prices/pricing.js';
import type { Term } from '../ratable.js';
import { timesPerYear } from './values.js';

/** A fixed price that nobody has subscribed to yet. */
export interface ListPrice {
  readonly pricing: Pricing;
  readonly minQuantity: Decimal | undefined;
  /** The time that it pays for. Undefined on a one-off price. */
  readonly chargeTerm: Term | undefined;
}

export interface ListValues {
  /** The recurring prices, for one billing term. */
  readonly perTerm: Decimal;
  readonly oneOff: Decimal;
  readonly firstYear: Decimal;
  /** Undefined without a number of terms. */
  readonly total: Decimal | undefined;
}

/** What the prices bill at their least quantities, over `termCount` billing terms or for ever. */
export function listValues(
  prices: readonly ListPrice[],
  billingTerm: Term,
  termCount: number | undefined,
  currency: string,
): ListValues {
  const perYear = timesPerYear(termLength(billingTerm));
  const oneYear = prorate(ONE, perYear);
  const termInYears = { numerator: perYear.denominator, denominator: perYear.numerator };
  const sum = (amounts: Decimal[]): Decimal =>
    sumDecimals(amounts.map((amount) => roundMoney(amount, currency)));
  const listed = ({ pricing, minQuantity = ONE }: ListPrice): Decimal =>
    priceQuantity(pricing, Decimal.max(ONE, minQuantity)).amount;
  const oneOff = sum(prices.filter(({ chargeTerm }) => chargeTerm === undefined).map(listed));
  const perTerm = sum(
    prices.flatMap((price) => {
      if (price.chargeTerm === undefined) return [];
      const times = multiplyFractions(timesPerYear(termLength(price.chargeTerm)), termInYears);
      return prorate(listed(price), times);
    }),
  );
  const recurringInYear = perTerm.times(Decimal.min(oneYear, termCount ?? oneYear));
  return {
    perTerm,
    oneOff,
    firstYear: roundMoney(recurringInYear, currency).plus(oneOff),
    total: termCount === undefined ? undefined : perTerm.times(termCount).plus(oneOff),
  };
}
