import type { Wallets } from '../../balances/wallets/wallets.js';
import type { Catalog } from '../../catalog/catalog.js';
import type { Outbox } from '../../platform/outbox.js';
import type { Platform } from '../../platform/platform.js';
import type { Subscriptions } from '../../subscriptions/subscriptions.js';
import type { InvoiceSettings } from '../invoices/settings.js';

/** What writing a billing document needs. */
export interface DocumentContext {
  readonly platform: Platform;
  readonly outbox: Outbox;
  readonly catalog: Catalog;
  readonly subscriptions: Subscriptions;
  readonly wallets: Wallets;
  readonly settings: InvoiceSettings;
}
