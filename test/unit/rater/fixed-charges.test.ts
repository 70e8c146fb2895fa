import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readTerm } from '../../../catalog/prices/terms.js';
import { FOREVER } from '../../../core/calendar/ranges.js';
import { DAY_MS, type TimeRange } from '../../../core/clock.js';
import { Decimal } from '../../../core/decimal.js';
import { atOnce } from '../../../core/yielding.js';
import { creditsOfChange } from '../../../rater/fixed/change-credits.js';
import {
  fixedChargesDue as chargesYielding,
  netOf,
  nextFixedChargeAt,
} from '../../../rater/fixed/fixed-charges.js';
import { prorate, shareOfPeriod } from '../../../rater/periods/proration.js';
import { cancelled } from '../../../subscriptions/changes/life-cycle.js';
import { changeSteps } from '../../../subscriptions/lines/line-steps.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';
import { findTermConflict } from '../../../subscriptions/model/terms.js';
import { at, dateOf, line, pause, step, subscription } from '../subscriptions/build.js';

const d = (value: number | string) => new Decimal(value);
const term = (text: string) => readTerm(text, 'monday');
const until = (date: string) => ({ start: -FOREVER, end: at(date) });
const fixedChargesDue = (made: Subscription, span: TimeRange) =>
  atOnce(chargesYielding(made, span));
const due = (made: Subscription, date: string) =>
  fixedChargesDue(made, until(date)).map((charge) => `${dateOf(charge.dueAt)} ${netOf(charge)}`);
const amounts = (made: Subscription, date: string) =>
  due(made, date).map((text) => text.split(' ')[1]);

describe('charging and billing at different intervals', () => {
  const contract = (
    start: string,
    price: number,
    quantity: number,
    charge: string,
    bill: string,
    fields = {},
  ) => {
    const terms = { chargeTerm: term(charge), billingTerm: term(bill), ...fields };
    const lines = [line([step(start, price, { quantity: d(quantity) })], terms)];
    return subscription(start, { lines, prorationBasis: 'days' });
  };
  const discounts = [{ type: 'flat', value: d(100) }];

  test('20 users at 100 a month, billed each half year', () => {
    expect(due(contract('2022-01-01', 100, 20, 'MB', 'HB'), '2023-01-01')).toEqual([
      '2022-01-01 12000',
      '2022-07-01 12000',
    ]);
  });

  test('a discount is taken for each charge term', () => {
    expect(
      amounts(contract('2022-01-01', 100, 20, 'MB', 'HB', { discounts }), '2022-07-01'),
    ).toEqual(['11400']);
  });

  test.each(['UTC', 'America/New_York'])('17 of 31 days and five months, in %s', (timeZone) => {
    const start = timeZone === 'UTC' ? '2022-01-15' : '2022-01-15T05:00Z';
    const made = { ...contract(start, 100, 20, 'MB', 'HB', { discounts }), timeZone };
    expect(amounts(made, '2023-01-01')).toEqual(['10541.94', '11400']);
  });

  test('a year paid in quarters', () => {
    expect(amounts(contract('2022-01-01', 3000, 2, 'YB', 'QB'), '2023-01-01')).toEqual(
      Array(4).fill('1500'),
    );
  });

  test('a quarter paid in months carries its rounding', () => {
    const quarter = ['33.33', '33.34', '33.33'];
    expect(amounts(contract('2022-01-01', 100, 1, 'QB', 'MB'), '2023-01-01')).toEqual(
      [quarter, quarter, quarter, quarter].flat(),
    );
  });

  test('a partial first month leaves the others as they were', () => {
    expect(amounts(contract('2022-01-15', 100, 1, 'QB', 'MB'), '2022-04-01')).toEqual([
      '18.28',
      '33.34',
      '33.33',
    ]);
  });

  test.each([
    ['MB', 'HB', undefined],
    ['YE', 'QE', undefined],
    ['MB+4d', 'QB+4d', undefined],
    ['+2m', '+6m', undefined],
    ['WB', '+14d', 'same day'],
    ['ME', 'QB', 'same day'],
    ['+1m', 'QB', 'same day'],
    ['+2m', '+3m', 'whole multiple'],
    ['WB', 'MB', 'whole multiple'],
    ['MB', 'TB', 'traditional'],
  ])('charging %s and billing %s conflicts in: %s', (charge, bill, fault) => {
    const made = contract('2022-01-15', 1, 1, charge, bill);
    expect(findTermConflict(made, made.lines[0])).toEqual(fault && expect.stringContaining(fault));
  });
});

