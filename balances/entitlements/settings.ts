import { z } from 'zod';
import { wholeNumberSetting } from '../../platform/read-settings.js';

export const entitlementSettings = z.object({
  METERLINE_CHECK_CACHE_CUSTOMERS: wholeNumberSetting(1, 10_000_000)
    .default(100_000)
    .describe('How many customers each process keeps answers to checks for'),
});
