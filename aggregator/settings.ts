import { z } from 'zod';
import { wholeNumberSetting } from '../platform/read-settings.js';

export const pipelineSettings = z.object({
  METERLINE_DEDUP_WINDOW_DAYS: wholeNumberSetting(1, 3650)
    .default(35)
    .describe('For how long after its arrival a second copy of an event is a duplicate'),
  METERLINE_DEDUP_MEMORY_MB: wholeNumberSetting(16, 1_048_576)
    .default(768)
    .describe('Duplicate filters of one process, in MiB. Past it they ask ClickHouse more often'),
  METERLINE_BATCH_INTERVAL_MS: wholeNumberSetting(10, 60_000)
    .default(250)
    .describe(
      "The time between a partition's inserts while it keeps up. Several busy partitions stretch it, up to four times",
    ),
});

export type PipelineSettings = z.output<typeof pipelineSettings>;
