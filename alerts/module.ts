import type { Pipeline } from '../aggregator/pipeline.js';
import type { Entitlements } from '../balances/entitlements/entitlements.js';
import type { InvoicedCredits } from '../balances/wallets/invoiced-credits.js';
import type { Wallets } from '../balances/wallets/wallets.js';
import type { Catalog } from '../catalog/catalog.js';
import { SECOND_MS } from '../core/clock.js';
import type { Module } from '../platform/module.js';
import type { Outbox } from '../platform/outbox.js';
import type { Platform } from '../platform/platform.js';
import { readSettings } from '../platform/read-settings.js';
import { alertLogRetentionJob } from './alert-log.js';
import { evaluateBatch } from './evaluation/evaluate-batch.js';
import { flagAudit } from './flag-audit.js';
import { FlagWriter } from './flag-writer.js';
import { alertRoutes } from './routes.js';
import { type Evaluate, Evaluator } from './scheduling/evaluator.js';
import { EarlySweep, sweepJob } from './scheduling/sweep.js';
import { Tracker } from './scheduling/tracker.js';
import { alertSettings } from './settings.js';
import { TopUps } from './top-ups.js';

export interface AlertsDependencies {
  readonly platform: Platform;
  readonly outbox: Outbox;
  readonly catalog: Catalog;
  readonly pipeline: Pipeline;
  readonly wallets: Wallets;
  readonly credits: InvoicedCredits;
  readonly entitlements: Entitlements;
}

export function createAlerts(dependencies: AlertsDependencies): Module {
  const { platform, catalog, pipeline, credits } = dependencies;
  const settings = readSettings(alertSettings, platform.variables);
  const routes = alertRoutes(platform.database, catalog);
  if (!platform.roles.has('worker') && !platform.roles.has('aggregator')) return { routes };

  const sweepMs = settings.METERLINE_ALERT_SWEEP_SECONDS * SECOND_MS;
  const flagsUrl = settings.METERLINE_FLAGS_REDIS_URL;
  const flags = flagsUrl === undefined ? undefined : new FlagWriter(platform, flagsUrl);
  const topUps = new TopUps(platform.logger, credits);
  const debounceMs = settings.METERLINE_ALERT_DEBOUNCE_SECONDS * SECOND_MS;
  const tracker = new Tracker(debounceMs);
  const evaluate: Evaluate = async (environmentId, externalIds) => {
    const result = await evaluateBatch(dependencies, sweepMs, environmentId, externalIds);
    flags?.write(result.flags);
    topUps.request(environmentId, result.walletsToTopUp);
    return result;
  };
  return {
    routes,
    services: [
      ...(flags === undefined ? [] : [flags]),
      topUps,
      new Evaluator(platform, pipeline, tracker, evaluate),
      new EarlySweep(platform),
    ],
    audits: flagsUrl === undefined ? [] : [flagAudit(dependencies, flagsUrl, debounceMs)],
    jobs: [
      sweepJob(platform, catalog, sweepMs),
      alertLogRetentionJob(platform, settings.METERLINE_ALERT_LOG_DAYS),
    ],
  };
}
