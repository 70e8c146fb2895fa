import type { Instant } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import type { BillingDocument } from '../documents/document.js';

/** What one charge of a subscription has come to on invoices and credit notes. */
export interface BilledCharge {
  /** A fixed charge's own key, or one that starts with `usage:`. */
  readonly key: string;
  readonly subscriptionLineId?: string;
  /** The invoice that first billed it. It may be a draft. */
  readonly invoiceId: string;
  /** The end of the time that finalized invoices have billed. Absent while it is only drafted. */
  readonly billedTo?: Instant;
  /** After discounts and before tax: finalized invoices less finalized credit notes. */
  readonly totalBilled: Decimal;
}

/**
 * Invoices as contracts and credits see them. Nothing asks for a subscription's documents: every
 * saved change to one is reconciled with what was billed, in the same transaction. That drafts the first
 * invoice, prorations, and the credit note of an early ending.
 */
export interface Invoices {
  /**
   * The documents that a subscription, as given and whether stored or not, has yet to get until
   * `through`. Absent: until the end of its first paid period that is still to be invoiced.
   */
  preview(sql: Sql, subscription: Subscription, through?: Instant): Promise<BillingDocument[]>;
  /** Issues the invoice for a purchase and answers its id. It runs under the wallet's lock. */
  invoicePurchase(transaction: Transaction, purchase: Purchase): Promise<string>;
  /** Of these customers, those who have a draft invoice, or an unpaid one that is not overdue. */
  customersWithOpenInvoices(
    sql: Sql,
    environmentId: string,
    customerIds: readonly string[],
  ): Promise<Set<string>>;
  /** By subscription id. */
  billedCharges(sql: Sql, subscriptionIds: readonly string[]): Promise<Map<string, BilledCharge[]>>;
  /** A subscription's invoices and credit notes, the oldest first. */
  documentsOf(sql: Sql, subscriptionId: string): Promise<BillingDocument[]>;
}

/** Credits that stay pending until their invoice is paid. */
export interface Purchase {
  readonly environmentId: string;
  readonly customerId: string;
  readonly walletId: string;
  readonly walletTransactionId: string;
  readonly currency: string;
  readonly credits: Decimal;
  /** The price of one credit. */
  readonly rate: Decimal;
  /** Rounded to the currency. */
  readonly amount: Decimal;
  readonly automatic: boolean;
}
