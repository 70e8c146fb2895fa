import type { Catalog } from '../catalog/catalog.js';
import type { Weekday } from '../core/soft-dates.js';
import type { Platform } from '../platform/platform.js';
import type { Transaction } from '../platform/postgres/database.js';
import type { Drafting } from './lines/new-line.js';
import type { SubscriptionStore } from './model/store.js';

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

/** Runs `work` and undoes its writes, to see what it would do. It must announce nothing. */
export async function rehearse<Result>(
  transaction: Transaction,
  work: () => Promise<Result>,
): Promise<Result> {
  await transaction.query('SAVEPOINT rehearsal');
  const result = await work();
  await transaction.query('ROLLBACK TO SAVEPOINT rehearsal');
  return result;
}
