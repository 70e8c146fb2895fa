import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseSoftDate, softDateBoundary } from '../../../core/soft-dates.js';

function nextDates(definition: string, start: string, count: number, weekStart?) {
  const softDate = parseSoftDate(definition, weekStart);
  return Array.from({ length: count }, (_, index) =>
    new Date(softDateBoundary(softDate, Date.parse(start), 'UTC', index + 1))
      .toISOString()
      .slice(0, 10),
  );
}

test.each([
  ['+1Month', '2019-01-31', '2019-02-28 2019-03-31 2019-04-30'],
  ['+1m', '2020-01-31', '2020-02-29 2020-03-31 2020-04-30'],
  ['+60d', '2023-01-01', '2023-03-02 2023-05-01'],
  ['+3M', '2023-11-30', '2024-02-29 2024-05-30'],
  ['+999d', '2020-01-01', '2022-09-26'],
  ['WB', '2024-07-10', '2024-07-15 2024-07-22'],
  ['WE', '2024-07-10', '2024-07-14 2024-07-21'],
  ['WB+1d', '2024-07-10', '2024-07-16 2024-07-23'],
  ['we+3d', '2024-07-09', '2024-07-10 2024-07-17'],
  ['MB', '2024-01-01', '2024-02-01 2024-03-01'],
  ['ME', '2024-01-15', '2024-01-31 2024-02-29 2024-03-31'],
  ['MB-1D', '2023-02-10', '2023-02-28 2023-03-31'],
  ['ME-12d', '2023-07-12', '2023-07-19'],
  ['ME-12d', '2023-07-28', '2023-08-19 2023-09-18'],
  ['QB', '2023-02-10', '2023-04-01 2023-07-01 2023-10-01 2024-01-01'],
  ['QE', '2023-02-10', '2023-03-31 2023-06-30 2023-09-30 2023-12-31'],
  ['QB+7d', '2023-01-02', '2023-01-08 2023-04-08'],
  ['QE-2d', '2023-01-02', '2023-03-29 2023-06-28'],
  ['TB', '2023-01-02', '2023-03-25 2023-06-24 2023-09-29 2023-12-25 2024-03-25'],
  ['TE', '2023-03-25', '2023-06-23 2023-09-28 2023-12-24 2024-03-24'],
  ['TE-14d', '2023-01-02', '2023-03-10 2023-06-09 2023-09-14 2023-12-10'],
  ['HB', '2023-01-02', '2023-07-01 2024-01-01'],
  ['HE', '2023-01-02', '2023-06-30 2023-12-31'],
  ['HB+2M', '2023-01-02', '2023-03-01 2023-09-01'],
  ['HB+2d', '2023-01-02', '2023-01-03 2023-07-03'],
  ['YB', '2023-01-02', '2024-01-01 2025-01-01'],
  ['YE', '2023-01-02', '2023-12-31 2024-12-31'],
  ['YB-1m', '2023-01-02', '2023-12-01'],
  ['MB+0d', '2023-01-02', '2023-02-01'],
])('%s from %s gives %s', (definition, start, dates) => {
  expect(nextDates(definition, start, dates.split(' ').length)).toEqual(dates.split(' '));
});

test('a week may start on any day', () => {
  expect(nextDates('WB', '2024-07-10', 1, 'sunday')).toEqual(['2024-07-14']);
  expect(nextDates('WE', '2024-07-10', 1, 'saturday')).toEqual(['2024-07-12']);
});

test.each(['', '-1d', '+0m', '+1000d', '1d', 'MB1d', 'XB', 'M', 'MB+1y', 'MB+1.5d', 'MB+1d+1d'])(
  '%j is refused',
  (definition) => expect(parseSoftDate(definition)).toBeUndefined(),
);

test('a reference falls on local midnight on both sides of a clock change', () => {
  const anchor = Date.parse('2024-03-01T07:00:00Z');
  const boundary = (index) =>
    new Date(softDateBoundary(parseSoftDate('MB'), anchor, 'America/Los_Angeles', index)).toJSON();
  expect([0, 1, 2].map(boundary)).toEqual([
    '2024-02-01T08:00:00.000Z',
    '2024-03-01T08:00:00.000Z',
    '2024-04-01T07:00:00.000Z',
  ]);
});

test('boundaries rise, and the anchor lies between boundaries 0 and 1', () => {
  const definitions = fc
    .tuple(
      fc.constantFrom(...'WMQTHY'),
      fc.constantFrom(...'BE'),
      fc.constantFrom(...'+-'),
      fc.integer({ min: 0, max: 999 }),
      fc.constantFrom(...'dm'),
    )
    .map((parts) => parts.join(''));
  const anchors = fc.integer({ min: Date.UTC(2000, 0), max: Date.UTC(2040, 0) });
  const zones = fc.constantFrom('UTC', 'America/Sao_Paulo', 'Asia/Kathmandu');
  fc.assert(
    fc.property(definitions, anchors, zones, (definition, anchor, zone) => {
      const [before, first, second, third] = [-1, 0, 1, 2].map((index) =>
        softDateBoundary(parseSoftDate(definition), anchor, zone, index),
      );
      return before < first && first <= anchor && anchor < second && second < third;
    }),
    { seed: 4, numRuns: 200 },
  );
});
