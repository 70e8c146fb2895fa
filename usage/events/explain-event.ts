import { z } from 'zod';
import { formatTimestamp } from '../../core/timestamp.js';
import { decimalText, timestampText } from '../../platform/http/fields.js';
import type { Sql } from '../../platform/postgres/database.js';
import type { RatableSubscription } from '../../rater/ratable.js';
import { lineParts } from '../../rater/usage/line-parts.js';
import type { EnrichedEvent } from './enrich-events.js';

/** Tells an explanation which lines charge for an event. */
export interface SubscriptionSource {
  /** By customer id. Drafts are left out. */
  byCustomer(
    sql: Sql,
    environmentId: string,
    customerIds: readonly string[],
  ): Promise<Map<string, RatableSubscription[]>>;
}

const step = z.object({ status: z.enum(['found', 'not_found']) });
const FAILURE_POINTS = [
  'meter_lookup',
  'customer_lookup',
  'subscription_line_item_lookup',
] as const;

export const explanationResponse = z.object({
  status: z
    .enum(['processed', 'processing', 'failed'])
    .describe('`processed` once a meter counts the event for a customer who exists'),
  reason: z.string().optional().describe('Why the event adds to no charge'),
  processed_events: z.array(
    z.object({
      meter_id: z.string(),
      feature_id: z.string().optional(),
      customer_id: z.string().optional(),
      subscription_id: z.string().optional(),
      sub_line_item_id: z.string().optional(),
      price_id: z.string().optional(),
      qty_total: decimalText,
      processed_at: timestampText,
    }),
  ),
  debug_tracker: z.object({
    customer_lookup: step,
    meter_matching: step.extend({
      matched_meters: z.array(z.object({ meter_id: z.string(), event_name: z.string() })),
    }),
    subscription_line_item_lookup: step,
    failure_point: z.object({ failure_point_type: z.enum(FAILURE_POINTS) }).optional(),
  }),
});

/** What counted the event and which subscription lines charge for it, or why nothing does. */
export function explainEvent(
  event: EnrichedEvent,
  subscriptions: readonly RatableSubscription[],
): z.output<typeof explanationResponse> {
  const counted = event.meters.filter(({ outcome }) => outcome === 'counted');
  const instant = { start: event.timestamp, end: event.timestamp + 1 };
  const lines = subscriptions.flatMap((subscription) =>
    lineParts(subscription, instant).map(({ meterId, line, price }) => ({
      meter_id: meterId,
      subscription_id: subscription.id,
      sub_line_item_id: line.id,
      price_id: price.id,
    })),
  );
  const processed = counted.flatMap(({ meter, feature, quantity }) => {
    const own = lines.filter((line) => line.meter_id === meter.id);
    return (own.length > 0 ? own : [{ meter_id: meter.id }]).map((line) => ({
      ...line,
      feature_id: feature?.id,
      customer_id: event.customer?.id,
      qty_total: String(quantity),
      processed_at: formatTimestamp(event.receivedAt),
    }));
  });
  const isCharged = processed.some((entry) => 'subscription_id' in entry);
  const passed = [counted.length > 0, event.customer !== undefined, isCharged];
  const failure = FAILURE_POINTS[passed.indexOf(false)];
  const stepOf = (isFound: boolean): z.output<typeof step> => ({
    status: isFound ? 'found' : 'not_found',
  });
  const isWaiting = event.meters.some(({ outcome }) => outcome === 'backfilling');
  return {
    status: isWaiting ? 'processing' : passed[0] && passed[1] ? 'processed' : 'failed',
    reason: failure && reasonOf(event, failure),
    processed_events: processed,
    debug_tracker: {
      customer_lookup: stepOf(event.customer !== undefined),
      meter_matching: {
        ...stepOf(counted.length > 0),
        matched_meters: counted.map(({ meter }) => ({
          meter_id: meter.id,
          event_name: event.eventName,
        })),
      },
      subscription_line_item_lookup: stepOf(isCharged),
      failure_point: failure && { failure_point_type: failure },
    },
  };
}

function reasonOf(event: EnrichedEvent, failure: (typeof FAILURE_POINTS)[number]): string {
  if (event.voided !== undefined) return `Voided: ${event.voided.reason}`;
  if (failure === 'subscription_line_item_lookup') {
    return "No subscription charges for the event's meters at its timestamp";
  }
  if (failure === 'customer_lookup') {
    const id = JSON.stringify(event.externalCustomerId);
    return `No customer has the external id ${id} yet. The usage is theirs once one does`;
  }
  if (event.meters.length === 0) {
    const name = JSON.stringify(event.eventName);
    return `No meter has the event name ${name} yet. One created later will count the event`;
  }
  return [...new Set(event.meters.map(({ reason }) => reason))].join('; ');
}
