import type { Pipeline } from '../../aggregator/pipeline.js';
import type { Catalog } from '../../catalog/catalog.js';
import type { EventRecorder } from '../../core/event.js';
import type { Platform } from '../../platform/platform.js';
import type { Subscriptions } from '../../subscriptions/subscriptions.js';
import type { UsageReader } from '../../usage/usage-reader.js';
import type { Charges } from '../charges/charges.js';
import type { Wallets } from '../wallets/wallets.js';

export interface EntitlementsDependencies {
  readonly platform: Platform;
  readonly catalog: Catalog;
  readonly subscriptions: Subscriptions;
  readonly ingest: EventRecorder;
  readonly pipeline: Pipeline;
  readonly usage: UsageReader;
  readonly charges: Charges;
  readonly wallets: Wallets;
}
