import { FOREVER } from '../../../core/calendar/ranges.js';
import type { Instant, TimeRange } from '../../../core/clock.js';
import { Decimal, ZERO } from '../../../core/decimal.js';
import {
  bySpendingOrder,
  byTerms,
  isExpired,
  type Lot,
  type LotDebits,
  type LotOrder,
  NO_DEBITS,
} from '../ledger/lot.js';

/** The credits that one period's usage needs. */
export interface Demand {
  readonly period: TimeRange;
  readonly credits: Decimal;
  /** What the events before each checkpoint cost. Only the checkpoints inside the period are looked up. */
  readonly upTo: ReadonlyMap<Instant, Decimal>;
}

const MOST_EXACT_CHECKPOINTS = 64;

/**
 * The instants at which usage must be told apart to know how much each lot paid. Each costs a
 * look at raw events, so a lot's start is left out where it cannot matter: if the lot ranks behind
 * all earlier ones, it only gets what they leave unpaid, which it would get in any case.
 */
export function checkpointsForLots(lots: readonly Lot[], now: Instant): Instant[] {
  const exact = checkpointsBy(bySpendingOrder, lots, now);
  return exact.length <= MOST_EXACT_CHECKPOINTS ? exact : checkpointsBy(byTerms, lots, now);
}

/** Enough to know what is left of the lots that expire. */
export function checkpointsForExpiring(lots: readonly Lot[], now: Instant): Instant[] {
  return lots.some(({ expiresAt }) => expiresAt !== undefined) ? checkpointsForLots(lots, now) : [];
}

/** The fewer checkpoints that a balance needs, which turns only on what expired lots paid. */
export function checkpointsForBalance(lots: readonly Lot[], now: Instant): Instant[] {
  const lastExpiry = passedExpiries(lots, now).reduce(
    (one, other) => Math.max(one, other),
    -FOREVER,
  );
  return lastExpiry === -FOREVER
    ? []
    : checkpointsBy(byTerms, lots, now).filter((at) => at <= lastExpiry);
}

function checkpointsBy(order: LotOrder, lots: readonly Lot[], now: Instant): Instant[] {
  const checkpoints = new Set(passedExpiries(lots, now));
  let hindmost: Lot | undefined;
  const byStart: LotOrder = (one, other) => one.validFrom - other.validFrom || order(one, other);
  for (const lot of lots.toSorted(byStart)) {
    if (hindmost !== undefined && order(lot, hindmost) < 0) checkpoints.add(lot.validFrom);
    else hindmost = lot;
  }
  return [...checkpoints].sort((one, other) => one - other);
}

function passedExpiries(lots: readonly Lot[], now: Instant): Instant[] {
  return lots.flatMap((lot) => (isExpired(lot, now) ? (lot.expiresAt ?? []) : []));
}

export function checkpointsWithin(checkpoints: readonly Instant[], period: TimeRange): Instant[] {
  return checkpoints.filter((at) => period.start < at && at < period.end);
}

/**
 * Replays usage against the lots, one stretch of time after another, and answers what each demand
 * takes from each lot. What no valid lot can pay is owed, and falls to the next lot to come.
 * `returned` counts as being back in its lots.
 */
export function spendLots(
  lots: readonly Lot[],
  demands: readonly Demand[],
  checkpoints: readonly Instant[],
  returned: LotDebits = NO_DEBITS,
): LotDebits[] {
  const purses = lots.toSorted(bySpendingOrder).map((lot) => ({
    lot,
    left: lot.remaining.plus(lot.writtenOff).plus(returned.get(lot.id) ?? ZERO),
  }));
  const spenders = demands.map((demand) => ({
    period: demand.period,
    needs: needsUpTo(demand, checkpoints),
    paid: ZERO,
    debits: new Map<string, Decimal>(),
  }));
  // Within one stretch, the period that is invoiced first is paid first.
  const queue = spenders.toSorted((one, other) => one.period.end - other.period.end);
  for (let stretch = 0; stretch <= checkpoints.length; stretch += 1) {
    const start = checkpoints[stretch - 1] ?? -FOREVER;
    const end = checkpoints[stretch] ?? FOREVER;
    for (const spender of queue) {
      let owed = (spender.needs[stretch] ?? ZERO).minus(spender.paid);
      for (const purse of purses) {
        if (owed.isZero()) break;
        if (purse.left.isZero() || !canPay(purse.lot, { start, end }, spender.period)) continue;
        const taken = Decimal.min(owed, purse.left);
        purse.left = purse.left.minus(taken);
        owed = owed.minus(taken);
        spender.paid = spender.paid.plus(taken);
        spender.debits.set(purse.lot.id, taken.plus(spender.debits.get(purse.lot.id) ?? ZERO));
      }
    }
  }
  return spenders.map(({ debits }) => debits);
}

function canPay(lot: Lot, stretch: TimeRange, period: TimeRange): boolean {
  if (lot.origin === 'grant' && lot.validFrom >= period.end) return false;
  return lot.validFrom < stretch.end && !isExpired(lot, stretch.start);
}

/**
 * What is needed by the end of each stretch. A volume tier, a negative event or a discount can
 * lower the cost so far, and then earlier usage needs no more than the lowest later cost.
 */
function needsUpTo({ period, credits, upTo }: Demand, checkpoints: readonly Instant[]): Decimal[] {
  const needs = [credits];
  let lowest = credits;
  for (const checkpoint of checkpoints.toReversed()) {
    if (checkpoint < period.end) lowest = Decimal.min(lowest, upTo.get(checkpoint) ?? ZERO);
    needs.push(lowest);
  }
  return needs.reverse();
}
