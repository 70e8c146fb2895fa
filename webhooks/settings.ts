import { z } from 'zod';
import { switchSetting, wholeNumberSetting } from '../platform/read-settings.js';

export const webhookSettings = z.object({
  METERLINE_WEBHOOK_ALLOW_PRIVATE: switchSetting
    .default(false)
    .describe('Lets webhooks reach private, loopback and link-local addresses'),
  METERLINE_WEBHOOK_TIMEOUT_SECONDS: wholeNumberSetting(1, 60)
    .default(15)
    .describe('How long an endpoint has to answer'),
  METERLINE_WEBHOOK_CONCURRENCY: wholeNumberSetting(1, 256)
    .default(16)
    .describe('Requests that one worker has open to one endpoint'),
  METERLINE_WEBHOOK_RETRY_HOURS: wholeNumberSetting(1, 168)
    .default(72)
    .describe('How long a message is retried before it is marked failed'),
  METERLINE_WEBHOOK_RETENTION_DAYS: wholeNumberSetting(8, 3650)
    .default(30)
    .describe('How long a message stays in the delivery log and can be replayed'),
});

export type WebhookSettings = z.output<typeof webhookSettings>;
