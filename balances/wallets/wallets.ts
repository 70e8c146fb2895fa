import type { Customer } from '../../catalog/customers/customer.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';
import type { PeriodCharges } from '../../rater/usage/charges.js';
import type { Freshness } from '../../usage/usage-reader.js';
import type { Wallet } from './wallet.js';

/** Where a wallet stands at one moment. Amounts are in its currency unless named credits. */
export interface WalletBalance {
  readonly wallet: Wallet;
  /** The ledger's sum without credit that expired unused, whether or not that is written off. */
  readonly balance: Decimal;
  readonly creditBalance: Decimal;
  /** Rated usage of every period that no invoice has settled. */
  readonly pendingUsage: Decimal;
  /** Invoiced usage that credits did not cover, and that is still unpaid. */
  readonly unpaidUsage: Decimal;
  /** `balance - pendingUsage - unpaidUsage`. Zero for a wallet that is not active. */
  readonly realTimeBalance: Decimal;
  readonly realTimeCredits: Decimal;
  /** What reservations hold. It is no part of the real-time balance. */
  readonly held: Decimal;
  /** `realTimeBalance - held`. */
  readonly available: Decimal;
  /** The wallet is active, and is postpaid or has something available. */
  readonly canSpend: boolean;
  /** What `pendingUsage` is made of, one entry for each subscription and period. */
  readonly charges: readonly PeriodCharges[];
  /** An automatic top-up looks due. `autoTopUp` decides. */
  readonly topUpDue: boolean;
  /** The first instant at which time alone changes any of this. */
  readonly nextChangeAt: Instant | undefined;
}

export interface HoldRequest {
  /** The reservation's id. */
  readonly id: string;
  readonly customer: Customer;
  readonly currency: string;
  readonly amount: Decimal;
  readonly expiresAt: Instant;
}

export type HoldResult =
  /** The customer has no prepaid wallet in that currency, so no wallet limits them. */
  | { readonly outcome: 'no_wallet' }
  /** The balance is from before the hold. */
  | { readonly outcome: 'held' | 'refused'; readonly walletBalance: WalletBalance };

/** One subscription's usage in one of its billing periods, as an invoice bills it. */
export interface UsageToSettle {
  readonly environmentId: string;
  readonly customerId: string;
  readonly subscriptionId: string;
  readonly currency: string;
  readonly period: TimeRange;
  /** What this document bills of it, after discounts. On a correction, only the difference. */
  readonly amountAdded: Decimal;
}

export interface InvoicedUsage extends UsageToSettle {
  readonly invoiceId: string;
}

export interface InvoiceReference {
  readonly environmentId: string;
  readonly customerId: string;
  readonly invoiceId: string;
}

export interface AmountDue extends InvoiceReference {
  readonly due: Decimal;
}

export interface PostpaidPayment extends InvoiceReference {
  readonly currency: string;
  /** The most to pay. */
  readonly amount: Decimal;
  /** The invoice's usage part, for a wallet that pays only usage or only fixed charges. */
  readonly usageAmount: Decimal;
  /** Named by the payer: an error if it cannot pay all of `amount`. */
  readonly walletId?: string;
}

export interface Refund {
  readonly environmentId: string;
  readonly customerId: string;
  readonly currency: string;
  readonly amount: Decimal;
  readonly creditNoteId: string;
}

export type PurchaseOutcome = 'paid' | 'payment_failed' | 'voided';

/**
 * Wallets as the rest of the program sees them. One lock guards all of a customer's wallets, and
 * each call that takes a transaction holds it until the commit. Every write publishes the
 * customer's change and enqueues its own webhooks. A store failure throws, and is never a zero.
 */
export interface Wallets {
  /**
   * By customer id, the wallets that are not closed. It takes the same few queries for any number
   * of customers, and reads the usage that is aggregated now unless `freshness` asks for more.
   */
  walletBalances(
    environmentId: string,
    customers: readonly Customer[],
    freshness?: Freshness,
  ): Promise<Map<string, WalletBalance[]>>;
  /** The currencies in which the customer has a prepaid wallet that is not closed. */
  prepaidCurrencies(sql: Sql, customerId: string): Promise<string[]>;
  /** Holds the amount if that much is available. Of concurrent holds, only those that fit win. */
  hold(transaction: Transaction, request: HoldRequest): Promise<HoldResult>;
  /** Keeps a hold at the committed amount until its usage can be read. It never refuses. */
  adjustHold(transaction: Transaction, request: HoldRequest): Promise<void>;
  /** Unknown ids are ignored. A hold also lapses by itself at `expiresAt`. */
  releaseHolds(transaction: Transaction, ids: readonly string[]): Promise<void>;

  /**
   * Debits each period's usage from the lots that it spent, and marks the period as settled. Call
   * it for every period that is closed, also at zero and without a wallet. A period that is already
   * settled is corrected. Answers, in order, what credits newly cover,
   * which is a whole number of minor units, and negative where credits went back.
   */
  settleUsage(transaction: Transaction, usage: readonly InvoicedUsage[]): Promise<Decimal[]>;
  /** What `settleUsage` would answer now. The subscription need not be stored. */
  previewSettlement(usage: readonly UsageToSettle[]): Promise<Decimal[]>;
  /** Usage that credits did not cover counts against the balance until its invoice is paid. */
  setAmountsDue(transaction: Transaction, invoices: readonly AmountDue[]): Promise<void>;
  /**
   * Gives back all that a voided invoice took from prepaid and postpaid wallets. Its usage is
   * forgiven, unless `rebill` is set: then its periods count as not settled again.
   */
  reverseInvoice(
    transaction: Transaction,
    invoice: InvoiceReference,
    options?: { readonly rebill?: boolean },
  ): Promise<void>;
  /** Answers, in order, what each customer's postpaid wallet paid. */
  payFromPostpaid(
    transaction: Transaction,
    payments: readonly PostpaidPayment[],
  ): Promise<Decimal[]>;
  /** Credits the customer's prepaid wallet in that currency, opening one if there is none. */
  refund(transaction: Transaction, refund: Refund): Promise<void>;

  /**
   * Reports on the invoice of a purchase. `paid` and `voided` may be repeated. Each
   * `payment_failed` is one attempt, and leaves the credits pending. Voiding a purchase that was
   * paid is refused, since its credits may be spent.
   */
  reportPurchase(
    transaction: Transaction,
    environmentId: string,
    walletTransactionId: string,
    outcome: PurchaseOutcome,
  ): Promise<void>;
}
