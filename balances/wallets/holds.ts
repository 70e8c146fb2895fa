import type { Sql, Transaction } from '../../platform/postgres/database.js';
import { findLedger } from './accounts/account.js';
import { loadAccounts } from './accounts/load-accounts.js';
import { customersOf, lockCustomers, ownerRows } from './accounts/open-accounts.js';
import { publishChanges, saveAccounts } from './accounts/save-accounts.js';
import type { WalletsContext } from './context.js';
import { currentBalance } from './wallet-balance.js';
import type { HoldRequest, HoldResult } from './wallets.js';

export async function prepaidCurrencies(sql: Sql, customerId: string): Promise<string[]> {
  const wallets = await sql.query<{ currency: string }>(
    `SELECT currency FROM wallets
     WHERE customer_id = $1 AND wallet_type = 'PRE_PAID' AND wallet_status <> 'closed'`,
    [customerId],
  );
  return wallets.map(({ currency }) => currency);
}

export async function hold(
  context: WalletsContext,
  transaction: Transaction,
  request: HoldRequest,
): Promise<HoldResult> {
  const { customer, currency, amount } = request;
  await lockCustomers(transaction, [customer.id]);
  const accounts = await loadAccounts(context, transaction, [customer], { onlyWithWallets: true });
  const account = accounts.get(customer.id);
  const ledger = account && findLedger(account, currency, 'PRE_PAID');
  if (account === undefined || ledger === undefined) return { outcome: 'no_wallet' };
  const walletBalance = await currentBalance(context, { account, ledger });
  if (amount.gt(0) && amount.gt(walletBalance.available))
    return { outcome: 'refused', walletBalance };
  await saveAccounts(context, transaction, [account]);
  await adjustHold(context, transaction, request);
  return { outcome: 'held', walletBalance };
}

export async function adjustHold(
  context: WalletsContext,
  transaction: Transaction,
  { id, customer, currency, amount, expiresAt }: HoldRequest,
): Promise<void> {
  await transaction.query(
    `INSERT INTO wallet_holds (id, environment_id, customer_id, currency, amount, expires_at)
     VALUES ($1, $2, $3, $4, $5, $6)
     ON CONFLICT (id) DO UPDATE SET amount = excluded.amount, expires_at = excluded.expires_at`,
    [id, customer.environmentId, customer.id, currency, amount.toString(), new Date(expiresAt)],
  );
  await publishChanges(context, transaction, [customer]);
}

export async function releaseHolds(
  context: WalletsContext,
  transaction: Transaction,
  ids: readonly string[],
): Promise<void> {
  const owners = await ownerRows.query(
    transaction,
    `DELETE FROM wallet_holds WHERE id = ANY($1)
     RETURNING environment_id, customer_id`,
    [ids],
  );
  await publishChanges(context, transaction, await customersOf(context, transaction, owners));
}

/** A hold that has lapsed counts for nothing already, so nobody need hear of this. */
export async function deleteLapsedHolds({ platform }: WalletsContext): Promise<void> {
  await platform.database.query(
    `DELETE FROM wallet_holds WHERE id IN (
       SELECT id FROM wallet_holds WHERE expires_at <= $1 FOR UPDATE SKIP LOCKED
     )`,
    [new Date(platform.clock.now())],
  );
}
