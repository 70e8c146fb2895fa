import { type Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import { extend } from '../../core/extend.js';
import { commitmentInPeriod, earliestWindowStart } from '../commitments/commitment-windows.js';
import type { CommitmentOutcome } from '../commitments/commitments.js';
import { type Period, periodsIn } from '../periods/periods.js';
import { appliesAt, type RatableLine, type RatableSubscription } from '../ratable.js';
import type { LinePart } from './line-parts.js';
import {
  type BillableUsage,
  meetSharedCommitment,
  type RatedUsageLine,
  rateUsageLine,
} from './rate-line.js';

export type BillablePart = LinePart & BillableUsage;

export interface RatedLine<Part extends BillablePart = BillablePart> extends RatedUsageLine<Part> {
  readonly line: RatableLine;
}

export interface RatedPeriod<Part extends BillablePart = BillablePart> {
  readonly period: Period;
  readonly lines: readonly RatedLine<Part>[];
  /** The subscription's own commitment. Its surcharge and true-up are charges beside the lines. */
  readonly commitment?: CommitmentOutcome;
  /** The lines after discounts, and those two charges. */
  readonly total: Decimal;
  /** How much of each commitment is met, by the id of its line or subscription. */
  readonly commitmentsMet: ReadonlyMap<string, Decimal>;
}

/**
 * The earlier periods that share a commitment's window with this one, and then this one. Rate them
 * in order, passing each result to the next. Without such a commitment it is just the period.
 */
export function periodsToRate(subscription: RatableSubscription, period: Period): Period[] {
  const start = earliestWindowStart(subscription, period);
  return [...periodsIn(subscription, { start, end: period.start }), period];
}

/** Rates a period's parts, once each has its billable quantities. Their own fields are kept. */
export function ratePeriod<Part extends BillablePart>(
  subscription: RatableSubscription,
  period: Period,
  all: readonly Part[],
  previous?: Pick<RatedPeriod, 'commitmentsMet'>,
): RatedPeriod<Part> {
  const { currency } = subscription;
  const commitmentsMet = new Map(previous?.commitmentsMet);
  const lines: RatedLine<Part>[] = [];
  for (const line of subscription.lines) {
    const parts = all.filter((part) => part.line.id === line.id);
    const start = parts[0]?.ranges[0]?.start;
    const commitment = commitmentInPeriod(subscription, line, period, commitmentsMet);
    if (start === undefined) continue;
    const discounts = line.discounts.filter((discount) => appliesAt(discount, start));
    const rated = rateUsageLine({ parts, discounts, commitment }, currency);
    if (rated.commitment !== undefined) commitmentsMet.set(line.id, rated.commitment.met);
    lines.push(extend(rated, { line }));
  }
  const cost = sumDecimals(lines.map(({ net }) => net));
  const due = commitmentInPeriod(subscription, undefined, period, commitmentsMet);
  const commitment = due && meetSharedCommitment(cost, due, currency);
  if (commitment !== undefined) commitmentsMet.set(subscription.id, commitment.met);
  const total = cost.plus(commitment?.surcharge ?? ZERO).plus(commitment?.trueUp ?? ZERO);
  return { period, lines, commitment, total, commitmentsMet };
}
