import { z } from 'zod';
import { switchSetting, wholeNumberSetting } from '../read-settings.js';

export const logSettings = z.object({
  METERLINE_LOG_RETENTION_HOURS: wholeNumberSetting(1, 87_600)
    .default(168)
    .describe('How long the log keeps stored events for replay. Kafka: set on a new topic only.'),
  METERLINE_LOG_RETENTION_MB: wholeNumberSetting(1, 1_000_000_000)
    .default(10_240)
    .describe('The size past which the local log drops its oldest stored events early.'),
  METERLINE_LOG_SEGMENT_MB: wholeNumberSetting(1, 1024)
    .default(64)
    .describe('The size at which the local log or the spool starts a new file.'),
  METERLINE_LOG_SKIP_DAMAGED: switchSetting
    .default(false)
    .describe('Go on past damaged records of the local log or the spool, losing their events.'),
});