describe('proration', () => {
  test.each([
    [true, '42'],
    [false, '91'],
  ])('91 a quarter from 20 May, prorated %s, costs %s', (isProrated, amount) => {
    const lines = [line([step('2024-05-20', 91)])];
    const made = subscription('2024-05-20', {
      lines,
      isProrated,
      billingCycle: 'calendar',
      billingTerm: term('QUARTERLY'),
    });
    expect(due(made, '2024-07-02')).toEqual([`2024-05-20 ${amount}`, '2024-07-01 91']);
  });

  test.each([
    [10, 20, '5.48', '10.97'],
    [100, 30, '54.84', '16.45'],
    [50, 100, '27.42', '54.84'],
  ])('going from %i to %i on 15 March credits %s and charges %s', (old, next, credit, charge) => {
    const first = line([step('2024-03-01', old)]);
    const before = subscription('2024-03-01', { lines: [first] });
    const after = {
      ...before,
      lines: [{ ...first, steps: [first.steps[0], step('2024-03-15', next)] as const }],
    };
    expect(
      atOnce(creditsOfChange(before, after, at('2024-03-15'))).map(({ amount }) => `${amount}`),
    ).toEqual([credit]);
    expect(due(after, '2024-04-01')[1]).toBe(`2024-03-15 ${charge}`);
    expect(amounts({ ...after, isProrated: false }, '2024-04-02')).toEqual([`${old}`, `${next}`]);
  });

  test.each([
    ['2025-01-20T00:00:00Z', 100, '38.70967742'],
    ['2025-01-16T12:00:00Z', 100, '50'],
    ['2025-01-31T23:59:30Z', 1, '0.0000112'],
  ])('what is left of January from %s, of %i, is %s', (from, amount, left) => {
    const period = { start: at('2025-01-01'), end: at('2025-02-01') };
    const share = shareOfPeriod({ ...period, start: at(from) }, period, 'seconds', 'UTC');
    expect(prorate(d(amount), share).toDecimalPlaces(8).toString()).toBe(left);
  });

  test('a third of 0.015 is exactly half a cent, and rounds up', () => {
    const lines = [line([step('2024-04-21', '0.015')])];
    expect(
      amounts(subscription('2024-04-21', { lines, billingCycle: 'calendar' }), '2024-05-01'),
    ).toEqual(['0.01']);
  });

  test('credits never add up to more than was charged', () => {
    let made = subscription('2024-04-01', { lines: [line([step('2024-04-01', 200)])] });
    const credits = ['2024-04-23T12:00Z', '2024-03-01'].map((date) => {
      const before = made;
      made = cancelled(
        before,
        at(date),
        { requestedAt: 0, type: 'immediate', isProrated: true },
        '',
      );
      return atOnce(creditsOfChange(before, made, at('2024-04-25')))[0].amount.toString();
    });
    expect(credits).toEqual(['50', '150']);
  });

  test.each([true, false])('paused time is free, prorated %s', (isProrated) => {
    const fields = {
      lines: [line([step('2024-04-01', 30)])],
      pauses: [pause('2024-04-11', '2024-06-21')],
    };
    expect(due(subscription('2024-04-01', { ...fields, isProrated }), '2024-07-02')).toEqual([
      '2024-04-01 10',
      '2024-06-21 10',
      '2024-07-01 30',
    ]);
  });
});

test('a trial puts off recurring and one-off charges, and arrears fall due at the end', () => {
  const first = step('2024-01-01', 10);
  const lines = [
    line([first]),
    line([step('2024-01-01', 5)], { isOneOff: true }),
    line([step('2024-01-01', 7)], { cadence: 'ARREAR' }),
  ];
  const made = subscription('2024-01-01', {
    lines,
    trial: { start: first.start, end: at('2024-01-15') },
    end: at('2024-02-15'),
  });
  expect(due(made, '2030-01-01')).toEqual(['2024-01-15 10', '2024-01-15 5', '2024-02-15 7']);
  expect(nextFixedChargeAt(made, at('2024-01-16'))).toBe(at('2024-02-15'));
  expect(nextFixedChargeAt(made, at('2024-02-16'))).toBeUndefined();
});

test('nothing falls due before the first bill date, or for time billed elsewhere', () => {
  const fields = {
    firstBillDate: at('2024-03-10'),
    billedExternally: { until: at('2024-02-01'), amount: d(10) },
  };
  const made = subscription('2024-01-01', { lines: [line([step('2024-01-01', 10)], fields)] });
  expect(due(made, '2024-04-02')).toEqual(['2024-03-10 10', '2024-03-10 10', '2024-04-01 10']);
});

