import { Decimal, ZERO } from '../../core/decimal.js';
import type { Fraction } from '../periods/proration.js';

/**
 * How a commitment over several periods is met. `greedy`: each period must reach its own share.
 * `cumulative`: costs add up over the window, and a shortfall is due only at its end.
 */
export const COMMITMENT_MODES = ['greedy', 'cumulative'] as const;
export type CommitmentMode = (typeof COMMITMENT_MODES)[number];

export interface CommitmentRules {
  /** What cost beyond the commitment is multiplied by. At least 1. */
  readonly overageFactor: Decimal;
  /** Whether a shortfall is charged. */
  readonly trueUp: boolean;
  readonly mode: CommitmentMode;
}

/** A commitment as one period meets it. Over a single period, both amounts are the same. */
export interface CommitmentDue extends CommitmentRules {
  readonly windowAmount: Decimal;
  readonly periodAmount: Decimal;
  readonly closesWindow: boolean;
}

export interface CommitmentOutcome {
  /** What the period's cost was held against. */
  readonly committed: Decimal;
  /** The cost beyond that, before the overage factor. */
  readonly excess: Decimal;
  /** What the overage factor adds to the cost. */
  readonly surcharge: Decimal;
  readonly trueUp: Decimal;
  /** The window's costs and true-ups so far, this period included. */
  readonly met: Decimal;
}

/** `metBefore` is the `met` of the window's previous period. */
export function applyCommitment(
  cost: Decimal,
  due: CommitmentDue,
  metBefore: Decimal = ZERO,
): CommitmentOutcome {
  const outstanding = Decimal.max(ZERO, due.windowAmount.minus(metBefore));
  const isGreedy = due.mode === 'greedy';
  const committed = isGreedy ? due.periodAmount : outstanding;
  const excess = Decimal.max(ZERO, cost.minus(committed));
  const shortfall = Decimal.max(ZERO, Decimal.min(committed, outstanding).minus(cost));
  const trueUp = due.trueUp && (isGreedy || due.closesWindow) ? shortfall : ZERO;
  const surcharge = excess.times(due.overageFactor.minus(1));
  return { committed, excess, surcharge, trueUp, met: metBefore.plus(cost).plus(trueUp) };
}

export interface Commitment extends CommitmentRules {
  /** A quantity is priced to give the amount, and so needs a line. */
  readonly type: 'amount' | 'quantity';
  readonly value: Decimal;
  /** Holds each bucket of a bucketed meter against the whole commitment. */
  readonly perBucket?: boolean;
}

/** Where a period stands in a commitment's window. */
export interface PeriodCommitment extends Commitment {
  /** The shares of `value` that fall on the whole window, and on it before and after this period. */
  readonly windowShare: Fraction;
  readonly shareBefore: Fraction;
  readonly shareAfter: Fraction;
  readonly closesWindow: boolean;
  readonly metBefore: Decimal;
}
