import { z } from 'zod';
import { wholeNumberSetting } from '../platform/read-settings.js';

export const ingestSettings = z.object({
  METERLINE_INGEST_BUFFER_MB: wholeNumberSetting(1, 1024)
    .default(64)
    .describe('Events waiting for the log, in MiB, past which the gateway answers 429'),
});
