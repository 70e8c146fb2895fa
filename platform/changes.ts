import type { Transaction } from './postgres/database.js';

export type Change =
  | { readonly topic: 'keys' | 'meter-rules' }
  /** Something that many customers may share: a feature, plan, price, entitlement or endpoint. */
  | { readonly topic: 'catalog' | 'webhooks'; readonly environmentId: string }
  /** One customer's own record, subscriptions, wallets, reservations, invoices or voided events. */
  | {
      readonly topic: 'customer';
      readonly environmentId: string;
      readonly externalCustomerId: string;
    }
  /** Changes may have been missed, so whatever was cached must go. */
  | { readonly topic: 'reset' };

/** Tells every process what has changed in PostgreSQL, so that each can cache it. */
export interface ChangeFeed {
  /** This process hears of it as the transaction commits, and the others moments later. */
  publish(transaction: Transaction, change: Change): Promise<void>;
  subscribe(listener: (change: Change) => void): void;
}
