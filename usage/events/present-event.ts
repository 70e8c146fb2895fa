import { z } from 'zod';
import { mapYielding } from '../../core/map-yielding.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { decimalText, timestampText } from '../../platform/http/fields.js';
import { presentVoid, voidResponse } from '../voids/void-routes.js';
import { type EnrichedEvent, METER_OUTCOMES } from './enrich-events.js';

export const eventResponse = z
  .object({
    id: z.string(),
    event_name: z.string(),
    external_customer_id: z.string(),
    customer_id: z.string().optional().describe('Absent while no customer has the external id'),
    environment_id: z.string(),
    timestamp: timestampText,
    received_at: timestampText,
    source: z.string(),
    properties: z.record(z.string(), z.unknown()).describe('As sent, digit for digit'),
    voided: voidResponse.optional(),
    meters: z
      .array(
        z.object({
          meter_id: z.string(),
          name: z.string(),
          feature_id: z.string().optional(),
          outcome: z.enum(METER_OUTCOMES),
          quantity: decimalText.optional().describe("Before the meter's multiplier"),
          reason: z.string().optional(),
        }),
      )
      .describe("Each meter with the event's name"),
  })
  .meta({ id: 'StoredEvent' });

/** JSON text, since parsing the properties would round their numbers. */
export function eventJson(event: EnrichedEvent): string {
  const fields: Omit<z.output<typeof eventResponse>, 'properties'> = {
    id: event.eventId,
    event_name: event.eventName,
    external_customer_id: event.externalCustomerId,
    customer_id: event.customer?.id,
    environment_id: event.environmentId,
    timestamp: formatTimestamp(event.timestamp),
    received_at: formatTimestamp(event.receivedAt),
    source: event.source,
    voided: event.voided && presentVoid(event.voided),
    meters: event.meters.map(({ meter, feature, outcome, quantity, reason }) => ({
      meter_id: meter.id,
      name: meter.name,
      feature_id: feature?.id,
      outcome,
      quantity: quantity?.toString(),
      reason,
    })),
  };
  return withJson(fields, 'properties', event.properties || '{}');
}

export async function eventListJson(events: readonly EnrichedEvent[]): Promise<string> {
  return `[${(await mapYielding(events, eventJson)).join()}]`;
}

/** An object that is not empty, with one more member whose value is JSON text already. */
export function withJson(fields: object, name: string, json: string): string {
  return `${JSON.stringify(fields).slice(0, -1)},${JSON.stringify(name)}:${json}}`;
}
