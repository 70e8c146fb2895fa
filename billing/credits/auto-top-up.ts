import { lockAccount, requireWallet } from '../../balances/wallets/accounts/open-accounts.js';
import { saveAccounts } from '../../balances/wallets/accounts/save-accounts.js';
import { boughtThisMonth, creditsToBuy } from '../../balances/wallets/auto-top-up-rule.js';
import { currentBalance } from '../../balances/wallets/wallet-balance.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { beginPurchase } from './buy-credits.js';
import type { CreditsContext } from './context.js';

const DETAILS = { description: 'Automatic top-up', metadata: { source: 'auto_topup' } };

/** The balance is read under the lock, so of many evaluations at once only the first buys. */
export async function autoTopUp(
  context: CreditsContext,
  transaction: Transaction,
  environmentId: string,
  walletId: string,
): Promise<boolean> {
  const owner = await requireWallet(transaction, environmentId, walletId);
  const account = await lockAccount(context, transaction, owner);
  const ledger = account.ledgers.find(({ wallet }) => wallet.id === walletId);
  if (ledger === undefined) return false;
  const { wallet, realTimeCredits } = await currentBalance(context, { account, ledger });
  const { now, customer } = account;
  const situation = { wallet, realTimeCredits, timeZone: customer.timezone, now };
  const credits = creditsToBuy(situation);
  if (credits === undefined) return false;
  const isInvoiced = wallet.autoTopUp?.invoicing === true;
  const monthCredits = boughtThisMonth(situation).plus(credits);
  const state = { ...wallet.autoTopUpState, lastAt: now, monthCredits };
  if (isInvoiced) {
    const { id, status } = await beginPurchase(
      context,
      transaction,
      ledger,
      credits,
      DETAILS,
      true,
    );
    state.pendingPurchaseId = status === 'pending' ? id : undefined;
  } else {
    ledger.credit(credits, { ...DETAILS, reason: 'PURCHASED_CREDIT_DIRECT' });
  }
  ledger.update({ autoTopUpState: state });
  await saveAccounts(context, transaction, [account]);
  const outcome = isInvoiced ? 'invoiced' : 'direct';
  transaction.afterCommit(() => context.metrics.autoTopUps.inc({ outcome }));
  return true;
}
