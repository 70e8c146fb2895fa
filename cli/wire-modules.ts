import { createPipeline } from '../aggregator/module.js';
import { createAlerts } from '../alerts/module.js';
import { createCharges } from '../balances/charges/module.js';
import { createEntitlements } from '../balances/entitlements/module.js';
import { createWalletRoutes } from '../balances/wallets/http/module.js';
import { createWallets } from '../balances/wallets/module.js';
import { createCheckout } from '../billing/checkout/module.js';
import { createContracts } from '../billing/contracts/module.js';
import { createCredits } from '../billing/credits/module.js';
import { createInvoices } from '../billing/invoices/module.js';
import type { CatalogHooks } from '../catalog/hooks.js';
import { createCatalog } from '../catalog/module.js';
import { createIngest } from '../ingest/module.js';
import { Hook } from '../platform/hook.js';
import type { Module } from '../platform/module.js';
import type { Platform } from '../platform/platform.js';
import type { SubscriptionHooks } from '../subscriptions/hooks.js';
import { createSubscriptions } from '../subscriptions/module.js';
import { createExports } from '../usage/export/schedule.js';
import { createUsage } from '../usage/module.js';
import { createWebhooks } from '../webhooks/module.js';
import { createConsole } from './console-files.js';
import { openDestination } from './export/destination.js';

/** Builds each domain from those before it. The two hooks are the only calls the other way. */
export function wireModules(platform: Platform): Module[] {
  const catalogHooks = new Hook<CatalogHooks>('of the catalog');
  const subscriptionHooks = new Hook<SubscriptionHooks>('of subscriptions');

  const webhooks = createWebhooks({ platform });
  const { outbox } = webhooks;
  const pipeline = createPipeline({ platform });
  const ingest = createIngest({ platform, measuring: pipeline });
  const catalog = createCatalog({ platform, outbox, hooks: catalogHooks });
  const subscriptions = createSubscriptions({
    platform,
    outbox,
    catalog,
    hooks: subscriptionHooks,
  });
  const usage = createUsage({ platform, catalog, subscriptions, pipeline });
  const charges = createCharges({ platform, catalog, subscriptions, usage });
  const wallets = createWallets({ platform, outbox, catalog, subscriptions, charges });
  const entitlements = createEntitlements({
    platform,
    catalog,
    subscriptions,
    ingest,
    pipeline,
    usage,
    charges,
    wallets,
  });
  const invoices = createInvoices({
    platform,
    outbox,
    catalog,
    subscriptions,
    pipeline,
    usage,
    charges,
    wallets,
  });
  const credits = createCredits({ wallets, invoices });
  const walletRoutes = createWalletRoutes({ wallets, credits });
  const contracts = createContracts({ platform, subscriptions, invoices });
  const checkout = createCheckout({ contracts, outbox });
  const alerts = createAlerts({
    platform,
    outbox,
    catalog,
    pipeline,
    wallets,
    credits,
    entitlements,
  });
  const scheduledExport = createExports({
    platform,
    usage,
    openDestination: (target) => openDestination(target, platform.variables),
  });

  catalogHooks.bind({
    subscribers: subscriptions.subscribers,
    useChecks: [
      subscriptions.useChecks,
      wallets.useChecks,
      entitlements.useChecks,
      invoices.useChecks,
    ],
  });
  subscriptionHooks.bind({
    inlineFields: { credit_grants: wallets.inlineGrants, tax_rate_overrides: invoices.inlineTaxes },
    // Grants are in the wallet before the first invoice is drafted.
    listeners: [wallets, invoices, contracts],
  });

  // Services start in this order, and the OpenAPI file lists the routes in it.
  return [
    webhooks,
    catalog,
    subscriptions,
    pipeline,
    ingest,
    usage,
    charges,
    wallets,
    walletRoutes,
    credits,
    entitlements,
    invoices,
    contracts,
    checkout,
    alerts,
    scheduledExport,
    createConsole(),
  ];
}
