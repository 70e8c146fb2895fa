import { describe, expect, test } from 'vitest';
import { ALL_TIME } from '../../../core/calendar/ranges.js';
import { Decimal } from '../../../core/decimal.js';
import { periodsIn } from '../../../rater/periods/periods.js';
import type { DatedCommitment } from '../../../rater/ratable.js';
import { lineParts } from '../../../rater/usage/line-parts.js';
import { periodsToRate, type RatedPeriod, ratePeriod } from '../../../rater/usage/rate-period.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';
import { at, dateOf, line, pause, step, subscription } from '../subscriptions/build.js';

const d = (value: number | string) => new Decimal(value);
const QUARTER = { period: 'QUARTERLY', count: 1 } as const;

const commit = (
  value: number,
  factor: number,
  fields: Partial<DatedCommitment> = {},
): DatedCommitment => ({
  type: 'amount',
  value: d(value),
  overageFactor: d(factor),
  trueUp: true,
  mode: 'cumulative',
  ...fields,
});
const usage = (price: number, fields = {}) =>
  line([step('2024-01-01', price)], {
    type: 'USAGE',
    meterId: 'meter',
    cadence: 'ARREAR',
    ...fields,
  });

/** Rates each period from nothing, as a bill does, with every line using that period's quantities. */
function rateAll(made: Subscription, used: (number | number[])[], emptyBuckets = 0) {
  const periods = [];
  for (const period of periodsIn(made, ALL_TIME)) if (periods.push(period) === used.length) break;
  const starts = periods.map(({ start }) => start);
  return periods.map((period) =>
    periodsToRate(made, period).reduce((previous: RatedPeriod | undefined, each) => {
      const billable = [used[starts.indexOf(each.start)]].flat().map(d);
      const measured = lineParts(made, each).map((part) => ({
        ...part,
        billable,
        emptyBuckets,
      }));
      return ratePeriod(made, each, measured, previous);
    }, undefined),
  );
}
const totals = (...given: Parameters<typeof rateAll>) =>
  rateAll(...given).map((rated) => rated?.total.toNumber());

describe.each(['line', 'subscription'])('a commitment on a %s', (level) => {
  const committed = (commitment: DatedCommitment, fields: Partial<Subscription> = {}) =>
    level === 'line'
      ? subscription('2024-01-01', { lines: [usage(1, { commitment })], ...fields })
      : subscription('2024-01-01', { lines: [usage(1)], commitment, ...fields });

  test('multiplies the overage and trues up a shortfall', () => {
    expect(totals(committed(commit(10, 1.5)), [15, 10, 4, 0])).toEqual([17.5, 10, 10, 10]);
    expect(totals(committed(commit(10, 1.5, { trueUp: false })), [15, 4])).toEqual([17.5, 4]);
    expect(totals(committed(commit(10, 1)), [15, 4])).toEqual([15, 10]);
  });

  test('runs out over a cumulative window, and starts afresh in the next', () => {
    const made = committed(commit(60, 2, { duration: QUARTER }));
    expect(totals(made, [50, 12, 12, 12])).toEqual([50, 14, 24, 12]);
    expect(totals(made, [70, 12])).toEqual([80, 24]);
  });

  test('lets a heavy period bank credit, and charges a cumulative shortfall at the end', () => {
    const made = committed(commit(300, 1, { duration: QUARTER }));
    expect(totals(made, [250, 0, 10, 0, 0, 300])).toEqual([250, 0, 50, 0, 0, 300]);
  });

  test('in greedy mode asks each period for its share until the whole is met', () => {
    const made = committed(commit(300, 1, { duration: QUARTER, mode: 'greedy' }));
    expect(totals(made, [0, 0, 300, 150, 20, 20, 400, 0, 0])).toEqual([
      100, 100, 300, 150, 100, 50, 400, 0, 0,
    ]);
  });

  test('has greedy shares that add up to it', () => {
    const made = committed(commit(100, 1, { duration: QUARTER, mode: 'greedy' }));
    expect(totals(made, [0, 0, 0])).toEqual([33.33, 33.34, 33.33]);
  });

  test('owes nothing for a trial or a pause, and a part for a part of its window', () => {
    const trial = { start: at('2024-01-01'), end: at('2024-02-01') };
    const pauses = [pause('2024-03-01', '2024-04-16')];
    expect(totals(committed(commit(30, 1), { trial, pauses }), [9, 0, 9, 0])).toEqual([
      0, 30, 0, 15,
    ]);
    const short = committed(commit(300, 1, { duration: QUARTER }), { end: at('2024-03-01') });
    expect(totals(short, [10, 10])).toEqual([10, 190]);
  });

  test('counts its windows from its own start', () => {
    const dates = { start: at('2024-01-20'), end: at('2024-05-01') };
    const made = committed(commit(90, 1, { duration: QUARTER, ...dates }));
    expect(totals(made, [500, 10, 10, 10, 0, 0, 0])).toEqual([500, 10, 10, 70, 0, 0, 0]);
  });

  test('for a month is owed three times in a quarter', () => {
    const made = committed(commit(10, 1, { duration: { period: 'MONTHLY', count: 1 } }), {
      billingTerm: QUARTER,
    });
    expect(totals(made, [0])).toEqual([30]);
  });
});

test('a commitment for each bucket covers empty buckets too', () => {
  const made = subscription('2024-01-01', {
    lines: [usage(2, { commitment: commit(10, 2, { perBucket: true }) })],
  });
  expect(totals(made, [[2, 8]])).toEqual([32]);
  expect(totals(made, [[2, 8]], 3)).toEqual([62]);
});

test('a committed quantity is priced, and a discount cannot go below it', () => {
  const discounts = [{ type: 'percentage', value: d(50) }];
  const made = subscription('2024-01-01', {
    lines: [usage(2, { discounts, commitment: commit(10, 1, { type: 'quantity' }) })],
  });
  expect(totals(made, [12, 30])).toEqual([20, 30]);
});

test("a subscription's commitment counts all its usage lines, or none", () => {
  const commitment = commit(60, 2);
  const [rated] = rateAll(
    subscription('2024-01-01', { lines: [usage(1), usage(2)], commitment }),
    [25],
  );
  expect(
    [rated?.commitment?.excess, rated?.commitment?.surcharge, rated?.total].map(String),
  ).toEqual(['15', '15', '90']);
  expect(totals(subscription('2024-01-01', { commitment }), [0])).toEqual([60]);
});

test('a former commitment still holds for its own periods', () => {
  const cut = at('2024-02-10');
  const fields = {
    formerCommitments: [commit(10, 1, { end: cut })],
    commitment: commit(50, 1, { start: cut }),
  };
  expect(totals(subscription('2024-01-01', { lines: [usage(1, fields)] }), [0, 0, 0])).toEqual([
    10, 10, 50,
  ]);
});

test('usage is measured for each price version, without the paused time', () => {
  const first = step('2024-01-01', 1);
  const steps = [
    first,
    { ...first, start: at('2024-01-03'), quantity: d(9) },
    step('2024-01-20', 2),
  ];
  const made = subscription('2024-01-01', {
    lines: [usage(1, { steps })],
    pauses: [pause('2024-01-05', '2024-01-08')],
  });
  const parts = lineParts(made, { start: made.start, end: at('2024-02-01') });
  expect(
    parts.map(({ ranges }) => ranges.map(({ start, end }) => `${dateOf(start)} ${dateOf(end)}`)),
  ).toEqual([['2024-01-01 2024-01-05', '2024-01-08 2024-01-20'], ['2024-01-20 2024-02-01']]);
});
