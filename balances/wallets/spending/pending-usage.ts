import type { Instant, TimeRange } from '../../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { extend } from '../../../core/extend.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import type { PeriodCharges } from '../../../rater/usage/charges.js';
import type { Freshness } from '../../../usage/usage-reader.js';
import { type Account, type OpenPeriod, periodsOf } from '../accounts/account.js';
import type { LockedWallet } from '../accounts/open-accounts.js';
import type { WalletsContext } from '../context.js';
import type { Ledger } from '../ledger/ledger.js';
import { addDebits, isExpired, type Lot, type LotDebits, NO_DEBITS } from '../ledger/lot.js';
import { creditsWorth } from '../wallet.js';
import { checkpointsForLots, checkpointsWithin, type Demand, spendLots } from './spend-lots.js';

/** What a period's usage costs in the currency, in all and before each checkpoint inside it. */
export interface Cost {
  readonly period: TimeRange;
  readonly amount: Decimal;
  readonly upTo: ReadonlyMap<Instant, Decimal>;
}

export interface PendingPeriod extends OpenPeriod {
  readonly charges: PeriodCharges;
  readonly cost: Cost;
}

export interface PeriodsToRate {
  readonly periods: readonly OpenPeriod[];
  readonly checkpoints: readonly Instant[];
}

/** The usage that one wallet has still to be debited for. */
export interface PendingUsage {
  readonly periods: readonly PendingPeriod[];
  readonly checkpoints: readonly Instant[];
}

/** Writes that take credits first count every event that was acknowledged before them. */
export function upToDate(transaction: Transaction): Freshness {
  return { maxAgeSeconds: 0, within: transaction };
}

/** Rates all the requests in one call, and answers them under their keys. */
export async function ratePeriods<Key>(
  { charges, platform }: WalletsContext,
  requests: ReadonlyMap<Key, PeriodsToRate>,
  freshness?: Freshness,
): Promise<{ usage: Map<Key, PendingUsage>; asOf: Instant }> {
  const asked = [...requests.values()].flatMap(({ periods, checkpoints }) =>
    periods.map(({ subscription, period }) => ({
      subscription,
      period,
      checkpoints: checkpointsWithin(checkpoints, period),
    })),
  );
  const answer =
    asked.length === 0
      ? { charges: [], asOf: platform.clock.now() }
      : await charges.rate(asked, freshness);
  const usage = new Map<Key, PendingUsage>();
  let next = 0;
  for (const [key, { periods, checkpoints }] of requests) {
    const rated = periods.map((open): PendingPeriod => {
      const own = asked[next]?.checkpoints ?? [];
      const found = answer.charges[next++];
      if (found?.upTo.length !== own.length) throw new Error('A period was not rated');
      const upTo = new Map(own.map((at, index) => [at, found.upTo[index] ?? ZERO]));
      return extend(open, {
        charges: found,
        cost: { period: open.period, amount: found.amount, upTo },
      });
    });
    usage.set(key, { periods: rated, checkpoints });
  }
  return { usage, asOf: answer.asOf };
}

export type CheckpointChooser = (lots: readonly Lot[], now: Instant) => Instant[];

/** The pending usage of each wallet, told apart in time as finely as `chooseCheckpoints` asks. */
export function ratePendingUsage(
  context: WalletsContext,
  wallets: readonly LockedWallet[],
  chooseCheckpoints: CheckpointChooser,
  freshness?: Freshness,
): Promise<{ usage: Map<Ledger, PendingUsage>; asOf: Instant }> {
  const requests = wallets.map(({ account, ledger }): [Ledger, PeriodsToRate] => [
    ledger,
    {
      periods: periodsOf(account, ledger.wallet),
      checkpoints: chooseCheckpoints(ledger.lots, account.now),
    },
  ]);
  return ratePeriods(context, new Map(requests), freshness);
}

/** One wallet's pending usage, up to date and lot by lot, for a write that takes credits. */
export async function rateForWrite(
  context: WalletsContext,
  transaction: Transaction,
  wallet: LockedWallet,
): Promise<PendingUsage> {
  const { usage } = await ratePendingUsage(
    context,
    [wallet],
    checkpointsForLots,
    upToDate(transaction),
  );
  return usage.get(wallet.ledger) ?? NO_USAGE;
}

export const NO_USAGE: PendingUsage = { periods: [], checkpoints: [] };

export function walletsOf(accounts: Iterable<Account>): LockedWallet[] {
  return [...accounts].flatMap((account) => account.ledgers.map((ledger) => ({ account, ledger })));
}

/** In credits, and without the first `paid` of the cost, which came from elsewhere. */
export function demandOf({ period, amount, upTo }: Cost, paid: Decimal, rate: Decimal): Demand {
  const credits = (cost: Decimal): Decimal => creditsWorth(Decimal.max(0, cost.minus(paid)), rate);
  const checkpoints = [...upTo].map(([at, cost]) => [at, credits(cost)] as const);
  return { period, credits: credits(amount), upTo: new Map(checkpoints) };
}

export function demandsOf(ledger: Ledger, periods: readonly PendingPeriod[]): Demand[] {
  const rate = ledger.wallet.conversionRate;
  return periods.map(({ cost, paidAhead }) => demandOf(cost, paidAhead, rate));
}

/** What all the pending usage has spent of each lot. */
export function pendingDebits(ledger: Ledger, { periods, checkpoints }: PendingUsage): LotDebits {
  if (periods.length === 0) return NO_DEBITS;
  return addDebits(spendLots(ledger.lots, demandsOf(ledger, periods), checkpoints));
}

export function pendingAmount({ periods }: PendingUsage): Decimal {
  return sumDecimals(
    periods.map(({ cost, paidAhead }) => Decimal.max(0, cost.amount.minus(paidAhead))),
  );
}

/** Below zero where late usage has spent credits that were already written off. */
export function unspent(lot: Lot, debits: LotDebits): Decimal {
  return lot.remaining.minus(debits.get(lot.id) ?? ZERO);
}

export function expiredLots(ledger: Ledger): Lot[] {
  return ledger.lots.filter((lot) => isExpired(lot, ledger.now));
}

/** The ledger's sum as it will be once expiry has caught up with it. */
export function creditBalanceOf(ledger: Ledger, debits: LotDebits): Decimal {
  const lapsed = sumDecimals(expiredLots(ledger).map((lot) => unspent(lot, debits)));
  return ledger.wallet.ledgerCredits.minus(lapsed);
}
