import type { Module } from '../../platform/module.js';
import type { Outbox } from '../../platform/outbox.js';
import type { Platform } from '../../platform/platform.js';

export interface WebhooksDependencies {
  readonly platform: Platform;
}

export interface WebhooksModule extends Module {
  readonly outbox: Outbox;
}

export function createWebhooks(_dependencies: WebhooksDependencies): WebhooksModule {
  return { outbox: { enqueue: async () => {} } };
}
