import { ZERO } from '../../../core/decimal.js';
import { customersOf, type LockedWallet, readAccounts } from '../accounts/open-accounts.js';
import type { WalletsContext } from '../context.js';
import { walletsOf } from '../spending/pending-usage.js';
import type { Wallet } from '../wallet.js';
import { creditBalances } from '../wallet-balance.js';
import { presentWallet, type WalletResponse } from './present-wallet.js';

/** Stored wallets, with balances that leave out what has expired. */
export async function presentWallets(
  context: WalletsContext,
  wallets: readonly Wallet[],
): Promise<WalletResponse[]> {
  const open = wallets.filter(({ status }) => status !== 'closed');
  const ids = new Set(open.map(({ id }) => id));
  const customers = await customersOf(context, context.platform.database, open);
  const loaded = walletsOf((await readAccounts(context, customers)).values());
  const wanted = loaded.filter(({ ledger }) => ids.has(ledger.wallet.id));
  const balances = await creditBalances(context, wanted);
  return wallets.map((wallet) => presentWallet(wallet, balances.get(wallet.id) ?? ZERO));
}

/** A wallet as the running transaction leaves it. */
export async function presentLockedWallet(
  context: WalletsContext,
  locked: LockedWallet,
): Promise<WalletResponse> {
  const { wallet } = locked.ledger;
  if (wallet.status === 'closed') return presentWallet(wallet, ZERO);
  return presentWallet(wallet, (await creditBalances(context, [locked])).get(wallet.id) ?? ZERO);
}
