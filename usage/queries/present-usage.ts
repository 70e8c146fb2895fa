import { z } from 'zod';
import { windowAt } from '../../core/calendar/windows.js';
import { UTC } from '../../core/calendar/zone.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';
import { AGGREGATION_TYPES } from '../../core/meter-rule.js';
import { formatTimestamp } from '../../core/timestamp.js';
import type { UsageResult } from '../../core/usage.js';
import { decimalText, timestampText } from '../../platform/http/fields.js';
import type { Backfill } from '../backfill/backfill-store.js';
import type { UsageQuestion } from '../read/layout.js';
import type { Dimension, GroupUsage } from '../read/scan-usage.js';
import { presentGroup } from './usage-fields.js';

const valueFields = { value: z.number(), value_decimal: decimalText };

const figuresResponse = z.object({
  ...valueFields,
  net_value_decimal: decimalText.describe('Before the floor at zero'),
  event_count: z.int(),
  results: z
    .array(
      z.object({
        ...valueFields,
        window_size: timestampText.describe('The start of the whole window'),
        start_time: timestampText,
        end_time: timestampText,
        event_count: z.int().optional(),
        group: z.string().optional(),
      }),
    )
    .optional()
    .describe('The windows that hold events or, without a window size, the buckets'),
});

export const backfillResponse = z.object({
  status: z.enum(['waiting', 'running', 'complete']),
  events_total: z.int().optional().describe('Events of its name that are older than the meter'),
  events_read: z.int(),
  events_counted: z.int(),
});

export const usageResponse = figuresResponse.extend({
  event_name: z.string(),
  type: z.enum(AGGREGATION_TYPES),
  start_time: timestampText,
  end_time: timestampText,
  groups: z
    .array(
      figuresResponse.extend({
        source: z.string().optional(),
        properties: z.record(z.string(), z.string()),
      }),
    )
    .optional(),
  as_of: timestampText,
  complete: z.boolean().describe('False while the meter is still counting older events'),
  backfill: backfillResponse.optional(),
});

export interface QueryAnswer {
  readonly whole: UsageResult;
  readonly groups: readonly GroupUsage[];
  readonly asOf: Instant;
}

export function presentUsage(
  question: UsageQuestion,
  dimensions: readonly Dimension[],
  { whole, groups, asOf }: QueryAnswer,
): z.output<typeof usageResponse> {
  return {
    event_name: question.rule.eventName,
    type: question.rule.aggregation,
    ...presentRange(question.range),
    ...presentFigures(question, whole),
    groups:
      dimensions.length === 0
        ? undefined
        : groups.map((group) => ({
            ...presentGroup(dimensions, group.values),
            ...presentFigures(question, group),
          })),
    as_of: formatTimestamp(asOf),
    complete: whole.complete,
  };
}

export function presentBackfill(backfill: Backfill | undefined): z.output<typeof backfillResponse> {
  if (backfill === undefined) return { status: 'waiting', events_read: 0, events_counted: 0 };
  return {
    status: backfill.completed ? 'complete' : 'running',
    events_total: backfill.eventsTotal,
    events_read: backfill.eventsRead,
    events_counted: backfill.eventsCounted,
  };
}

export function presentRange({ start, end }: TimeRange): { start_time: string; end_time: string } {
  return { start_time: formatTimestamp(start), end_time: formatTimestamp(end) };
}

/** Where the window or bucket would start if the range did not cut it. */
export function wholeWindowStart(question: UsageQuestion, { start }: TimeRange): string {
  const { rule, windowSize, timeZone: zone = UTC, monthAnchor } = question;
  const size = windowSize ?? rule.bucketSize;
  return formatTimestamp(size ? windowAt({ size, zone, monthAnchor }, start).start : start);
}

function presentFigures(
  question: UsageQuestion,
  result: UsageResult,
): z.output<typeof figuresResponse> {
  const { rule, windowSize } = question;
  const parts = windowSize ? result.windows : rule.bucketSize && result.buckets;
  return {
    ...presentValue(result.quantity),
    net_value_decimal: result.netQuantity.toString(),
    event_count: result.eventCount,
    results: parts?.map((part) => ({
      window_size: wholeWindowStart(question, part),
      ...presentRange(part),
      ...presentValue(part.quantity),
      ...('group' in part
        ? { group: rule.groupBy && part.group }
        : { event_count: part.eventCount }),
    })),
  };
}

function presentValue(quantity: Decimal): { value: number; value_decimal: string } {
  return { value: quantity.toNumber(), value_decimal: quantity.toString() };
}
