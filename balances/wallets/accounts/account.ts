import type { Customer } from '../../../catalog/customers/customer.js';
import type { Instant, TimeRange } from '../../../core/clock.js';
import { type Decimal, ONE, ZERO } from '../../../core/decimal.js';
import { newId } from '../../../core/ids.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';
import type { GrantApplication, GrantSchedule } from '../grants/grant.js';
import { Ledger } from '../ledger/ledger.js';
import type { Wallet, WalletType } from '../wallet.js';

/** A billing period that has begun, and whose usage no invoice has settled. */
export interface OpenPeriod {
  readonly subscription: Subscription;
  readonly period: TimeRange;
  /** What a wallet paid of it when it was terminated. */
  readonly paidAhead: Decimal;
}

export interface Holds {
  readonly amount: Decimal;
  readonly firstExpiry: Instant;
}

/** All that one customer's wallets depend on in PostgreSQL, as of `now`. */
export interface Account {
  readonly customer: Customer;
  readonly now: Instant;
  /** One for each wallet that is not closed. */
  readonly ledgers: Ledger[];
  readonly subscriptions: readonly Subscription[];
  openPeriods: readonly OpenPeriod[];
  /** These two are by currency. */
  readonly unpaidUsage: Map<string, Decimal>;
  readonly holds: Map<string, Holds>;
  nextGrantAt?: Instant;
  /** What applying grants has changed, and is still to be saved. */
  readonly changedSchedules: GrantSchedule[];
  readonly newApplications: GrantApplication[];
}

export type WalletTerms = Pick<Wallet, 'currency' | 'type'> & Partial<Wallet>;

export function findLedger(
  account: Account,
  currency: string,
  type: WalletType,
): Ledger | undefined {
  return account.ledgers.find(
    ({ wallet }) =>
      wallet.currency === currency && wallet.type === type && wallet.status !== 'closed',
  );
}

export function openWallet(account: Account, terms: WalletTerms): Ledger {
  const { customer, now } = account;
  const isPrepaid = terms.type === 'PRE_PAID';
  const conversionRate = terms.conversionRate ?? ONE;
  const wallet: Wallet = {
    ...terms,
    id: newId('wallet'),
    environmentId: customer.environmentId,
    customerId: customer.id,
    name:
      terms.name ??
      `${isPrepaid ? 'Prepaid' : 'Postpaid'} wallet (${terms.currency.toUpperCase()})`,
    status: 'active',
    conversionRate,
    topUpConversionRate: terms.topUpConversionRate ?? conversionRate,
    allowedPriceTypes: terms.allowedPriceTypes ?? [isPrepaid ? 'USAGE' : 'ALL'],
    autoTopUpState: { failedPayments: 0, monthCredits: ZERO },
    ledgerCredits: ZERO,
    overdraft: ZERO,
    lastSequence: 0,
    metadata: terms.metadata ?? {},
    createdAt: now,
    updatedAt: now,
  };
  const ledger = new Ledger(wallet, now, { isNew: true });
  account.ledgers.push(ledger);
  return ledger;
}

export function findOrOpenWallet(account: Account, terms: WalletTerms): Ledger {
  return findLedger(account, terms.currency, terms.type) ?? openWallet(account, terms);
}

/** The periods whose usage this wallet pays for. A postpaid wallet pays only invoices. */
export function periodsOf(account: Account, { currency, type }: Wallet): OpenPeriod[] {
  if (type !== 'PRE_PAID') return [];
  return account.openPeriods.filter(({ subscription }) => subscription.currency === currency);
}
