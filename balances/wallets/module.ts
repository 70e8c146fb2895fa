import { autoTopUp } from '../../billing/credits/auto-top-up.js';
import type { Module } from '../../platform/module.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { readSettings } from '../../platform/read-settings.js';
import { allocationRoutes } from './allocations/allocation-routes.js';
import { walletAudit } from './audit.js';
import type { WalletsContext, WalletsDependencies } from './context.js';
import { expiryRoute } from './expiry/expiry-route.js';
import { applicationRoutes } from './grants/application-routes.js';
import { grantRoutes } from './grants/grant-routes.js';
import { followSubscriptions } from './grants/schedule-grants.js';
import { adjustHold, hold, prepaidCurrencies, releaseHolds } from './holds.js';
import { walletReadRoutes } from './http/read-routes.js';
import { transactionRoutes } from './http/transaction-routes.js';
import { transferRoutes } from './http/transfer-routes.js';
import { walletRoutes } from './http/wallet-routes.js';
import { payFromPostpaid, setAmountsDue } from './invoicing/payments.js';
import { reportPurchase } from './invoicing/purchases.js';
import { refund, reverseInvoice } from './invoicing/refunds.js';
import { previewSettlement, settleUsage } from './invoicing/settle-usage.js';
import { walletJobs } from './jobs.js';
import { createWalletMetrics } from './metrics.js';
import { walletSettings } from './settings.js';
import { readWalletBalances } from './wallet-balance.js';
import type { Wallets } from './wallets.js';

export type WalletsModule = Module & Wallets;

export function createWallets(dependencies: WalletsDependencies): WalletsModule {
  const { platform, catalog, subscriptions } = dependencies;
  const context: WalletsContext = {
    ...dependencies,
    settings: readSettings(walletSettings, platform.variables),
    metrics: createWalletMetrics(platform.metrics),
    billing: {},
  };
  catalog.protect('customer', hasOpenWallet);
  subscriptions.onChange((transaction, events) =>
    followSubscriptions(context, transaction, events),
  );
  return {
    routes: [
      ...walletRoutes(context),
      ...walletReadRoutes(context),
      ...transferRoutes(context),
      ...transactionRoutes(context),
      expiryRoute(context),
      ...allocationRoutes(context),
      ...grantRoutes(context),
      ...applicationRoutes(context),
    ],
    jobs: walletJobs(context),
    audits: [walletAudit(platform.database)],
    walletBalances: (_environmentId, ...given) => readWalletBalances(context, ...given),
    autoTopUp: (environmentId, walletId) =>
      platform.database.transaction((transaction) =>
        autoTopUp(context, transaction, environmentId, walletId),
      ),
    prepaidCurrencies,
    hold: (...given) => hold(context, ...given),
    adjustHold: (...given) => adjustHold(context, ...given),
    releaseHolds: (...given) => releaseHolds(context, ...given),
    settleUsage: (...given) => settleUsage(context, ...given),
    previewSettlement: (usage) => previewSettlement(context, usage),
    setAmountsDue: (...given) => setAmountsDue(context, ...given),
    reverseInvoice: (transaction, invoice, options) =>
      reverseInvoice(context, transaction, invoice, options?.rebill ?? false),
    payFromPostpaid: (...given) => payFromPostpaid(context, ...given),
    refund: (...given) => refund(context, ...given),
    reportPurchase: (...given) => reportPurchase(context, ...given),
    setPurchaseInvoicer(invoicer): void {
      context.billing.invoicePurchase = invoicer;
    },
    setOpenInvoiceSource(source): void {
      context.billing.openInvoices = source;
    },
  };
}

async function hasOpenWallet(
  transaction: Transaction,
  _environmentId: string,
  customerIds: readonly string[],
): Promise<string | undefined> {
  const [open] = await transaction.query<{ id: string }>(
    `SELECT id FROM wallets WHERE customer_id = ANY($1) AND wallet_status <> 'closed' LIMIT 1`,
    [customerIds],
  );
  return open && `it has the open wallet ${open.id}`;
}
