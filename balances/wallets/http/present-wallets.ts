import { ZERO } from '../../../core/decimal.js';
import {
  customersOf,
  type LockedWallet,
  readAccounts,
  requireWallet,
} from '../accounts/open-accounts.js';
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
  const { database } = context.platform;
  const open = wallets.filter(({ status }) => status !== 'closed');
  const ids = new Set(open.map(({ id }) => id));
  const customers = await customersOf(context, database, open);
  const loaded = walletsOf((await readAccounts(context, customers)).values());
  const wanted = loaded.filter(({ ledger }) => ids.has(ledger.wallet.id));
  const balances = await creditBalances(context, wanted);
  // A wallet may have changed or closed since it was found, and must agree with its balance.
  const current = new Map(wanted.map(({ ledger }) => [ledger.wallet.id, ledger.wallet]));
  for (const { id, environmentId } of open) {
    if (!current.has(id)) current.set(id, await requireWallet(database, environmentId, id));
  }
  return wallets.map((found) =>
    presentWallet(current.get(found.id) ?? found, balances.get(found.id) ?? ZERO),
  );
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
