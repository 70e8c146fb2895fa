import { unavailable } from '../../core/errors.js';
import { sqlState } from './connection.js';
import type { Database, Sql, Transaction, TransactionOptions } from './database.js';

const MOST_WAITS = 16;
const DEADLOCK = '40P01';
const DEADLOCK_ATTEMPTS = 3;

/** What each transaction's earlier attempts have waited for, with the results. */
const finishedWaits = new WeakMap<Transaction, ReadonlyMap<string, unknown>>();

class MustWait extends Error {
  constructor(
    readonly key: string,
    readonly wait: () => Promise<unknown>,
  ) {
    super(`A transaction must first wait for ${key}`);
  }
}

/**
 * Gives the result of `wait`, which runs while no connection or lock is held: the first call with
 * a key rolls the transaction back, and its work starts again once the wait is over.
 */
export function waitOutside<Result>(
  transaction: Transaction,
  key: string,
  wait: () => Promise<Result>,
): Result {
  const finished = finishedWaits.get(transaction);
  if (finished === undefined) throw new Error('Only `transactionWithWaits` can wait');
  if (!finished.has(key)) throw new MustWait(key, wait);
  return finished.get(key) as Result;
}

export function mayWaitOutside(sql: Sql): sql is Transaction {
  return finishedWaits.has(sql as Transaction);
}

/**
 * A transaction whose work may call `waitOutside`, and so must bear being begun again. It is also
 * begun again when it loses a deadlock.
 */
export async function transactionWithWaits<Result>(
  database: Database,
  work: (transaction: Transaction) => Promise<Result>,
  options?: TransactionOptions,
): Promise<Result> {
  const finished = new Map<string, unknown>();
  let deadlocks = 0;
  for (;;) {
    try {
      return await database.transaction((transaction) => {
        finishedWaits.set(transaction, finished);
        return work(transaction);
      }, options);
    } catch (error) {
      if (sqlState(error) === DEADLOCK && ++deadlocks < DEADLOCK_ATTEMPTS) continue;
      if (!(error instanceof MustWait)) throw error;
      if (finished.size === MOST_WAITS) throw unavailable('Complete usage', error);
      finished.set(error.key, await error.wait());
    }
  }
}
