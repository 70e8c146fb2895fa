import { z } from 'zod';
import { mapYielding } from '../core/map-yielding.js';
import { formatTimestamp } from '../core/timestamp.js';
import {
  choiceField,
  listField,
  nameField,
  timestampField,
  timestampText,
} from '../platform/http/fields.js';
import { pageFields, pageSchema, toPage } from '../platform/http/pagination.js';
import { type Route, readRoute, writeRoute } from '../platform/http/route.js';
import type { Platform } from '../platform/platform.js';
import type { Transaction } from '../platform/postgres/database.js';
import { DELIVERY_STATUSES } from './attempt.js';
import {
  type Delivery,
  type DeliveryFilter,
  getDelivery,
  listDeliveries,
  replayDeliveries,
} from './deliveries.js';
import { getEndpoint } from './endpoints.js';

const deliverySchema = z.object({
  id: z.string(),
  endpoint_id: z.string(),
  message_id: z.string().describe('Sent as `webhook-id`, the same on every attempt'),
  event_type: z.string(),
  customer_id: z.string().optional(),
  sequence: z.int(),
  status: z.enum(DELIVERY_STATUSES),
  next_attempt_at: timestampText.optional(),
  attempts: z.array(
    z.object({
      at: timestampText,
      duration_ms: z.int(),
      status_code: z.int().optional(),
      detail: z.string().describe("The start of the answer's body, or why there was no answer"),
    }),
  ),
  payload: z.record(z.string(), z.unknown()),
  created_at: timestampText,
});

const filterFields = z.object({
  status: listField(choiceField(DELIVERY_STATUSES)).optional(),
  customer_id: nameField.optional(),
  message_id: nameField.optional(),
  event_type: nameField.optional(),
  start_time: timestampField.optional(),
  end_time: timestampField.optional(),
});

function toFilter(environmentId: string, fields: z.output<typeof filterFields>): DeliveryFilter {
  return {
    environmentId,
    statuses: fields.status,
    customerId: fields.customer_id,
    messageId: fields.message_id,
    eventType: fields.event_type,
    start: fields.start_time,
    end: fields.end_time,
  };
}

function present(delivery: Delivery): z.output<typeof deliverySchema> {
  const isPending = delivery.status === 'pending';
  return {
    id: delivery.id,
    endpoint_id: delivery.endpointId,
    message_id: delivery.messageId,
    event_type: delivery.eventType,
    customer_id: delivery.customerId || undefined,
    sequence: delivery.sequence,
    status: delivery.status,
    next_attempt_at: isPending ? formatTimestamp(delivery.nextAttemptAt) : undefined,
    attempts: delivery.attempts.map((attempt) => ({
      at: formatTimestamp(attempt.at),
      duration_ms: attempt.durationMs,
      status_code: attempt.statusCode,
      detail: attempt.detail,
    })),
    payload: JSON.parse(delivery.body),
    created_at: formatTimestamp(delivery.createdAt),
  };
}

export function deliveryLogRoutes({ database }: Platform): Route[] {
  const shared = { method: 'GET', tag: 'Webhooks', scope: 'read' } as const;
  return [
    readRoute({
      ...shared,
      path: '/v1/webhook-deliveries',
      operationId: 'listWebhookDeliveries',
      summary: 'List webhook deliveries with their attempts',
      query: filterFields.extend({ endpoint_id: nameField.optional(), ...pageFields }),
      response: pageSchema(deliverySchema),
      async handle({ environmentId, query }) {
        const filter = { ...toFilter(environmentId, query), endpointId: query.endpoint_id };
        const { deliveries, total } = await listDeliveries(database, filter, query);
        return toPage(await mapYielding(deliveries, present), total, query);
      },
    }),
    readRoute({
      ...shared,
      path: '/v1/webhook-deliveries/{id}',
      operationId: 'getWebhookDelivery',
      summary: 'Get a webhook delivery',
      response: deliverySchema,
      handle: async ({ environmentId, params }) =>
        present(await getDelivery(database, environmentId, params.id)),
    }),
  ];
}

export function replayRoutes({ clock, changes }: Platform): Route[] {
  const shared = { method: 'POST', tag: 'Webhooks', scope: 'admin' } as const;

  async function replay(
    transaction: Transaction,
    endpointId: string,
    filter: DeliveryFilter,
  ): Promise<number> {
    const { environmentId } = filter;
    await getEndpoint(transaction, environmentId, endpointId);
    await changes.publish(transaction, { topic: 'webhooks', environmentId });
    return replayDeliveries(transaction, { ...filter, endpointId }, clock.now());
  }

  return [
    writeRoute({
      ...shared,
      path: '/v1/webhook-deliveries/{id}/replay',
      operationId: 'replayWebhookDelivery',
      summary: 'Send one delivery again',
      response: deliverySchema,
      async handle({ transaction, environmentId, params: { id } }) {
        const { endpointId } = await getDelivery(transaction, environmentId, id);
        await replay(transaction, endpointId, { environmentId, id });
        return present(await getDelivery(transaction, environmentId, id));
      },
    }),
    writeRoute({
      ...shared,
      path: '/v1/webhook-endpoints/{id}/replay',
      operationId: 'replayWebhookEndpoint',
      summary: 'Send again what an endpoint has missed',
      description: 'Without `status`, this takes the failed and the pending deliveries.',
      body: filterFields,
      response: z.object({ replayed: z.int() }),
      async handle({ transaction, environmentId, params, body }) {
        const status = body.status ?? ['failed', 'pending'];
        const filter = toFilter(environmentId, { ...body, status });
        return { replayed: await replay(transaction, params.id, filter) };
      },
    }),
  ];
}
