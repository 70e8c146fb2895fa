import { z } from 'zod';
import { featureResponse } from '../../../catalog/features/schemas.js';
import { meterResponse } from '../../../catalog/meters/schemas.js';
import { AGGREGATION_TYPES, WINDOW_SIZES } from '../../../core/meter-rule.js';
import { decimalText, listField, nameField, timestampText } from '../../../platform/http/fields.js';
import { unsupportedField } from '../../../platform/http/record-fields.js';
import {
  customerFields,
  filtersField,
  groupByField,
  rangeFields,
  windowFields,
} from '../../../usage/queries/usage-fields.js';

export const analyticsBody = z.object({
  ...customerFields,
  ...rangeFields,
  ...windowFields,
  feature_ids: listField(nameField).nullish(),
  sources: listField(nameField).nullish(),
  property_filters: filtersField,
  group_by: groupByField,
  expand: listField(nameField).nullish().describe('`feature`, `meter`'),
  include_children: unsupportedField('ask for each customer'),
});
export type AnalyticsRequest = z.output<typeof analyticsBody>;

const costFields = { subtotal: decimalText, total_discount: decimalText, total_cost: decimalText };

export const analyticsItem = z.object({
  ...costFields,
  name: z.string(),
  event_name: z.string(),
  aggregation_type: z.enum(AGGREGATION_TYPES),
  meter_id: z.string(),
  feature_id: z.string().optional(),
  price_id: z.string().optional(),
  subscription_id: z.string().optional(),
  sub_line_item_id: z.string().optional(),
  unit: z.string().optional(),
  unit_plural: z.string().optional(),
  currency: z.string().optional(),
  source: z.string().optional(),
  properties: z.record(z.string(), z.string()),
  total_usage: decimalText,
  event_count: z.int(),
  window_size: z.enum(WINDOW_SIZES).optional(),
  points: z.array(
    z.object({
      timestamp: timestampText,
      usage: decimalText,
      cost: decimalText,
      event_count: z.int(),
    }),
  ),
  meter: meterResponse.optional(),
  feature: featureResponse.optional(),
});

export const analyticsResponse = z.object({
  ...costFields,
  currency: z.string().optional().describe('Totals are of the items in this currency'),
  items: z.array(analyticsItem),
  start_time: timestampText,
  end_time: timestampText,
  as_of: timestampText,
  complete: z.boolean(),
});
