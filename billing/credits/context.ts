import type { WalletsContext } from '../../balances/wallets/context.js';
import type { Invoices } from '../invoices/invoices.js';

/** Buying credits and letting them expire turn on both the ledger and invoices. */
export interface CreditsContext extends WalletsContext {
  readonly invoices: Invoices;
}
