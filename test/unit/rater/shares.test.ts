import { expect, test } from 'vitest';
import { Decimal } from '../../../core/decimal.js';
import { shareOut } from '../../../rater/shares.js';

test.each([
  { amount: 100, weights: [1, 1, 1], currency: 'usd', shares: ['33.33', '33.34', '33.33'] },
  { amount: 100, weights: [1, 1, 1], currency: 'jpy', shares: ['33', '34', '33'] },
  { amount: 10, weights: [0, 3, 1], currency: 'usd', shares: ['0', '7.5', '2.5'] },
  { amount: 10, weights: [0, 0], currency: 'usd', shares: ['10', '0'] },
  { amount: 10, weights: [1, 2], whole: 4, currency: 'usd', shares: ['2.5', '5'] },
  { amount: 10, weights: [3, 2], whole: 4, currency: 'usd', shares: ['6', '4'] },
])('$amount $currency by $weights of $whole', ({ amount, weights, whole, currency, shares }) => {
  const exact = (value) => (value === undefined ? undefined : new Decimal(value));
  const given = shareOut(exact(amount), weights.map(exact), currency, exact(whole));
  expect(given.map(String)).toEqual(shares);
});
