import fc from 'fast-check';
import { DateTime } from 'luxon';
import { expect, test } from 'vitest';
import { readTerm } from '../../../catalog/prices/terms.js';
import { BILLING_PERIODS } from '../../../core/calendar/cycle.js';
import { ALL_TIME } from '../../../core/calendar/ranges.js';
import { windowAt } from '../../../core/calendar/windows.js';
import { fromWallTime } from '../../../core/calendar/zone.js';
import { currentPeriod, periodAt, periodsIn } from '../../../rater/periods/periods.js';
import { at, dateOf, subscription } from '../subscriptions/build.js';

const ZONES = [
  'UTC',
  'America/New_York',
  'America/Santiago',
  'Australia/Lord_Howe',
  'Asia/Kolkata',
  'Europe/London',
];

function firstPeriods(made: ReturnType<typeof subscription>, count: number) {
  const periods = [];
  for (const period of periodsIn(made, ALL_TIME)) if (periods.push(period) === count) break;
  return periods;
}

test('months from 31 January end on 29 February, 31 March and 30 April', () => {
  const ends = firstPeriods(subscription('2024-01-31'), 3).map(({ end }) => dateOf(end));
  expect(ends).toEqual(['2024-02-29', '2024-03-31', '2024-04-30']);
});

test.each([
  ['2024-01-30T18:30Z', '2024-01-30T18:30Z', 'MONTHLY', 1, 'Asia/Kolkata', '2024-02-28T18:30Z'],
  ['2025-02-28T05:07Z', '2025-02-28T05:07Z', 'MONTHLY', 1, 'Asia/Kolkata', '2025-03-28T05:07Z'],
  ['2024-04-01T00:00Z', '2024-01-31T00:00Z', 'MONTHLY', 1, 'UTC', '2024-04-30T00:00Z'],
  ['2024-04-14T00:00Z', '2024-01-14T12:00Z', 'MONTHLY', 1, 'UTC', '2024-05-14T12:00Z'],
  ['2024-03-01T05:00Z', '2024-02-01T05:00Z', 'MONTHLY', 1, 'America/New_York', '2024-04-01T04:00Z'],
  ['2024-02-29T00:00Z', '2024-02-29T00:00Z', 'ANNUAL', 4, 'UTC', '2028-02-29T00:00Z'],
  ['2024-12-29T00:00Z', '2024-01-04T15:30Z', 'WEEKLY', 3, 'UTC', '2025-01-16T15:30Z'],
  ['2024-02-27T00:00Z', '2024-02-27T00:00Z', 'DAILY', 3, 'UTC', '2024-03-01T00:00Z'],
] as const)(
  'from %s, anchored at %s, %s × %i in %s ends at %s',
  (start, anchor, period, count, timeZone, end) => {
    const made = subscription(start, {
      anchor: at(anchor),
      billingTerm: { period, count },
      timeZone,
    });
    expect(periodAt(made, made.start)).toMatchObject({ start: at(start), end: at(end) });
  },
);

test.each([
  ['2024-02-15T18:30Z', 'MONTHLY', 1, 'Asia/Kolkata', '2024-02-29T18:30Z'],
  ['2026-03-22T00:00Z', 'QUARTERLY', 1, 'UTC', '2026-04-01T00:00Z'],
  ['2026-10-05T00:00Z', 'HALF_YEARLY', 1, 'UTC', '2027-01-01T00:00Z'],
  ['2024-05-01T09:00Z', 'WEEKLY', 1, 'UTC', '2024-05-06T00:00Z'],
  ['2024-05-01T00:00Z', 'MONTHLY', 1, 'UTC', '2024-06-01T00:00Z'],
  ['2024-05-20T00:00Z', 'MONTHLY', 2, 'UTC', '2024-07-01T00:00Z'],
] as const)(
  'by the calendar from %s, %s × %i in %s ends at %s',
  (start, period, count, timeZone, end) => {
    const made = subscription(start, {
      billingCycle: 'calendar',
      billingTerm: { period, count },
      timeZone,
    });
    expect(periodAt(made, made.start)).toMatchObject({ start: at(start), end: at(end) });
  },
);

test('the end cuts the last period, and there is none outside the dates', () => {
  const made = subscription('2024-01-15T12:00Z', { end: at('2024-02-01') });
  expect(currentPeriod(made, at('2030-01-01'))).toMatchObject({ start: made.start, end: made.end });
  expect([periodAt(made, made.start - 1), periodAt(made, at('2024-02-01'))]).toEqual([
    undefined,
    undefined,
  ]);
});

