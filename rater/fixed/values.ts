import { ALL_TIME } from '../../core/calendar/ranges.js';
import type { IntervalLength } from '../../core/calendar/recurrence.js';
import type { Instant } from '../../core/clock.js';
import { roundMoney } from '../../core/currency.js';
import { type Decimal, ZERO } from '../../core/decimal.js';
import type { Yielding } from '../../core/yielding.js';
import { lineRange } from '../periods/line-spans.js';
import { termLength } from '../periods/periods.js';
import { type Fraction, fraction, prorate } from '../periods/proration.js';
import { appliesAt, type RatableLine, type RatableSubscription, stepAt } from '../ratable.js';
import { lineCharges, netOf, priceOfStep } from './fixed-charges.js';

/** How often a term recurs in a year of 12 months, 52 weeks or 365 days. */
export function timesPerYear({ unit, size }: IntervalLength): Fraction {
  if (unit === 'month') return fraction(12, size);
  return fraction(size % 7 === 0 ? 364 : 365, size);
}

/** A year of a line at its terms of that instant, after discounts. Usage counts by its estimate. */
export function annualValue(
  subscription: RatableSubscription,
  line: RatableLine,
  instant: Instant,
): Decimal {
  const step = stepAt(line, instant);
  const isRunning = appliesAt(lineRange(subscription, line), instant) && step.isEnabled;
  if (line.isOneOff || !isRunning || (line.type === 'USAGE' && step.quantity.isZero())) return ZERO;
  const term = line.chargeTerm ?? line.billingTerm ?? subscription.billingTerm;
  const value = prorate(priceOfStep(line, step, instant).net, timesPerYear(termLength(term)));
  return roundMoney(value, subscription.currency);
}

/**
 * All of a line's charges after discounts, or undefined once they outnumber the budget. The line
 * must end. Usage counts by its estimated quantity, and for nothing without one.
 */
export function* lifetimeValue(
  subscription: RatableSubscription,
  line: RatableLine,
  budget: { charges: number },
): Yielding<Decimal | undefined> {
  const whole = { ...line, cadence: 'ADVANCE', billedExternally: undefined } as const;
  let lifetime = ZERO;
  for (const charge of lineCharges(subscription, whole, ALL_TIME)) {
    if (--budget.charges < 0) return undefined;
    if (charge.kind !== 'reversal') lifetime = lifetime.plus(netOf(charge));
    yield;
  }
  return lifetime;
}
