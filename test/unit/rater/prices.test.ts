import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { formatMoney, isCurrency, roundMoney } from '../../../core/currency.js';
import { Decimal } from '../../../core/decimal.js';
import { explainTiers } from '../../../rater/explain.js';
import { salesPrice } from '../../../rater/fixed/sales-price.js';
import { priceQuantity } from '../../../rater/prices/price-quantity.js';
import {
  findTierProblems,
  type Pricing,
  pricingFromJson,
  scalePricing,
} from '../../../rater/prices/pricing.js';
import { rateUsageLine } from '../../../rater/usage/rate-line.js';

type Row = [upTo: number | null, unit: number | string, flat?: number];

const d = (value: number | string) => new Decimal(value);
const tiersOf = (rows: Row[]) =>
  rows.map(([upTo, unit, flat = 0]) => ({
    upTo: upTo === null ? null : d(upTo),
    unitAmount: d(unit),
    flatAmount: d(flat),
  }));
const slab = (...rows: Row[]): Pricing => ({ model: 'TIERED', mode: 'SLAB', tiers: tiersOf(rows) });
const volume = (...rows: Row[]): Pricing => ({
  model: 'TIERED',
  mode: 'VOLUME',
  tiers: tiersOf(rows),
});
const perUnit = (amount: string) => pricingFromJson({ model: 'FLAT_FEE', amount });
const pack = (amount: string, divideBy: string, round: 'up' | 'down' = 'up') =>
  pricingFromJson({ model: 'PACKAGE', amount, transform: { divideBy, round } });
const cost = (pricing: Pricing, quantity: number | string) =>
  priceQuantity(pricing, d(quantity)).amount.toString();
const rate = (pricing: Pricing, quantities: (number | string)[], discounts = []) =>
  rateUsageLine({ parts: [{ pricing, billable: quantities.map(d) }], discounts }, 'usd');

const wholesale = volume([100, 1], [1000, 0.5], [null, 0.25]);
const freeTier = slab([1000, 0], [10_000, 0.1], [null, 0.05]);
const apiCalls = slab([10_000, 0], [100_000, 0.001], [1_000_000, 0.0005], [null, 0.0001]);
const compute = slab([100, 0, 50], [500, 0.5], [null, 0.3]);

test.each<[string, Pricing, number | string, string]>([
  ['per unit', perUnit('100'), 5, '500'],
  [
    'per unit, beyond a float',
    perUnit('0.000000000000000001'),
    '99999999999999999999.5',
    '99.9999999999999999995',
  ],
  ['part of a package', pack('50', '10'), 25, '150'],
  ['one over a package', pack('1', '100'), 101, '2'],
  ['whole packages', pack('1', '100'), 200, '2'],
  ['a sliver of a package', pack('1', '3'), '3.000000000001', '2'],
  ['packages rounded down', pack('50', '10', 'down'), 29, '100'],
  ['volume, first tier', wholesale, 50, '50'],
  ['volume, on a bound', wholesale, 1000, '500'],
  ['volume, past a bound', wholesale, 1001, '250.25'],
  ['volume, middle tier', volume([10, 50], [20, 40], [null, 30]), 15, '600'],
  ['volume, storage', volume([100, 0.1], [1000, 0.08], [10_000, 0.06], [null, 0.04]), 5000, '300'],
  ['volume, with a base fee', volume([100, 1, 50], [null, 0.5, 25]), 50, '100'],
  ['volume, licences', volume([10, 50], [50, 40, 100], [null, 30, 500]), 25, '1100'],
  ['slab, free tier', freeTier, 500, '0'],
  ['slab, three tiers', slab([10, 50], [20, 40], [null, 30]), 25, '1050'],
  ['slab, on a bound', slab([5, 0], [10, 2], [null, 3]), 10, '10'],
  ['slab, flat amounts of the tiers reached', slab([5, 0, 1], [10, 1, 2], [null, 2, 9]), 7, '5'],
  ['slab, API calls', apiCalls, 250_000, '165'],
  ['slab, compute hours', compute, 300, '150'],
  ['slab, nothing used', slab([1, 10], [2, 20], [null, 30]), 0, '0'],
  ['a first flat amount at zero usage', compute, 0, '50'],
  ['a negative total', compute, -5, '50'],
  [
    'a transform before tiers',
    { ...wholesale, transform: { divideBy: d(60), round: 'up' } },
    6001,
    '50.5',
  ],
  ['credits at 0.02 each', scalePricing(slab([1000, 1], [null, 0.8]), d('0.02')), 1500, '28'],
])('%s', (_, pricing, quantity, amount) => {
  expect(cost(pricing, quantity)).toBe(amount);
});

