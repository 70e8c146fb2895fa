import type { Decimal } from '../../core/decimal.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { Owner } from './accounts/open-accounts.js';
import type { Expiry } from './expiry/write-off.js';
import type { Entry, LotDetails } from './ledger/entry.js';
import type { Ledger } from './ledger/ledger.js';

/** The work on wallets that turns on invoices, and so is carried out by billing. */
export interface InvoicedCredits {
  /** Invoices the credits, which stay pending in the locked ledger until that is paid. */
  buy(
    transaction: Transaction,
    ledger: Ledger,
    credits: Decimal,
    details: Omit<LotDetails, 'reason'>,
  ): Promise<Entry>;
  /** Writes off what has expired, unless an open invoice or a subscription defers that. */
  expire(transaction: Transaction, owners: readonly Owner[]): Promise<Expiry[]>;
  /** Decides anew under the lock, in its own transaction, and answers whether it topped up. */
  autoTopUp(environmentId: string, walletId: string): Promise<boolean>;
}
