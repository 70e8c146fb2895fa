import type { Catalog } from '../../catalog/catalog.js';
import type { Platform } from '../../platform/platform.js';
import type { Subscriptions } from '../../subscriptions/subscriptions.js';
import type { UsageReader } from '../../usage/usage-reader.js';
import type { RatedUsage } from './rated-usage.js';

export interface ChargesDependencies {
  readonly platform: Platform;
  readonly catalog: Catalog;
  readonly subscriptions: Subscriptions;
  readonly usage: UsageReader;
}

export interface ReportContext extends ChargesDependencies {
  readonly rated: RatedUsage;
}
