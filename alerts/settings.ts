import { z } from 'zod';
import { wholeNumberSetting } from '../platform/read-settings.js';

export const alertSettings = z.object({
  METERLINE_FLAGS_REDIS_URL: z
    .string()
    .optional()
    .describe("Your own Redis, in which to keep each customer's balance and feature flags"),
  METERLINE_ALERT_DEBOUNCE_SECONDS: wholeNumberSetting(1, 3600)
    .default(60)
    .describe('The time between evaluations of a customer whose usage crosses nothing'),
  METERLINE_ALERT_SWEEP_SECONDS: wholeNumberSetting(1, 86_400)
    .default(300)
    .describe('The longest that any customer goes without an evaluation'),
  METERLINE_ALERT_LOG_DAYS: wholeNumberSetting(1, 3650)
    .default(90)
    .describe('How long changes of alert state stay on record'),
});
