import { toWallTime } from '../../core/calendar/zone.js';
import type { TimeRange } from '../../core/clock.js';
import { roundMoney } from '../../core/currency.js';
import { Decimal } from '../../core/decimal.js';

/** `days` follows the local clock, on which a day of 23 or 25 hours is as long as any other. */
export type ProrationBasis = 'seconds' | 'days';

/** Kept as two numbers, so that an amount is divided once and last, and half a cent stays exact. */
export interface Fraction {
  readonly numerator: Decimal;
  readonly denominator: Decimal;
}

export function fraction(numerator: number, denominator: number): Fraction {
  return { numerator: new Decimal(numerator), denominator: new Decimal(denominator) };
}

export const NOTHING: Fraction = fraction(0, 1);
export const WHOLE: Fraction = fraction(1, 1);

export function isWhole({ numerator, denominator }: Fraction): boolean {
  return numerator.eq(denominator);
}

export function addFractions(one: Fraction, other: Fraction): Fraction {
  if (one.denominator.eq(other.denominator)) {
    return { numerator: one.numerator.plus(other.numerator), denominator: one.denominator };
  }
  return lowestTerms(
    one.numerator.times(other.denominator).plus(other.numerator.times(one.denominator)),
    one.denominator.times(other.denominator),
  );
}

export function multiplyFractions(one: Fraction, other: Fraction): Fraction {
  return {
    numerator: one.numerator.times(other.numerator),
    denominator: one.denominator.times(other.denominator),
  };
}

export function prorate(amount: Decimal, share: Fraction): Decimal {
  return isWhole(share) ? amount : amount.times(share.numerator).div(share.denominator);
}

/** How much of `period` the range within it covers. */
export function shareOfPeriod(
  part: TimeRange,
  period: TimeRange,
  basis: ProrationBasis,
  zone: string,
): Fraction {
  if (part.start === period.start && part.end === period.end) return WHOLE;
  const length = ({ start, end }: TimeRange): number =>
    basis === 'days' ? Math.max(0, toWallTime(end, zone) - toWallTime(start, zone)) : end - start;
  const whole = length(period);
  return lowestTerms(new Decimal(Math.min(length(part), whole)), new Decimal(whole));
}

/** Number `index`, from 0, of `count` instalments. Each carries the last one's rounding error. */
export function instalment(
  amount: Decimal,
  index: number,
  count: number,
  currency: string,
): Decimal {
  const paidAfter = (instalments: number): Decimal =>
    roundMoney(amount.times(instalments).div(count), currency);
  return paidAfter(index + 1).minus(paidAfter(index));
}

function lowestTerms(numerator: Decimal, denominator: Decimal): Fraction {
  let [divisor, rest] = [denominator, numerator.mod(denominator)];
  while (!rest.isZero()) [divisor, rest] = [rest, divisor.mod(rest)];
  return { numerator: numerator.div(divisor), denominator: denominator.div(divisor) };
}
