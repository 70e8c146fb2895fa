import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { type Decimal, ZERO } from '../../core/decimal.js';
import type { Yielding } from '../../core/yielding.js';
import type { RatableSubscription } from '../ratable.js';
import { type FixedCharge, fixedChargesDue, netOf } from './fixed-charges.js';

export interface Credit {
  /** As it was before the change. */
  readonly charge: FixedCharge;
  readonly amount: Decimal;
}

/** What a change gives back of the charges that fell due up to `at`: never more than they were. */
export function* creditsOfChange(
  before: RatableSubscription,
  after: RatableSubscription,
  at: Instant,
): Yielding<Credit[]> {
  const span = { start: -FOREVER, end: at + 1 };
  const kept = new Map((yield* fixedChargesDue(after, span)).map((charge) => [charge.key, charge]));
  const credits: Credit[] = [];
  for (const charge of yield* fixedChargesDue(before, span)) {
    const same = kept.get(charge.key);
    const amount = netOf(charge).minus(same === undefined ? ZERO : netOf(same));
    if (amount.gt(0)) credits.push({ charge, amount });
    yield;
  }
  return credits;
}
