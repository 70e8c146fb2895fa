import type { z } from 'zod';
import { roundMoney } from '../../core/currency.js';
import { Decimal, ONE, sumDecimals } from '../../core/decimal.js';
import { decimalText } from '../../platform/http/fields.js';
import { timesPerYear } from '../../rater/fixed/values.js';
import { termLength } from '../../rater/periods/periods.js';
import { multiplyFractions, prorate } from '../../rater/periods/proration.js';
import { priceQuantity } from '../../rater/prices/price-quantity.js';
import { intervalOfPrice, readTerm } from '../../subscriptions/model/terms.js';
import type { Price } from '../prices/price.js';
import type { Plan } from './plan.js';

export const planValueFields = {
  billing_term_value: decimalText.optional().describe('The recurring fixed prices, for one term'),
  one_off_value: decimalText.optional(),
  annual_value: decimalText.optional().describe('What the first 12 months bill'),
  total_value: decimalText.optional().describe('Absent on a continuous plan'),
};

/** Only a plan with a billing term, and with fixed prices in one currency, has values. */
export function planValues(
  { billingTerm, numberOfBillingTerms: terms }: Plan,
  prices: readonly Price[],
): z.output<z.ZodObject<typeof planValueFields>> {
  const fixed = prices.filter(({ type }) => type === 'FIXED');
  const [currency, ...others] = new Set(fixed.map((price) => price.currency));
  if (billingTerm === undefined || currency === undefined || others.length > 0) return {};
  const perYear = timesPerYear(termLength(readTerm(billingTerm, undefined)));
  const oneYear = prorate(ONE, perYear);
  const termInYears = {
    numerator: perYear.denominator,
    denominator: perYear.numerator,
  };
  const total = (amounts: Decimal[]): Decimal =>
    sumDecimals(amounts.map((amount) => roundMoney(amount, currency)));
  const listed = (price: Price): Decimal =>
    priceQuantity(price.pricing, Decimal.max(ONE, price.minQuantity ?? ONE)).amount;
  const oneOff = total(fixed.filter((price) => !intervalOfPrice(price)).map(listed));
  const termValue = total(
    fixed.flatMap((price) => {
      const interval = intervalOfPrice(price);
      if (interval === undefined) return [];
      const charged = price.chargeTerm ? readTerm(price.chargeTerm, undefined) : interval;
      const times = multiplyFractions(timesPerYear(termLength(charged)), termInYears);
      return prorate(listed(price), times);
    }),
  );
  const firstYear = termValue.times(Decimal.min(oneYear, terms ?? oneYear));
  return {
    billing_term_value: termValue.toString(),
    one_off_value: oneOff.toString(),
    annual_value: roundMoney(firstYear, currency).plus(oneOff).toString(),
    total_value: terms === undefined ? undefined : termValue.times(terms).plus(oneOff).toString(),
  };
}
