import { z } from 'zod';
import { pipelineSettings } from '../aggregator/settings.js';
import { alertSettings } from '../alerts/settings.js';
import { entitlementSettings } from '../balances/entitlements/settings.js';
import { walletSettings } from '../balances/wallets/settings.js';
import { contractSettings } from '../billing/contracts/settings.js';
import { invoiceSettings } from '../billing/invoices/settings.js';
import { catalogSettings } from '../catalog/settings.js';
import { ingestSettings } from '../ingest/settings.js';
import { kafkaSettings } from '../platform/log/kafka/settings.js';
import { logSettings } from '../platform/log/settings.js';
import { readSettings, type Variables } from '../platform/read-settings.js';
import { serverSettings } from '../platform/settings.js';
import { storeSettings } from '../platform/store-settings.js';
import { telemetrySettings } from '../platform/telemetry/settings.js';
import { workerSettings } from '../platform/worker-pool.js';
import { subscriptionSettings } from '../subscriptions/settings.js';
import { exportSettings } from '../usage/export/settings.js';
import { webhookSettings } from '../webhooks/settings.js';

/** The SDK reads these for itself. */
const clientSettings = z.object({
  METERLINE_URL: z
    .string()
    .default('http://127.0.0.1:8080')
    .describe('The server that the SDK and client commands talk to, with METERLINE_API_KEY'),
});

/** Every setting, under its heading in docs/settings.md, which is written from this list. */
export const SETTING_GROUPS: Readonly<Record<string, readonly z.ZodObject[]>> = {
  Server: [serverSettings, workerSettings],
  Stores: [storeSettings],
  'Event log': [logSettings, kafkaSettings],
  'Ingestion and aggregation': [ingestSettings, pipelineSettings],
  Balances: [walletSettings, entitlementSettings],
  Billing: [catalogSettings, subscriptionSettings, invoiceSettings, contractSettings],
  'Alerts and webhooks': [alertSettings, webhookSettings],
  Export: [exportSettings],
  Telemetry: [telemetrySettings],
  Clients: [clientSettings],
};

export const allSettings: z.ZodObject = z.object(
  Object.assign(
    {},
    ...Object.values(SETTING_GROUPS).flatMap((group) => group.map(({ shape }) => shape)),
  ),
);

/** Throws for every bad value at once, before any store is opened. Gives the unknown names. */
export function checkSettings(variables: Variables): string[] {
  readSettings(allSettings, variables);
  return Object.keys(variables).filter(
    (name) => name.startsWith('METERLINE_') && !(name in allSettings.shape),
  );
}
