import { FOREVER } from '../../core/calendar/ranges.js';
import { DAY_MS, type Instant } from '../../core/clock.js';
import { type Decimal, ZERO } from '../../core/decimal.js';
import type { Steps } from '../../core/turns.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import { type FixedCharge, fixedChargesDue, netOf } from './fixed-charges.js';

export interface Credit {
  /** As it was before the change. */
  readonly charge: FixedCharge;
  readonly amount: Decimal;
}

/** What a change gives back of the charges that fell due up to `at`: never more than they were. */
export function* creditsOfChange(
  before: Subscription,
  after: Subscription,
  at: Instant,
): Steps<Credit[]> {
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

export function daysBetween(start: Instant, end: Instant): number {
  return Math.max(0, Math.round((end - start) / DAY_MS));
}
