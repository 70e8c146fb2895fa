import type { Module } from '../../../platform/module.js';
import { allocationRoutes } from '../allocations/allocation-routes.js';
import { expiryRoute } from '../expiry/expiry-route.js';
import { applicationRoutes } from '../grants/application-routes.js';
import { grantRoutes } from '../grants/grant-routes.js';
import type { InvoicedCredits } from '../invoiced-credits.js';
import type { WalletsModule } from '../module.js';
import { walletReadRoutes } from './read-routes.js';
import { transactionRoutes } from './transaction-routes.js';
import { transferRoutes } from './transfer-routes.js';
import { walletRoutes } from './wallet-routes.js';

export interface WalletRoutesDependencies {
  readonly wallets: WalletsModule;
  readonly credits: InvoicedCredits;
}

/** Apart from the wallets themselves, which invoices are built on and so cannot wait for them. */
export function createWalletRoutes({
  wallets: { context },
  credits,
}: WalletRoutesDependencies): Module {
  return {
    routes: [
      ...walletRoutes(context),
      ...walletReadRoutes(context),
      ...transferRoutes(context, credits),
      ...transactionRoutes(context),
      expiryRoute(context, credits),
      ...allocationRoutes(context),
      ...grantRoutes(context),
      ...applicationRoutes(context),
    ],
  };
}
