import { type Decimal, sumDecimals } from '../../core/decimal.js';
import { ApiError } from '../../core/errors.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { LockedWallet } from './accounts/open-accounts.js';
import type { WalletsContext } from './context.js';
import type { Entry, EntryDetails } from './ledger/entry.js';
import { bySpendingOrder, type LotOrder, takeFrom } from './ledger/lot.js';
import { pendingDebits, rateForWrite, unspent } from './spending/pending-usage.js';
import { creditsWorth } from './wallet.js';
import { walletBalanceOf } from './wallet-balance.js';

/**
 * Takes credits that neither usage has spent nor a reservation holds. Only a manual balance debit
 * may take more: it then takes what usage was to be paid with, and beyond that overdraws.
 */
export async function debit(
  context: WalletsContext,
  transaction: Transaction,
  locked: LockedWallet,
  credits: Decimal,
  details: EntryDetails,
  order: LotOrder = bySpendingOrder,
): Promise<Entry> {
  const { ledger } = locked;
  const usage = await rateForWrite(context, transaction, locked);
  const spent = pendingDebits(ledger, usage);
  if (details.reason !== 'MANUAL_BALANCE_DEBIT') {
    const { realTimeCredits, held, wallet } = walletBalanceOf(locked, usage, spent);
    const available = realTimeCredits.minus(creditsWorth(held, wallet.conversionRate));
    if (credits.gt(available)) {
      const message = `The wallet has ${available} credits available, and ${credits} are needed`;
      throw new ApiError('invalid_operation', message);
    }
  }
  const lots = ledger.liveLots.sort(order);
  const free = lots.map((lot) => [lot.id, unspent(lot, spent)] as const);
  const debited = lots.map((lot) => [lot.id, lot.remaining.minus(unspent(lot, spent))] as const);
  const debits = takeFrom([...free, ...debited], credits);
  return ledger.debit(debits, details, credits.minus(sumDecimals(debits.values())));
}
