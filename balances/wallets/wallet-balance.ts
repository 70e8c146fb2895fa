import type { Customer } from '../../catalog/customers/customer.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { type Decimal, ZERO } from '../../core/decimal.js';
import { mapYielding } from '../../core/map-yielding.js';
import type { Freshness } from '../../usage/usage-reader.js';
import { type LockedWallet, readAccounts } from './accounts/open-accounts.js';
import { creditsToBuy, topUpUnblocksAt } from './auto-top-up-rule.js';
import type { WalletsContext } from './context.js';
import type { Ledger } from './ledger/ledger.js';
import { type LotDebits, NO_DEBITS } from './ledger/lot.js';
import {
  creditBalanceOf,
  expiredLots,
  NO_USAGE,
  type PendingUsage,
  pendingAmount,
  pendingDebits,
  ratePendingUsage,
  walletsOf,
} from './spending/pending-usage.js';
import { checkpointsForBalance } from './spending/spend-lots.js';
import { creditsWorth, valueOfCredits } from './wallet.js';
import type { WalletBalance } from './wallets.js';

export async function readWalletBalances(
  context: WalletsContext,
  customers: readonly Customer[],
  freshness?: Freshness,
): Promise<Map<string, WalletBalance[]>> {
  const wallets = walletsOf((await readAccounts(context, customers)).values());
  const { usage } = await ratePendingUsage(context, wallets, checkpointsForBalance, freshness);
  const walletBalances = new Map<string, WalletBalance[]>(customers.map(({ id }) => [id, []]));
  // A grant that is due may open a wallet, which has no id until it is saved.
  const saved = wallets.filter(({ ledger }) => !ledger.isNew);
  const found = await mapYielding(saved, (each) =>
    walletBalanceOf(each, usage.get(each.ledger) ?? NO_USAGE),
  );
  for (const walletBalance of found)
    walletBalances.get(walletBalance.wallet.customerId)?.push(walletBalance);
  return walletBalances;
}

/** From the usage that is aggregated now. */
export async function currentBalance(
  context: WalletsContext,
  wallet: LockedWallet,
): Promise<WalletBalance> {
  const { usage } = await ratePendingUsage(context, [wallet], checkpointsForBalance, {
    isCheck: true,
  });
  return walletBalanceOf(wallet, usage.get(wallet.ledger) ?? NO_USAGE);
}

/** Each wallet's credit balance. Usage is read only for those in which a lot has expired. */
export async function creditBalances(
  context: WalletsContext,
  wallets: readonly LockedWallet[],
): Promise<Map<string, Decimal>> {
  const lapsing = wallets.filter(({ ledger }) => expiredLots(ledger).length > 0);
  const { usage } = await ratePendingUsage(context, lapsing, checkpointsForBalance);
  return new Map(
    wallets.map(({ ledger }) => [
      ledger.wallet.id,
      creditBalanceOf(ledger, pendingDebits(ledger, usage.get(ledger) ?? NO_USAGE)),
    ]),
  );
}

export function walletBalanceOf(
  { account, ledger }: LockedWallet,
  usage: PendingUsage,
  debits: LotDebits = debitsForBalance(ledger, usage),
): WalletBalance {
  const { wallet } = ledger;
  const { currency, conversionRate } = wallet;
  const isPrepaid = wallet.type === 'PRE_PAID';
  const isActive = wallet.status === 'active';
  const creditBalance = creditBalanceOf(ledger, debits);
  const balance = valueOfCredits(creditBalance, conversionRate);
  const pendingUsage = pendingAmount(usage);
  const unpaidUsage = (isPrepaid && account.unpaidUsage.get(currency)) || ZERO;
  const holds = isPrepaid ? account.holds.get(currency) : undefined;
  const owed = pendingUsage.plus(unpaidUsage);
  const realTimeBalance = isActive ? balance.minus(owed) : ZERO;
  const realTimeCredits = isActive ? creditBalance.minus(creditsWorth(owed, conversionRate)) : ZERO;
  const held = holds?.amount ?? ZERO;
  const available = realTimeBalance.minus(held);
  const topUp = { wallet, realTimeCredits, timeZone: account.customer.timezone, now: account.now };
  const changes = [
    holds?.firstExpiry,
    account.nextGrantAt,
    topUpUnblocksAt(topUp),
    ...ledger.lots.map(({ expiresAt }) => expiresAt),
    ...usage.periods.map(({ period }) => period.end),
    ...account.subscriptions.map(({ start }) => start),
  ];
  return {
    wallet,
    balance,
    creditBalance,
    pendingUsage,
    unpaidUsage,
    realTimeBalance,
    realTimeCredits,
    held,
    available,
    canSpend: isActive && (!isPrepaid || available.gt(0)),
    charges: usage.periods.map(({ charges }) => charges),
    topUpDue: creditsToBuy(topUp) !== undefined,
    nextChangeAt: firstAfter(account.now, changes),
  };
}

function debitsForBalance(ledger: Ledger, usage: PendingUsage): LotDebits {
  return expiredLots(ledger).length > 0 ? pendingDebits(ledger, usage) : NO_DEBITS;
}

function firstAfter(now: Instant, instants: readonly (Instant | undefined)[]): Instant | undefined {
  let first = FOREVER;
  for (const at of instants) if (at !== undefined && at > now && at < first) first = at;
  return first === FOREVER ? undefined : first;
}
