import { inBatches } from '../../balances/wallets/accounts/in-batches.js';
import { findExpired } from '../../balances/wallets/expiry/write-off.js';
import type { InvoicedCredits } from '../../balances/wallets/invoiced-credits.js';
import type { WalletsModule } from '../../balances/wallets/module.js';
import { MINUTE_MS } from '../../core/clock.js';
import type { Job, Module } from '../../platform/module.js';
import type { Invoices } from '../invoices/invoices.js';
import { autoTopUp } from './auto-top-up.js';
import { beginPurchase } from './buy-credits.js';
import type { CreditsContext } from './context.js';
import { expireCredits } from './expire-credits.js';

export interface CreditsDependencies {
  readonly wallets: WalletsModule;
  readonly invoices: Invoices;
}

export type CreditsModule = Module & InvoicedCredits;

export function createCredits({ wallets, invoices }: CreditsDependencies): CreditsModule {
  const context = { ...wallets.context, invoices };
  return {
    jobs: [expiryJob(context)],
    buy: (...given) => beginPurchase(context, ...given, false),
    expire: (...given) => expireCredits(context, ...given),
    autoTopUp: (environmentId, walletId) =>
      context.platform.database.transaction((transaction) =>
        autoTopUp(context, transaction, environmentId, walletId),
      ),
  };
}

/** It only brings the records up to date. No balance waits for it. */
function expiryJob(context: CreditsContext): Job {
  return {
    name: 'expire-credits',
    everyMs: 15 * MINUTE_MS,
    run: (signal) =>
      inBatches(
        context,
        signal,
        (after) => findExpired(context, context.platform.database, after),
        expireCredits,
      ),
  };
}
