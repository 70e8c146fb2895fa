import type { UsageReader } from '../../aggregator/usage/usage-reader.js';
import type { Catalog } from '../../catalog/catalog.js';
import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import type { Charges } from './charges.js';
import { RatedUsage } from './rated-usage.js';

export interface ChargesDependencies {
  readonly platform: Platform;
  readonly catalog: Catalog;
  readonly usage: UsageReader;
}

export type ChargesModule = Module & Charges;

export function createCharges({ platform, catalog, usage }: ChargesDependencies): ChargesModule {
  const rated = new RatedUsage(platform, catalog, usage);
  return { rate: (requests, freshness) => rated.rate(requests, freshness) };
}
