import type { Customer } from '../../../catalog/customers/customer.js';
import { ApiError, notFound } from '../../../core/errors.js';
import { groupBy } from '../../../core/group-by.js';
import { TEXT } from '../../../platform/postgres/columns.js';
import type { Sql, Transaction } from '../../../platform/postgres/database.js';
import { RowMapping } from '../../../platform/postgres/row-mapping.js';
import type { WalletsContext } from '../context.js';
import type { Ledger } from '../ledger/ledger.js';
import { walletTable } from '../ledger/rows.js';
import type { Wallet } from '../wallet.js';
import type { Account } from './account.js';
import { type LoadOptions, loadAccounts } from './load-accounts.js';

export interface Owner {
  readonly environmentId: string;
  readonly customerId: string;
}

export const ownerRows = new RowMapping<Owner>({ environmentId: TEXT, customerId: TEXT });

export interface LockedWallet {
  readonly account: Account;
  readonly ledger: Ledger;
}

export async function customersOf(
  { catalog }: WalletsContext,
  sql: Sql,
  owners: readonly Owner[],
): Promise<Customer[]> {
  const customers: Customer[] = [];
  for (const [environmentId, group] of groupBy(owners, (owner) => owner.environmentId)) {
    const ids = [...new Set(group.map(({ customerId }) => customerId))];
    customers.push(...(await catalog.customersById(sql, environmentId, ids)).values());
  }
  return customers;
}

export function accountOf(accounts: ReadonlyMap<string, Account>, customerId: string): Account {
  const account = accounts.get(customerId);
  if (account === undefined) throw notFound('customer', customerId);
  return account;
}

/** In order of id, so that two batches cannot deadlock. The update locks and writes nothing. */
export async function lockCustomers(
  transaction: Transaction,
  customerIds: readonly string[],
): Promise<void> {
  await transaction.query(
    `INSERT INTO wallet_locks SELECT DISTINCT unnest($1::text[]) ORDER BY 1
     ON CONFLICT (customer_id) DO UPDATE SET customer_id = excluded.customer_id WHERE false`,
    [customerIds],
  );
}

export async function lockAccounts(
  context: WalletsContext,
  transaction: Transaction,
  owners: readonly Owner[],
  options?: LoadOptions,
): Promise<Map<string, Account>> {
  const customers = await customersOf(context, transaction, owners);
  await lockCustomers(
    transaction,
    customers.map(({ id }) => id),
  );
  return loadAccounts(context, transaction, customers, options);
}

export async function lockAccount(
  context: WalletsContext,
  transaction: Transaction,
  owner: Owner,
): Promise<Account> {
  return accountOf(await lockAccounts(context, transaction, [owner]), owner.customerId);
}

/** The accounts of those who have a wallet, all as of one moment, and without a lock. */
export function readAccounts(
  context: WalletsContext,
  customers: readonly Customer[],
): Promise<Map<string, Account>> {
  return context.platform.database.transaction(
    (snapshot) => loadAccounts(context, snapshot, customers, { onlyWithWallets: true }),
    { snapshot: true },
  );
}

export async function requireWallet(sql: Sql, environmentId: string, id: string): Promise<Wallet> {
  const [row] = await sql.query('SELECT * FROM wallets WHERE id = $1 AND environment_id = $2', [
    id,
    environmentId,
  ]);
  if (row === undefined) throw notFound('wallet', id);
  return walletTable.fromRow(row);
}

/** 404 if the wallet is unknown, and 400 if it is closed. */
export async function lockWallet(
  context: WalletsContext,
  transaction: Transaction,
  environmentId: string,
  id: string,
): Promise<LockedWallet> {
  const owner = await requireWallet(transaction, environmentId, id);
  const account = await lockAccount(context, transaction, owner);
  const ledger = account.ledgers.find(({ wallet }) => wallet.id === id);
  if (ledger === undefined) throw new ApiError('invalid_operation', 'The wallet is closed');
  return { account, ledger };
}

export function assertNotFrozen({ wallet }: Ledger): void {
  if (wallet.status === 'frozen') throw new ApiError('invalid_operation', 'The wallet is frozen');
}
