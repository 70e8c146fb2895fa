import { z } from 'zod';
import { wholeNumberSetting } from '../../platform/read-settings.js';

export const contractSettings = z.object({
  METERLINE_RENEWAL_REMINDER_DAYS: wholeNumberSetting(-365, 365)
    .default(30)
    .describe("How long before a contract's end its renewal reminder is set; negative is after"),
  METERLINE_CHECKOUT_HOURS: wholeNumberSetting(1, 8760)
    .default(24)
    .describe('How long a checkout session stays open, where its request names no expiry'),
});

export type ContractSettings = z.output<typeof contractSettings>;
