import type { Database, Transaction } from './database.js';

/** Throws if the lock has gone with its connection, as it does when PostgreSQL restarts. */
export type ConfirmLock = () => Promise<unknown>;

/** Keeps what `lock` takes for as long as the work lasts, in a transaction that does nothing else. */
export function whileLocked<Result>(
  database: Database,
  lock: (transaction: Transaction) => Promise<void>,
  work: (confirm: ConfirmLock) => Promise<Result>,
): Promise<Result> {
  return database.transaction(
    async (transaction) => {
      await transaction.query(
        'SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL statement_timeout = 0',
      );
      await lock(transaction);
      return work(() => transaction.query('SELECT'));
    },
    { snapshot: true },
  );
}
