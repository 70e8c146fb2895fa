import fc from 'fast-check';
import { DAY_MS, HOUR_MS } from '../../../core/clock.js';
import { Decimal, sumDecimals } from '../../../core/decimal.js';
import { pricingFromJson } from '../../../rater/prices/pricing.js';
import { usageNeeds } from '../../../rater/usage/needs.js';
import { at, line, step, subscription } from '../subscriptions/build.js';

const START = '2024-01-01';
const PERIOD = { start: at(START), end: at('2024-02-01') };
export const NOW = at('2024-01-20') + HOUR_MS / 2;

const d = (value) => new Decimal(value);
const cents = (most) => fc.integer({ min: 0, max: most }).map((count) => String(count / 100));

const transform = fc.record({
  divideBy: fc.constantFrom('1', '7', '100'),
  round: fc.constantFrom('up', 'down'),
});
const tiers = fc
  .array(fc.tuple(fc.integer({ min: 1, max: 300 }), cents(200), fc.oneof(cents(0), cents(2000))), {
    minLength: 1,
    maxLength: 4,
  })
  .map((rows) => {
    let upTo = 0;
    return rows.map(([size, unitAmount, flatAmount], index) => {
      upTo += size;
      return { upTo: index === rows.length - 1 ? null : String(upTo), unitAmount, flatAmount };
    });
  });
const pricing = fc.oneof(
  fc.record({ model: fc.constant('FLAT_FEE'), amount: cents(200) }),
  fc.record({ model: fc.constant('PACKAGE'), amount: cents(2000), transform }),
  ...['SLAB', 'VOLUME'].map((mode) =>
    fc.record({
      model: fc.constant('TIERED'),
      mode: fc.constant(mode),
      tiers,
      transform: fc.option(transform, { nil: undefined, freq: 2 }),
    }),
  ),
);
const sometimes = (arbitrary) =>
  fc.oneof(fc.constant(undefined), fc.constant(undefined), arbitrary);
const commitment = fc.record({
  type: fc.constant('amount'),
  value: cents(20_000).map(d),
  overageFactor: fc.constantFrom(1, 1.5, 3).map(d),
  trueUp: fc.constant(false),
  mode: fc.constant('cumulative'),
});

/** One usage line in January, with its meter, its allowance and the events up to `NOW`. */
export const anyRating = fc.record({
  pricing,
  rule: fc.constantFrom(
    { aggregation: 'SUM' },
    { aggregation: 'SUM_WITH_MULTIPLIER', multiplier: '2.5' },
    { aggregation: 'SUM', bucketSize: 'HOUR' },
    { aggregation: 'MAX' },
    { aggregation: 'MAX', bucketSize: 'HOUR' },
    { aggregation: 'LATEST' },
  ),
  included: sometimes(fc.record({ limit: fc.nat(200), reset: sometimes(fc.constant('DAILY')) })),
  freeUnits: sometimes(fc.nat(100)),
  lineCommitment: sometimes(commitment),
  commitment: sometimes(commitment),
  events: fc.array(
    fc.record({ at: fc.nat(2 * DAY_MS).map((ago) => NOW - ago), value: fc.nat(200) }),
    { maxLength: 4 },
  ),
});

export function needsOf(rating, checkpoints = []) {
  const { included, freeUnits, lineCommitment, commitment } = rating;
  const price = { id: 'price', pricing: pricingFromJson(rating.pricing) };
  const usage = line([step(START, 0, { price })], {
    type: 'USAGE',
    meterId: 'meter',
    cadence: 'ARREAR',
    discounts: freeUnits ? [{ type: 'free_units', value: d(freeUnits) }] : [],
    commitment: lineCommitment,
  });
  const rule = { number: 1, resetUsage: 'BILLING_PERIOD', ...rating.rule };
  const entitlements = [included ?? []].flat().map(({ limit, reset }) => ({
    id: 'entitlement',
    isEnabled: true,
    usageLimit: d(limit),
    usageResetPeriod: reset,
    pastAllowances: [],
  }));
  return usageNeeds(
    {
      subscription: subscription(START, { lines: [usage], commitment }),
      period: PERIOD,
      checkpoints,
    },
    { meters: new Map([['meter', { rule, entitlements }]]), now: NOW, mayReprice: true },
  );
}

/** Answers the needs from a list of events, as the stores would. */
export function measure(needs, events) {
  const inOrder = events.toSorted((one, other) => one.at - other.at);
  const results = needs.reads.map(({ rule, range, gaps = [], checkpoints = [] }) => {
    const lies = (event, { start, end }) => start <= event.at && event.at < end;
    const own = inOrder.filter(
      (event) => lies(event, range) && !gaps.some((gap) => lies(event, gap)),
    );
    const before = (end) =>
      usageOf(
        rule,
        own.filter((event) => event.at < end),
      );
    return { ...usageOf(rule, own), upTo: checkpoints.map(before), windows: [], complete: true };
  });
  return { needs, results };
}

function usageOf({ aggregation, multiplier = 1, bucketSize }, events) {
  const aggregate = (own) => {
    const values = own.map(({ value }) => d(value));
    if (aggregation === 'MAX') return Decimal.max(0, ...values);
    return aggregation === 'LATEST' ? d(values.at(-1) ?? 0) : sumDecimals(values).times(multiplier);
  };
  const hourOf = (event) => event.at - (event.at % HOUR_MS);
  const buckets = [...new Set(bucketSize ? events.map(hourOf) : [])].map((start) => {
    const quantity = aggregate(events.filter((event) => hourOf(event) === start));
    return { start, end: start + HOUR_MS, group: '', quantity, count: 1 };
  });
  const quantity = bucketSize
    ? sumDecimals(buckets.map((each) => each.quantity))
    : aggregate(events);
  return { quantity, netQuantity: quantity, eventCount: events.length, buckets };
}
