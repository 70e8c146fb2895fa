import type { Instant } from '../core/clock.js';
import type { Sql, Transaction } from '../platform/postgres/database.js';
import type { Subscription } from './model/subscription.js';

/** What the rest of the program asks of subscriptions. A batch costs a few queries at any size. */
export interface Subscriptions {
  /** By customer id, the oldest first. Drafts are left out, and so are any ended by `endedAfter`. */
  byCustomer(
    sql: Sql,
    environmentId: string,
    customerIds: readonly string[],
    endedAfter?: Instant,
  ): Promise<Map<string, Subscription[]>>;
  /** Drafts too. Unknown ids are left out. */
  byId(sql: Sql, environmentId: string, ids: readonly string[]): Promise<Map<string, Subscription>>;
  /** 404 if unknown. */
  require(sql: Sql, environmentId: string, id: string): Promise<Subscription>;
  /** Like `byId`, and nobody else can change or lock them until the commit. */
  lock(
    transaction: Transaction,
    environmentId: string,
    ids: readonly string[],
  ): Promise<Map<string, Subscription>>;
  /** Walks all but drafts in order of id. Start with an empty `afterId`. */
  after(
    sql: Sql,
    afterId: string,
    limit: number,
    only?: { environmentId?: string; planId?: string; endedAfter?: Instant },
  ): Promise<Subscription[]>;
  /** Makes an incomplete subscription active, once an invoice of it is paid. Others stay. */
  confirmPayment(transaction: Transaction, environmentId: string, id: string): Promise<void>;
}
