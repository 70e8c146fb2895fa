import { z } from 'zod';
import { switchSetting } from '../../platform/read-settings.js';

export const walletSettings = z.object({
  METERLINE_EXPIRY_SKIP_ACTIVE_SUBSCRIPTION: switchSetting
    .default(false)
    .describe('Put off writing off expired credits while the customer has an active subscription'),
  METERLINE_EXPIRY_SKIP_ACTIVE_INVOICE: switchSetting
    .default(false)
    .describe(
      'Put off writing off expired credits while the customer has an open invoice that is not overdue',
    ),
});

export type WalletSettings = z.output<typeof walletSettings>;
