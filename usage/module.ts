import type { Pipeline } from '../aggregator/pipeline.js';
import type { Catalog } from '../catalog/catalog.js';
import { SECOND_MS } from '../core/clock.js';
import type { Module } from '../platform/module.js';
import { type Platform, platformFor } from '../platform/platform.js';
import { Backfills } from './backfill/backfills.js';
import { arrivalsPage, eventRoutes } from './events/event-routes.js';
import { arrivalsQuery } from './events/event-schemas.js';
import type { SubscriptionSource } from './events/explain-event.js';
import { changesSince, countedEvents } from './events/stored-history.js';
import { usageRoutes } from './queries/usage-routes.js';
import { StoredUsage } from './read/stored-usage.js';
import { eventAudit } from './rebuild/event-audit.js';
import { replayTask } from './rebuild/replay-task.js';
import { usageAudit } from './rebuild/usage-audit.js';
import type { UsageHistory } from './usage-history.js';
import type { UsageReader } from './usage-reader.js';
import { voidRoutes } from './voids/void-routes.js';

export interface UsageDependencies {
  readonly platform: Platform;
  readonly catalog: Catalog;
  readonly subscriptions: SubscriptionSource;
  readonly pipeline: Pipeline;
}

export type UsageModule = Module & UsageReader & UsageHistory;

export function createUsage(dependencies: UsageDependencies): UsageModule {
  const { platform, pipeline } = dependencies;
  const backfills = new Backfills(platform, pipeline);
  const stored = new StoredUsage(platform, pipeline, backfills);
  const background = platformFor(platform, { lane: 'long' });
  const parts = { ...dependencies, stored, backfills };
  return {
    routes: [...usageRoutes(parts), ...eventRoutes(parts), ...voidRoutes(platform, pipeline)],
    jobs: [{ name: 'meter-backfill', everyMs: SECOND_MS, run: (signal) => backfills.run(signal) }],
    audits: [eventAudit(background, pipeline), usageAudit(background, pipeline)],
    tasks: [replayTask(background, pipeline, backfills)],
    scan: (request) => stored.scan(request),
    awaitEvents: (customers, freshness) => stored.awaitEvents(customers, freshness),
    read: (requests, freshness) => stored.read(requests, freshness),
    changesSince: (query) => changesSince(platform, pipeline, query),
    arrivals: (environmentId, query) =>
      arrivalsPage(parts, environmentId, arrivalsQuery.parse(query)),
    countedEvents: (query) => countedEvents(platform, pipeline, query),
  };
}