test('billing elsewhere up to the middle of a period leaves the rest of it to pay', () => {
  const billedExternally = { until: at('2024-04-11'), amount: d(10) };
  const made = subscription('2024-04-01', {
    isProrated: false,
    lines: [line([step('2024-04-01', 30)], { billedExternally })],
  });
  expect(due(made, '2024-05-02')).toEqual(['2024-04-11 20', '2024-05-01 30']);
});

test('usage in advance bills its estimate, and takes it back when the real usage is due', () => {
  const lines = [
    line([step('2024-01-01', 2, { quantity: d(50) })], { type: 'USAGE', meterId: 'm' }),
  ];
  expect(due(subscription('2024-01-01', { lines }), '2024-02-02')).toEqual([
    '2024-01-01 100',
    '2024-02-01 -100',
    '2024-02-01 100',
  ]);
});

describe('any history of changes', () => {
  const origin = at('2023-01-01');
  const days = fc.nat(364);
  const range = fc.tuple(days, fc.integer({ min: 1, max: 90 })).map(([from, length]) => ({
    start: origin + from * DAY_MS,
    end: origin + (from + length) * DAY_MS,
  }));
  const histories = fc.record({
    changes: fc.array(fc.tuple(range, fc.nat(5)), { maxLength: 5 }),
    paused: range,
    length: fc.integer({ min: 1, max: 365 }),
    billing: fc.constantFrom('MB', 'QB', 'YB'),
    cadence: fc.constantFrom('ADVANCE' as const, 'ARREAR' as const),
  });
  type History = typeof histories extends fc.Arbitrary<infer Value> ? Value : never;
  // Divisible by 28, 30 and 31, so that no day's share is rounded.
  const MONTHLY = 13_020;

  function build({ changes, paused, length, billing, cadence }: History, isProrated: boolean) {
    let made = line([step('2023-01-01', MONTHLY)], {
      cadence,
      chargeTerm: term('MB'),
      billingTerm: term(billing),
    });
    for (const [span, quantity] of changes) {
      made = changeSteps(made, span, () => ({ quantity: d(quantity), isEnabled: quantity > 0 }));
    }
    const pauses = [{ ...pause('2023-01-01'), ...paused }];
    return subscription('2023-01-01', {
      lines: [made],
      pauses,
      isProrated,
      end: origin + length * DAY_MS,
    });
  }
  const total = (made: Subscription) =>
    amounts(made, '2030-01-01').reduce((sum, each) => sum + Number(each), 0);

  test('costs the sum of its days', () => {
    const property = fc.property(histories, (history) => {
      let expected = 0;
      for (let day = origin; day < origin + history.length * DAY_MS; day += DAY_MS) {
        const holds = ({ start, end }: History['paused']) => start <= day && day < end;
        const quantity = history.changes.findLast(([span]) => holds(span))?.[1] ?? 1;
        const daysInMonth = new Date(
          Date.UTC(2023, new Date(day).getUTCMonth() + 1, 0),
        ).getUTCDate();
        if (!holds(history.paused)) expected += (quantity * MONTHLY) / daysInMonth;
      }
      expect(total(build(history, true))).toBe(expected);
    });
    fc.assert(property, { seed: 5, numRuns: 200 });
  });

  test('without proration pays for each begun month once, at its first quantity', () => {
    const property = fc.property(histories, (history) => {
      const byMonth = new Map<number, number>();
      for (let day = origin; day < origin + history.length * DAY_MS; day += DAY_MS) {
        const quantity =
          history.changes.findLast(([span]) => span.start <= day && day < span.end)?.[1] ?? 1;
        const month = new Date(day).getUTCMonth();
        if (!byMonth.get(month)) byMonth.set(month, quantity);
      }
      const expected = [...byMonth.values()].reduce((sum, each) => sum + each * MONTHLY, 0);
      expect(total({ ...build(history, false), pauses: [] })).toBe(expected);
    });
    fc.assert(property, { seed: 6, numRuns: 200 });
  });

  test('gives each charge once, however a billing run cuts up time', () => {
    const property = fc.property(histories, fc.boolean(), (history, isProrated) => {
      const made = build(history, isProrated);
      const all = fixedChargesDue(made, until('2030-01-01'));
      const walked = [];
      for (let next = nextFixedChargeAt(made, -FOREVER); next !== undefined; ) {
        walked.push(...fixedChargesDue(made, { start: next, end: next + 1 }));
        next = nextFixedChargeAt(made, next + 1);
      }
      expect(walked).toEqual(all);
      expect(new Set(all.map(({ key }) => key)).size).toBe(all.length);
    });
    fc.assert(property, { seed: 7, numRuns: 100 });
  });
});
