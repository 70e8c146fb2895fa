import { expect, test } from 'vitest';
import type { ApiError } from '../../../core/errors.js';
import { atOnce } from '../../../core/yielding.js';
import { fixedChargesDue } from '../../../rater/fixed/fixed-charges.js';
import { cancelled } from '../../../subscriptions/changes/life-cycle.js';
import { assertBounded } from '../../../subscriptions/model/bounds.js';
import { countCharges } from '../../../subscriptions/model/charge-count.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';
import { at, line, pause, step, subscription } from './build.js';

const NOW = at('2026-01-01');
const DAILY = { period: 'DAILY', count: 1 } as const;
const years = (count: number) => ({ period: 'ANNUAL', count }) as const;

function withLines(start: string, count: number, fields = {}, lineFields = {}) {
  const lines = Array.from({ length: count }, () => line([step(start, 1)], lineFields));
  return subscription(start, { lines, phases: [], createdAt: NOW, ...fields });
}

function refusedField(after: Subscription, before?: Subscription) {
  try {
    assertBounded(after, NOW, before);
    return undefined;
  } catch (error) {
    return (error as ApiError).problems[0].path;
  }
}

test.each([
  ['daily', withLines('2024-01-01', 3, { billingTerm: DAILY })],
  ['monthly', withLines('2016-01-01', 5)],
])('the estimate of %s charges is the number that fall due', (_, made) => {
  const range = { start: made.start, end: NOW };
  expect(countCharges(made, range)).toBe(atOnce(fixedChargesDue(made, range)).length);
});

test.each([
  ['five years of 25 daily lines', withLines('2021-01-01', 25, { billingTerm: DAILY })],
  ['eight years of 500 monthly lines', withLines('2018-01-01', 500)],
  [
    '50 lines that are charged by the day and billed by the year',
    withLines('2026-01-01', 50, { billingTerm: years(1) }, { chargeTerm: DAILY }),
  ],
  [
    '500 meters under a commitment of three years',
    withLines('2026-01-01', 500, { commitment: { duration: years(3) } }, { type: 'USAGE' }),
  ],
])('takes %s', (_, made) => {
  expect(refusedField(made)).toBeUndefined();
});

const large = { metadata: { note: 'x'.repeat(400_000) } };
const EXCESSES = [
  ['start_date', withLines('2016-01-01', 25, { billingTerm: DAILY })],
  ['charge_term', withLines('2025-01-01', 1, { billingTerm: years(4) }, { chargeTerm: DAILY })],
  ['billing_period', withLines('2025-01-01', 1, { billingTerm: years(6) }, { type: 'USAGE' })],
  ['line_items', withLines('2025-12-01', 60, { billingTerm: years(1) }, { chargeTerm: DAILY })],
  ['metadata', withLines('2025-01-01', 25, {}, large)],
] as const;

test.each(EXCESSES)('refuses too much work at %s', (path, made) => {
  expect(refusedField(made)).toBe(path);
});

test.each(EXCESSES)('one that was stored past the bound at %s can be ended', (_, stored) => {
  const terms = { requestedAt: NOW, type: 'immediate', isProrated: true } as const;
  const ended = stored.lines.map((each) => ({ ...each, end: NOW }));
  expect(refusedField(cancelled(stored, NOW, terms, ''), stored)).toBeUndefined();
  expect(refusedField({ ...stored, lines: ended }, stored)).toBeUndefined();
});

test('one that was stored past a bound may be paused, but not backdated further', () => {
  const [[, stored]] = EXCESSES;
  const added = { ...stored, lines: [...stored.lines, line([step('2025-01-01', 1)])] };
  expect(refusedField({ ...stored, pauses: [pause('2026-01-01')] }, stored)).toBeUndefined();
  expect(refusedField(added, stored)).toBe('start_date');
});

test('the years that a subscription has run never stand in the way of a backdated edit', () => {
  const aged = withLines('2016-01-01', 25, { billingTerm: DAILY, createdAt: at('2016-01-01') });
  const added = { ...aged, lines: [...aged.lines, line([step('2025-01-01', 1)])] };
  expect(refusedField(added, aged)).toBeUndefined();
});
