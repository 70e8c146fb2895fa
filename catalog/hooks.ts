import type { Sql, Transaction } from '../platform/postgres/database.js';
import type { Price } from './prices/price.js';

/** A subscription, as far as the catalog needs to know it. */
export interface Subscriber {
  readonly id: string;
  readonly planId: string | undefined;
}

/** Says why any of the records is in use, as in "it has an open wallet", or else undefined. */
export type UseCheck = (
  transaction: Transaction,
  environmentId: string,
  ids: readonly string[],
) => Promise<string | undefined>;

/** How a module vetoes a deletion, or an edit that would change what it has charged. */
export interface UseChecks {
  /** A customer or a plan is in use while something that has not ended needs it. */
  readonly customer?: UseCheck;
  readonly plan?: UseCheck;
  /** A price is in use once any subscription has had a line on it, as its past charges must stay. */
  readonly price?: UseCheck;
}

/** What the catalog needs of subscriptions, which own prices and entitlements and follow others. */
export interface Subscribers {
  find(
    sql: Sql,
    environmentId: string,
    subscriptionId: string,
  ): Promise<(Subscriber & { readonly customerId: string }) | undefined>;
  /**
   * Ends the lines on `ended` at its `endDate`, and carries them on under `successor`, if any. It
   * runs in the transaction that gives a price a new version, or deletes it.
   */
  followPriceEnd(transaction: Transaction, ended: Price, successor?: Price): Promise<void>;
}

/** All that the catalog asks of the modules above it. */
export interface CatalogHooks {
  readonly subscribers: Subscribers;
  /** Asked in order, and the first reason is the one given. */
  readonly useChecks: readonly UseChecks[];
}
