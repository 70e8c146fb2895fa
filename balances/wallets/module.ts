import type { UseChecks } from '../../catalog/hooks.js';
import type { Module } from '../../platform/module.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { readSettings } from '../../platform/read-settings.js';
import type { InlineFieldOwner, SubscriptionListener } from '../../subscriptions/hooks.js';
import { walletAudit } from './audit.js';
import type { WalletsContext, WalletsDependencies } from './context.js';
import { addInlineGrants, followSubscriptions } from './grants/schedule-grants.js';
import { adjustHold, hold, prepaidCurrencies, releaseHolds } from './holds.js';
import { payFromPostpaid, setAmountsDue } from './invoicing/payments.js';
import { reportPurchase } from './invoicing/purchases.js';
import { refund, reverseInvoice } from './invoicing/refunds.js';
import { previewSettlement, settleUsage } from './invoicing/settle-usage.js';
import { walletJobs } from './jobs.js';
import { createWalletMetrics } from './metrics.js';
import { walletSettings } from './settings.js';
import { readWalletBalances } from './wallet-balance.js';
import type { Wallets } from './wallets.js';

export interface WalletsModule extends Module, Wallets, SubscriptionListener {
  /** For the routes and for billing's credits, which write to the same ledgers. */
  readonly context: WalletsContext;
  readonly useChecks: UseChecks;
  readonly inlineGrants: InlineFieldOwner;
}

export function createWallets(dependencies: WalletsDependencies): WalletsModule {
  const { platform } = dependencies;
  const context: WalletsContext = {
    ...dependencies,
    settings: readSettings(walletSettings, platform.variables),
    metrics: createWalletMetrics(platform.metrics),
  };
  return {
    context,
    useChecks: { customer: hasOpenWallet },
    inlineGrants: { attach: (...given) => addInlineGrants(...given, platform.clock.now()) },
    followSubscriptions: (...given) => followSubscriptions(context, ...given),
    jobs: walletJobs(context),
    audits: [walletAudit(platform.database)],
    walletBalances: (_environmentId, ...given) => readWalletBalances(context, ...given),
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
