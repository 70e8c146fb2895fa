import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Decimal } from '../../../core/decimal.js';
import { headroomOf } from '../../../rater/usage/headroom.js';
import { rateUsage } from '../../../rater/usage/rate-usage.js';
import { anyRating, measure, NOW, needsOf } from './ratings.js';

const tiered = (mode, ...rows) => ({
  model: 'TIERED',
  mode,
  tiers: rows.map(([upTo, unitAmount, flatAmount = '0']) => ({ upTo, unitAmount, flatAmount })),
});
const packs = (round) => ({ model: 'PACKAGE', amount: '4', transform: { divideBy: '100', round } });
const cent = { model: 'FLAT_FEE', amount: '0.01' };

// The bill is rounded, so it has grown by 10 once the exact amount has grown by 9.995.
test.each([
  ['a cent a unit', { pricing: cent }, 0, '999.5'],
  ['included usage first', { pricing: cent, included: { limit: 300 } }, 100, '1199.5'],
  ['a multiplier', { pricing: cent, rule: { aggregation: 'SUM', multiplier: '5' } }, 0, '199.9'],
  ['a free tier', { pricing: tiered('SLAB', ['100', '0'], [null, '1']) }, 40, '69.995'],
  ['a flat amount ahead', { pricing: tiered('SLAB', ['100', '0'], [null, '0', '10']) }, 40, '60'],
  ['a dearer tier below', { pricing: tiered('VOLUME', ['100', '1'], [null, '0.1']) }, 105, '5'],
  ['two more whole packages', { pricing: packs('up') }, 130, '270'],
  ['up to the third more package', { pricing: packs('down') }, 130, '270'],
  ['a free price', { pricing: { model: 'FLAT_FEE', amount: '0' } }, 7, 'Infinity'],
])('a spend of 10 leaves room for %s', (_, rating, used, expected) => {
  const needs = needsOf({ rule: { aggregation: 'SUM' }, ...rating });
  const charges = rateUsage(measure(needs, [{ at: NOW, value: used }]));
  expect(String(headroomOf(charges, new Decimal(10)).get(1))).toBe(expected);
});

test('usage within the headroom never costs the spend', () => {
  let tried = 0;
  const spends = fc.integer({ min: 1, max: 30_000 }).map((cents) => new Decimal(cents).div(100));
  const shares = fc.constantFrom('0.001', '0.5', '0.999999');
  fc.assert(
    fc.property(anyRating, spends, shares, (rating, spend, share) => {
      const needs = needsOf(rating);
      const before = rateUsage(measure(needs, rating.events));
      const headroom = headroomOf(before, spend).get(1);
      if (headroom.isZero()) return;
      tried += 1;
      const value = Decimal.min(headroom, 1e9).times(share);
      const after = rateUsage(measure(needs, [...rating.events, { at: NOW + 1, value }]));
      expect(after.amount.minus(before.amount).lt(spend)).toBe(true);
    }),
    { seed: 12, numRuns: 1500 },
  );
  expect(tried).toBeGreaterThan(1000);
});
