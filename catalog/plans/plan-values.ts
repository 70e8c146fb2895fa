import type { z } from 'zod';
import { decimalText } from '../../platform/http/fields.js';
import { type ListPrice, listValues } from '../../rater/fixed/list-values.js';
import type { Price } from '../prices/price.js';
import { intervalOfPrice, readTerm } from '../prices/terms.js';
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
  const term = readTerm(billingTerm, undefined);
  const values = listValues(fixed.map(listPriceOf), term, terms, currency);
  return {
    billing_term_value: values.perTerm.toString(),
    one_off_value: values.oneOff.toString(),
    annual_value: values.firstYear.toString(),
    total_value: values.total?.toString(),
  };
}

function listPriceOf(price: Price): ListPrice {
  const { pricing, minQuantity, chargeTerm } = price;
  const interval = intervalOfPrice(price);
  const charged = interval && chargeTerm ? readTerm(chargeTerm, undefined) : interval;
  return { pricing, minQuantity, chargeTerm: charged };
}
