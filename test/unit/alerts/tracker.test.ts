import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Headroom } from '../../../alerts/evaluation/headroom.js';
import { Tracker } from '../../../alerts/scheduling/tracker.js';
import { Decimal } from '../../../core/decimal.js';

const MINUTE = 60_000;
const key = (externalCustomerId: string) => ({ environmentId: 'env', externalCustomerId });
const names = (customers) => customers.map((customer) => customer.externalCustomerId);
const sumWatch = (limit: number) => [{ ruleNumber: 1, measure: 'sum', limit }] as const;

function usage(customer: string, quantities: number[], ruleNumber = 1) {
  const sizes = quantities.map(Math.abs);
  return {
    environmentIds: ['env'],
    externalCustomerIds: [customer],
    customerIndexes: Uint32Array.of(0),
    ruleNumbers: Uint32Array.of(ruleNumber),
    eventCounts: Uint32Array.of(sizes.length),
    magnitudes: Float64Array.of(sizes.reduce((sum, size) => sum + size)),
    peaks: Float64Array.of(Math.max(...sizes)),
  };
}

/** A tracker with customer `a` evaluated at time 0. */
function resting(watches) {
  const tracker = new Tracker(MINUTE);
  tracker.noteUsage(usage('a', [1]));
  tracker.finish(tracker.takeRoutine(10, 0)[0], watches);
  return tracker;
}

test('steady usage is evaluated at once, each minute, and once more after it ends', () => {
  const tracker = new Tracker(MINUTE);
  const seconds = [];
  for (let second = 0; second < 600; second++) {
    if (second <= 150) tracker.noteUsage(usage('a', [1]));
    const now = second * 1000;
    for (const customer of [...tracker.takeUrgent(10, now), ...tracker.takeRoutine(10, now)]) {
      seconds.push(second);
      tracker.finish(customer, sumWatch(100));
    }
  }
  expect(seconds).toEqual([0, 60, 120, 180]);
  expect(tracker.counts).toEqual({ urgent: 0, ready: 0, resting: 0 });
});

test('a crowd whose minutes end together is spread over half a minute, and then stays spread', () => {
  const tracker = new Tracker(MINUTE);
  const crowd = Array.from({ length: 9000 }, (_, index) => usage(`${index}`, [1]));
  const taken = [];
  for (let second = 0; second < 180; second++) {
    if (second % 20 === 0) for (const each of crowd) tracker.noteUsage(each);
    const customers = tracker.takeRoutine(10_000, second * 1000);
    for (const customer of customers) tracker.finish(customer, sumWatch(100));
    taken.push(customers.length);
  }
  const total = (from: number, to: number) => taken.slice(from, to).reduce((a, b) => a + b);
  expect([taken[0], total(1, 60), total(60, 90), total(90, 120)]).toEqual([9000, 0, 9000, 0]);
  expect(Math.max(...taken.slice(1))).toBeLessThanOrEqual(600);
  expect(taken.slice(120)).toEqual(taken.slice(60, 120));
});

test('usage that adds up to the headroom is urgent, and that of another rule is not', () => {
  const tracker = resting(sumWatch(10));
  tracker.noteUsage(usage('a', [9]));
  tracker.noteUsage(usage('a', [50], 2));
  expect(tracker.takeUrgent(10, 1)).toEqual([]);
  tracker.noteUsage(usage('a', [1]));
  expect(names(tracker.takeUrgent(10, 1))).toEqual(['a']);
});

test('usage, a change or a failure during an evaluation brings another', () => {
  const tracker = new Tracker(MINUTE);
  for (const name of ['used', 'changed', 'failed', 'quiet']) tracker.request(key(name));
  const [used, changed, failed, quiet] = tracker.takeRoutine(10, 0);
  tracker.noteUsage(usage('used', [10]));
  tracker.invalidate(key('changed'));
  expect(tracker.takeRoutine(10, 0)).toEqual([]);
  for (const customer of [used, changed, quiet]) tracker.finish(customer, sumWatch(10));
  tracker.finish(failed, undefined);
  expect(names(tracker.takeUrgent(10, 1))).toEqual(['used']);
  expect(names(tracker.takeRoutine(10, 1))).toEqual(['changed', 'failed']);
});

test('after a change the old headroom is never relied on', () => {
  for (const usageComesFirst of [true, false]) {
    const tracker = resting(sumWatch(1000));
    if (usageComesFirst) tracker.noteUsage(usage('a', [1]));
    tracker.invalidate({ environmentId: 'other' });
    expect(tracker.takeRoutine(10, 1)).toEqual([]);
    tracker.invalidate({ environmentId: 'env' });
    if (!usageComesFirst) tracker.noteUsage(usage('a', [1]));
    expect(names(tracker.takeRoutine(10, 1))).toEqual(['a']);
  }
});

test('no more customers are kept than there is room for', () => {
  const tracker = new Tracker(MINUTE, 2);
  for (const name of ['a', 'b', 'c']) tracker.noteUsage(usage(name, [1]));
  expect(names(tracker.takeRoutine(10, 0))).toEqual(['a', 'b']);
});

test('a gauge that stays under its threshold never uses up the headroom', () => {
  const headroom = new Headroom();
  headroom.allowUpTo({ number: 1, aggregation: 'MAX' }, new Decimal(90), new Decimal(100));
  const tracker = resting(headroom.watches());
  for (let batch = 0; batch < 100; batch++) tracker.noteUsage(usage('a', [80, 99]));
  expect(tracker.takeUrgent(10, 1)).toEqual([]);
});

test('whatever the aggregation, usage that reaches a threshold is urgent', () => {
  const total = (values) => Decimal.sum(...values);
  const aggregates = {
    COUNT: (values) => new Decimal(values.length),
    COUNT_UNIQUE: (values) => new Decimal(new Set(values).size),
    SUM: total,
    SUM_WITH_MULTIPLIER: (values) => total(values).times('0.3'),
    MAX: (values) => Decimal.max(...values),
    LATEST: (values) => new Decimal(values.at(-1)),
    AVG: (values) => total(values).div(values.length),
  };
  const tenths = fc.integer({ min: -20, max: 100 }).map((value) => value / 10);
  const batch = fc.array(tenths, { minLength: 1, maxLength: 4 });
  const kinds = fc.constantFrom(...Object.keys(aggregates));
  fc.assert(
    fc.property(kinds, batch, fc.array(batch, { minLength: 1 }), (aggregation, before, batches) => {
      const aggregate = (values) => Decimal.max(0, aggregates[aggregation](values));
      // The hardest threshold is the one that the usage reaches exactly.
      const threshold = aggregate([...before, ...batches.flat()]);
      fc.pre(threshold.gt(aggregate(before)));
      const multiplier = aggregation === 'SUM_WITH_MULTIPLIER' ? '0.3' : undefined;
      const headroom = new Headroom();
      headroom.allowUpTo({ number: 1, aggregation, multiplier }, aggregate(before), threshold);
      const tracker = resting(headroom.watches());
      for (const quantities of batches) tracker.noteUsage(usage('a', quantities));
      expect(names(tracker.takeUrgent(10, 1))).toEqual(['a']);
    }),
    { seed: 5, numRuns: 500 },
  );
});
