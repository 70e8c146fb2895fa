import { z } from 'zod';
import { AGGREGATION_TYPES, WINDOW_SIZES } from '../../core/meter-rule.js';
import {
  choiceField,
  decimalText,
  listField,
  nameField,
  positiveDecimalField,
} from '../../platform/http/fields.js';
import { chosenIdField, clearable, optionalName } from '../../platform/http/record-fields.js';
import {
  presentRecord,
  recordResponse,
  recordSearchSchema,
} from '../../platform/records/record.js';
import type { Meter } from './meter.js';

const RESETS = ['BILLING_PERIOD', 'NEVER'] as const;

const filterValue = z.union([z.string().max(1024), z.number(), z.boolean()]).transform(String);

export const meterFiltersField = z
  .array(z.object({ key: nameField, values: z.array(filterValue).min(1).max(1000) }))
  .max(50);

export const createMeterSchema = z.object({
  id: chosenIdField,
  name: nameField,
  event_name: nameField.transform((name) => name.trim()),
  aggregation: z.object({
    type: choiceField(AGGREGATION_TYPES, { AVERAGE: 'AVG' }),
    field: optionalName,
    expression: clearable(z.string()).describe('CEL, in place of `field`'),
    multiplier: clearable(positiveDecimalField),
    bucket_size: clearable(choiceField(WINDOW_SIZES)),
    group_by: optionalName,
  }),
  filters: meterFiltersField.nullish(),
  reset_usage: clearable(choiceField(RESETS, { periodic: 'BILLING_PERIOD', cumulative: 'NEVER' })),
});
export type MeterRequest = z.output<typeof createMeterSchema>;

export const updateMeterSchema = createMeterSchema.omit({ id: true }).partial();
export type MeterUpdate = z.output<typeof updateMeterSchema>;

export const meterSearchSchema = recordSearchSchema.extend({
  meter_ids: listField(nameField).optional(),
  event_name: nameField.optional(),
});

export const meterResponse = recordResponse
  .extend({
    name: z.string(),
    event_name: z.string(),
    aggregation: z.object({
      type: z.enum(AGGREGATION_TYPES),
      field: z.string().optional(),
      expression: z.string().optional(),
      multiplier: decimalText.optional(),
      bucket_size: z.enum(WINDOW_SIZES).optional(),
      group_by: z.string().optional(),
    }),
    filters: z.array(z.object({ key: z.string(), values: z.array(z.string()) })),
    reset_usage: z.enum(RESETS),
  })
  .meta({ id: 'Meter' });

export function presentMeter(meter: Meter): z.output<typeof meterResponse> {
  const { rule } = meter;
  return {
    ...presentRecord(meter),
    name: meter.name,
    event_name: rule.eventName,
    aggregation: {
      type: rule.aggregation,
      field: rule.field,
      expression: rule.expression,
      multiplier: rule.multiplier,
      bucket_size: rule.bucketSize,
      group_by: rule.groupBy,
    },
    // Not copied: one answer may show the same meter a thousand times.
    filters: rule.filters.map(({ key, values }) => ({ key, values: values as string[] })),
    reset_usage: rule.resetUsage,
  };
}
