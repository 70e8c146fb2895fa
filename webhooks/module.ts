import { SECOND_MS } from '../core/clock.js';
import type { Module } from '../platform/module.js';
import type { Outbox } from '../platform/outbox.js';
import type { Platform } from '../platform/platform.js';
import { readSettings } from '../platform/read-settings.js';
import { deliveryLogRoutes, replayRoutes } from './delivery-routes.js';
import { DestinationGuard, systemResolver } from './destination-guard.js';
import { Dispatcher } from './dispatcher.js';
import { endpointRoutes } from './endpoint-routes.js';
import { createOutbox } from './outbox.js';
import { Sender } from './sender.js';
import { webhookSettings } from './settings.js';
import { backlogMetricsJob, retentionJob } from './upkeep.js';

export interface WebhooksDependencies {
  readonly platform: Platform;
}

export interface WebhooksModule extends Module {
  readonly outbox: Outbox;
}

export function createWebhooks({ platform }: WebhooksDependencies): WebhooksModule {
  const settings = readSettings(webhookSettings, platform.variables);
  const guard = new DestinationGuard(settings.METERLINE_WEBHOOK_ALLOW_PRIVATE, systemResolver);
  const sender = new Sender(guard, settings.METERLINE_WEBHOOK_TIMEOUT_SECONDS * SECOND_MS);
  return {
    outbox: createOutbox(platform),
    routes: [
      ...endpointRoutes(platform, guard),
      ...deliveryLogRoutes(platform),
      ...replayRoutes(platform),
    ],
    services: [new Dispatcher(platform, settings, sender)],
    jobs: [
      retentionJob(platform, settings.METERLINE_WEBHOOK_RETENTION_DAYS),
      backlogMetricsJob(platform),
    ],
  };
}
