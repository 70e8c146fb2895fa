import type { Module } from '../../platform/module.js';
import type { Charges } from './charges.js';
import type { ChargesDependencies } from './context.js';
import { RatedUsage } from './rated-usage.js';
import { analyticsRoute } from './reports/analytics.js';
import { simulationRoute } from './reports/simulation.js';
import { subscriptionUsageRoute } from './reports/subscription-usage.js';

export type ChargesModule = Module & Charges;

export function createCharges(dependencies: ChargesDependencies): ChargesModule {
  const rated = new RatedUsage(dependencies.platform, dependencies.catalog, dependencies.usage);
  const context = { ...dependencies, rated };
  return {
    routes: [subscriptionUsageRoute(context), analyticsRoute(context), simulationRoute(context)],
    rate: (requests, freshness) => rated.rate(requests, freshness),
  };
}
