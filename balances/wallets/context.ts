import type { Catalog } from '../../catalog/catalog.js';
import type { Outbox } from '../../platform/outbox.js';
import type { Platform } from '../../platform/platform.js';
import type { Subscriptions } from '../../subscriptions/subscriptions.js';
import type { Charges } from '../charges/charges.js';
import type { WalletMetrics } from './metrics.js';
import type { WalletSettings } from './settings.js';

export interface WalletsDependencies {
  readonly platform: Platform;
  readonly outbox: Outbox;
  readonly catalog: Catalog;
  readonly subscriptions: Subscriptions;
  readonly charges: Charges;
}

export interface WalletsContext extends WalletsDependencies {
  readonly settings: WalletSettings;
  readonly metrics: WalletMetrics;
}
