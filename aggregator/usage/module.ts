import type { Catalog } from '../../catalog/catalog.js';
import { SECOND_MS } from '../../core/clock.js';
import type { Module } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { Backfills } from './backfill/backfills.js';
import { changesSince, countedEvents } from './events/stored-history.js';
import { usageRoutes } from './queries/usage-routes.js';
import { StoredUsage } from './read/stored-usage.js';
import type { UsageHistory } from './usage-history.js';
import type { UsageReader } from './usage-reader.js';
import { voidRoutes } from './voids/void-routes.js';

export interface UsageDependencies {
  readonly platform: Platform;
  readonly catalog: Catalog;
  readonly pipeline: Pipeline;
}

export type UsageModule = Module & UsageReader & UsageHistory;

export function createUsage({ platform, catalog, pipeline }: UsageDependencies): UsageModule {
  const backfills = new Backfills(platform, pipeline);
  const stored = new StoredUsage(platform, pipeline, backfills);
  return {
    routes: [
      ...usageRoutes({ platform, catalog, stored, backfills }),
      ...voidRoutes(platform, pipeline),
    ],
    jobs: [{ name: 'meter-backfill', everyMs: SECOND_MS, run: (signal) => backfills.run(signal) }],
    read: (requests, freshness) => stored.read(requests, freshness),
    changesSince: (query) => changesSince(platform, pipeline, query),
    countedEvents: (query) => countedEvents(platform, query),
  };
}
