import { z } from 'zod';
import { EXPORT_FORMATS } from './formats.js';

export const exportSettings = z.object({
  METERLINE_EXPORT_TO: z
    .string()
    .optional()
    .describe('A folder, or s3://bucket/prefix, that gets the new usage every hour'),
  METERLINE_EXPORT_FORMAT: z
    .enum(EXPORT_FORMATS, { error: 'must be csv or jsonl' })
    .default('csv')
    .describe('csv or jsonl'),
});
