import type { Weekday } from '../../core/soft-dates.js';
import type { Platform } from '../../platform/platform.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { Catalog } from '../catalog.js';
import type { Drafting } from './new-line.js';
import type { SubscriptionStore } from './store.js';

/** What the routes of subscriptions and of contracts work with. */
export interface SubscriptionContext {
  readonly platform: Platform;
  readonly catalog: Catalog;
  readonly store: SubscriptionStore;
  readonly weekStart: Weekday;
}

export async function startDrafting(
  { platform, catalog, weekStart }: SubscriptionContext,
  transaction: Transaction,
  environmentId: string,
): Promise<Drafting> {
  const snapshot = await catalog.snapshot(environmentId);
  return { transaction, catalog, snapshot, now: platform.clock.now(), weekStart };
}

/** Runs `work` in a transaction that is always rolled back, to see what a write would do. */
export async function rehearse<Result>(
  { platform }: SubscriptionContext,
  work: (transaction: Transaction) => Promise<Result>,
): Promise<Result> {
  return platform.database.transaction(async (transaction) => {
    await transaction.query('SAVEPOINT rehearsal');
    const result = await work(transaction);
    await transaction.query('ROLLBACK TO SAVEPOINT rehearsal');
    return result;
  });
}
