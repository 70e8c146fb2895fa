import { createPipeline } from '../aggregator/module.js';
import { createAlerts } from '../alerts/module.js';
import { createCharges } from '../balances/charges/module.js';
import { createEntitlements } from '../balances/entitlements/module.js';
import { createWallets } from '../balances/wallets/module.js';
import { createCheckout } from '../billing/checkout/module.js';
import { createContracts } from '../billing/contracts/module.js';
import { createInvoices } from '../billing/invoices/module.js';
import { createCatalog } from '../catalog/module.js';
import { createIngest } from '../ingest/module.js';
import type { Module } from '../platform/module.js';
import type { Platform } from '../platform/platform.js';
import { createSubscriptions } from '../subscriptions/module.js';
import { createExports } from '../usage/export/schedule.js';
import { createUsage } from '../usage/module.js';
import { createWebhooks } from '../webhooks/module.js';
import { createConsole } from './console-files.js';
import { openDestination } from './export/destination.js';

/** Builds each domain from those before it. Each names what it needs in its own dependencies. */
export function wireModules(platform: Platform): Module[] {
  const webhooks = createWebhooks({ platform });
  const pipeline = createPipeline({ platform });
  const ingest = createIngest({ platform, measuring: pipeline });
  const base = { platform, outbox: webhooks.outbox, ingest };
  const withCatalog = { ...base, catalog: createCatalog(base) };
  const withSubscriptions = { ...withCatalog, subscriptions: createSubscriptions(withCatalog) };
  const withPipeline = { ...withSubscriptions, pipeline };
  const withUsage = { ...withPipeline, usage: createUsage(withPipeline) };
  const withCharges = { ...withUsage, charges: createCharges(withUsage) };
  const withWallets = { ...withCharges, wallets: createWallets(withCharges) };
  const withEntitlements = { ...withWallets, entitlements: createEntitlements(withWallets) };
  const withInvoices = { ...withEntitlements, invoices: createInvoices(withEntitlements) };
  const all = { ...withInvoices, contracts: createContracts(withInvoices) };
  return [
    webhooks,
    all.catalog,
    all.subscriptions,
    all.pipeline,
    ingest,
    all.usage,
    all.charges,
    all.wallets,
    all.entitlements,
    all.invoices,
    all.contracts,
    createCheckout(all),
    createAlerts(all),
    createExports({
      platform,
      usage: all.usage,
      openDestination: (target) => openDestination(target, platform.variables),
    }),
    createConsole(),
  ];
}