test('periods can keep to the last day of the month', () => {
  const ends = firstPeriods(subscription('2023-02-10', { lastDayOfMonth: true }), 3);
  expect(ends.map(({ end }) => dateOf(end))).toEqual(['2023-02-28', '2023-03-31', '2023-04-30']);
});

const starts = fc
  .tuple(fc.integer({ min: at('2019-01-01') / 1_800_000, max: at('2027-01-01') / 1_800_000 }))
  .map(([halfHours]) => new Date(halfHours * 1_800_000).toISOString());

test('periods leave no gap and never overlap', () => {
  const terms = fc.oneof(
    fc.record({
      period: fc.constantFrom(...BILLING_PERIODS),
      count: fc.integer({ min: 1, max: 4 }),
    }),
    fc
      .constantFrom('MB', 'ME-12d', 'WE', 'TB', 'HB+2m', '+45d')
      .map((text) => readTerm(text, 'monday')),
  );
  const settings = fc.record({
    billingTerm: terms,
    timeZone: fc.constantFrom(...ZONES),
    billingCycle: fc.constantFrom('anniversary' as const, 'calendar' as const),
  });
  const property = fc.property(
    starts,
    settings,
    fc.nat(40),
    fc.integer({ min: 1, max: 1500 }),
    (start, fields, trialDays, days) => {
      const trial =
        trialDays % 2 ? { start: at(start), end: at(start) + trialDays * 86_400_000 } : undefined;
      const made = subscription(start, { ...fields, trial, end: at(start) + days * 86_400_000 });
      const periods = firstPeriods(made, 30);
      let edge = made.start;
      for (const period of periods) {
        expect(period.start).toBe(edge);
        expect(period.end).toBeGreaterThan(period.start);
        expect(periodAt(made, period.end - 1)).toEqual(period);
        edge = period.end;
      }
      if (periods.length < 30) expect(edge).toBe(made.end);
    },
  );
  fc.assert(property, { seed: 17, numRuns: 200 });
});

test('each boundary is the anchor moved on the local calendar, as luxon counts it', () => {
  const steps = {
    DAILY: { days: 1 },
    WEEKLY: { days: 7 },
    MONTHLY: { months: 1 },
    ANNUAL: { months: 12 },
  };
  const periods = fc.constantFrom('DAILY', 'WEEKLY', 'MONTHLY', 'ANNUAL');
  const property = fc.property(
    starts,
    fc.constantFrom(...ZONES),
    periods,
    (start, timeZone, period) => {
      const made = subscription(start, { timeZone, billingTerm: { period, count: 1 } });
      const [[unit, size]] = Object.entries(steps[period]);
      for (const [index, { end }] of firstPeriods(made, 14).entries()) {
        const expected = DateTime.fromISO(start, { zone: timeZone }).plus({
          [unit]: size * (index + 1),
        });
        expect(end).toBe(Math.min(...expected.getPossibleOffsets().map(Number)));
      }
    },
  );
  fc.assert(property, { seed: 18, numRuns: 60 });
});

test('a skipped time moves on by the gap, and a repeated one is its first showing', () => {
  expect(fromWallTime(at('2024-03-10T02:30Z'), 'America/New_York')).toBe(at('2024-03-10T07:30Z'));
  expect(fromWallTime(at('2024-11-03T01:30Z'), 'America/New_York')).toBe(at('2024-11-03T05:30Z'));
});

test.each([
  ['DAY', 'America/New_York', '2024-03-10T12:00Z', '2024-03-10T05:00Z', '2024-03-11T04:00Z'],
  ['DAY', 'America/Santiago', '2024-09-08T12:00Z', '2024-09-08T04:00Z', '2024-09-09T03:00Z'],
  ['HOUR', 'America/New_York', '2024-11-03T06:30Z', '2024-11-03T06:00Z', '2024-11-03T07:00Z'],
  ['HOUR', 'Asia/Kathmandu', '2024-01-01T00:00Z', '2023-12-31T23:15Z', '2024-01-01T00:15Z'],
  ['WEEK', 'UTC', '2024-05-01T00:00Z', '2024-04-28T00:00Z', '2024-05-05T00:00Z'],
  ['MONTH', 'Asia/Kolkata', '2024-02-29T19:00Z', '2024-02-29T18:30Z', '2024-03-31T18:30Z'],
] as const)('the %s in %s around %s', (size, zone, instant, start, end) => {
  expect(windowAt({ size, zone }, at(instant))).toEqual({ start: at(start), end: at(end) });
});