test('a charge explains itself tier by tier', () => {
  expect(explainTiers(priceQuantity(compute, d(300)).tiers)).toEqual([
    {
      tier: 1,
      from: '0',
      up_to: '100',
      quantity: '100',
      unit_amount: '0',
      flat_amount: '50',
      amount: '50',
    },
    {
      tier: 2,
      from: '100',
      up_to: '500',
      quantity: '200',
      unit_amount: '0.5',
      flat_amount: '0',
      amount: '100',
    },
  ]);
});

test('tiers cost what a count of single units does', () => {
  const tier = fc.tuple(fc.integer({ min: 1, max: 20 }), fc.nat(500), fc.nat(500));
  const property = fc.property(
    fc.array(tier, { minLength: 1, maxLength: 5 }),
    fc.nat(120),
    (given, quantity) => {
      let bound = 0;
      const rows = given.map(([width, unit, flat], index): Required<Row> => {
        bound += width;
        return [index === given.length - 1 ? null : bound, unit, flat];
      });
      const tierOf = (unit: number) =>
        rows.find(([upTo]) => upTo === null || unit <= upTo) ?? rows[0];
      const units = Array.from({ length: quantity }, (_, index) => tierOf(index + 1));
      const flats = [...new Set([rows[0], ...units])].reduce((sum, row) => sum + row[2], 0);
      expect(cost(slab(...rows), quantity)).toBe(
        String(units.reduce((sum, row) => sum + Number(row[1]), flats)),
      );
      expect(cost(volume(...rows), quantity)).toBe(
        String(quantity * Number(tierOf(quantity)[1]) + tierOf(quantity)[2]),
      );
    },
  );
  fc.assert(property, { seed: 4, numRuns: 300 });
});

test('bad tiers are named', () => {
  const problems = findTierProblems(
    tiersOf([
      [10, 1],
      [null, 1],
      [5, -1],
      [20, 1],
    ]),
  );
  expect(problems.map(({ path }) => path)).toEqual([
    'tiers[1].up_to',
    'tiers[2].up_to',
    'tiers[2].unit_amount',
    'tiers[3].up_to',
  ]);
});

describe('a line', () => {
  test('prices each bucket apart', () => {
    expect(rate(pack('5', '100'), [50, 150, 200, 99]).amount.toString()).toBe('30');
    const rated = rate(slab([10, 0.1], [20, 0.05], [null, 0.02]), [9, 15]);
    expect(rated.amount.toString()).toBe('2.15');
    expect(explainTiers(rated.parts[0].tiers)).toMatchObject([
      { quantity: '19' },
      { quantity: '5' },
    ]);
  });

  test('is rounded once', () => {
    expect(rate(perUnit('0.004'), [1, 1, 1, 1]).amount.toString()).toBe('0.02');
  });

  test('owes the first flat amount once when there are no buckets', () => {
    expect(rate(compute, []).amount.toString()).toBe('50');
  });

  test.each([
    [[['flat', 100]], '50'],
    [[['flat', 500]], '0'],
    [[['percentage', 10]], '135'],
    [
      [
        ['flat', 50],
        ['percentage', 10],
      ],
      '90',
    ],
    [
      [
        ['percentage', 10],
        ['flat', 50],
      ],
      '85',
    ],
    [[['free_units', 150]], '75'],
    [
      [
        ['percentage', 50],
        ['free_units', 1000],
      ],
      '25',
    ],
  ])('of 150 with the discounts %j costs %s', (given, net) => {
    const discounts = given.map(([type, value]) => ({ type, value: d(value) }));
    const rated = rate(compute, [300], discounts);
    expect([rated.amount, rated.net, rated.net.plus(rated.discount)].map(String)).toEqual([
      '150',
      net,
      '150',
    ]);
    expect(salesPrice(compute, d(300), discounts).net.toString()).toBe(net);
  });

  test('never costs more for its free units', () => {
    const discounts = [{ type: 'free_units' as const, value: d(5) }];
    expect(rate(wholesale, [102], discounts).net.toString()).toBe('51');
    expect(salesPrice(wholesale, d(102), discounts).net.toString()).toBe('51');
  });
});

test.each([
  ['10.125', 'usd', '10.13'],
  ['-10.125', 'usd', '-10.13'],
  ['0.004', 'usd', '0.00'],
  ['-0.004', 'USD', '0.00'],
  ['1000.5', 'jpy', '1001'],
  ['1.0005', 'kwd', '1.001'],
  ['1.00005', 'clf', '1.0001'],
  ['99.5', 'isk', '100'],
])('%s %s rounds to %s', (amount, currency, rounded) => {
  expect(formatMoney(d(amount), currency)).toBe(rounded);
});

test('an unknown currency has no rounding', () => {
  expect(isCurrency('abc')).toBe(false);
  expect(() => roundMoney(d(1), 'abc')).toThrow('ISO 4217');
});
