import { z } from 'zod';
import { SECOND_MS } from '../core/clock.js';
import { ApiError } from '../core/errors.js';
import { newId } from '../core/ids.js';
import { formatTimestamp } from '../core/timestamp.js';
import {
  booleanField,
  formatOptionalTimestamp,
  listField,
  timestampText,
  wholeNumberField,
} from '../platform/http/fields.js';
import { pageFields, pageSchema, toPage } from '../platform/http/pagination.js';
import { type Route, readRoute, type WriteRequest, writeRoute } from '../platform/http/route.js';
import type { Platform } from '../platform/platform.js';
import { replayDeliveries } from './deliveries.js';
import type { DestinationGuard } from './destination-guard.js';
import {
  deleteEndpoint,
  getEndpoint,
  listEndpoints,
  listSubscribers,
  saveEndpoint,
  type WebhookEndpoint,
} from './endpoints.js';
import { newSecret } from './signature.js';

const MOST_ENDPOINTS = 50;
const DAY_SECONDS = 86_400;
const ALL = '/v1/webhook-endpoints';
const ONE = '/v1/webhook-endpoints/{id}';
/** Reading takes an admin key too, because a URL often holds a token. */
const SHARED = { tag: 'Webhooks', scope: 'admin' } as const;

const endpointSchema = z.object({
  id: z.string(),
  url: z.string(),
  description: z.string(),
  event_types: z.array(z.string()),
  enabled: z.boolean(),
  disabled_reason: z.enum(['manual', 'gone']).optional(),
  previous_secret_expires_at: timestampText.optional(),
  created_at: timestampText,
  updated_at: timestampText,
});
const endpointWithSecretSchema = endpointSchema.extend({ secret: z.string() });

const optionalFields = {
  description: z.string().max(1024).optional(),
  event_types: listField(
    z
      .string()
      .max(128)
      .regex(/^(?:\w+\.)*(?:\w+|\*)$/, 'must be an event type, or a prefix such as wallet.*'),
  ).optional(),
};

function urlField(guard: DestinationGuard): z.ZodType<string> {
  return z
    .string()
    .max(2048)
    .superRefine((text, context) => {
      const url = URL.canParse(text) ? new URL(text) : undefined;
      const isHttp = url?.protocol === 'http:' || url?.protocol === 'https:';
      const message = isHttp ? guard.refusalOfUrl(url) : 'must be an http or https URL';
      if (message !== undefined) context.addIssue({ code: 'custom', message });
    });
}

function present(endpoint: WebhookEndpoint): z.output<typeof endpointSchema> {
  return {
    id: endpoint.id,
    url: endpoint.url,
    description: endpoint.description,
    event_types: [...endpoint.eventTypes],
    enabled: endpoint.disabledReason === null,
    disabled_reason: endpoint.disabledReason ?? undefined,
    previous_secret_expires_at: formatOptionalTimestamp(endpoint.previousSecretExpiresAt),
    created_at: formatTimestamp(endpoint.createdAt),
    updated_at: formatTimestamp(endpoint.updatedAt),
  };
}

export function endpointRoutes(platform: Platform, guard: DestinationGuard): Route[] {
  return [
    createRoute(platform, guard),
    updateRoute(platform, guard),
    rotateSecretRoute(platform),
    ...plainRoutes(platform),
  ];
}

function createRoute({ clock }: Platform, guard: DestinationGuard): Route {
  return writeRoute({
    ...SHARED,
    method: 'POST',
    path: ALL,
    operationId: 'createWebhookEndpoint',
    summary: 'Add a webhook endpoint',
    description: 'The secret is shown here and when it is rotated, and never again.',
    body: z.object({ url: urlField(guard), ...optionalFields }),
    status: 201,
    response: endpointWithSecretSchema,
    async handle({ transaction, environmentId, body }) {
      if ((await listSubscribers(transaction, [environmentId])).length >= MOST_ENDPOINTS) {
        const message = `An environment can have at most ${MOST_ENDPOINTS} webhook endpoints`;
        throw new ApiError('invalid_operation', message);
      }
      const now = clock.now();
      const endpoint: WebhookEndpoint = {
        id: newId('whe'),
        environmentId,
        url: body.url,
        description: body.description ?? '',
        eventTypes: body.event_types ?? [],
        disabledReason: null,
        secret: newSecret(),
        previousSecret: null,
        previousSecretExpiresAt: null,
        createdAt: now,
        updatedAt: now,
      };
      await saveEndpoint(transaction, endpoint);
      return { ...present(endpoint), secret: endpoint.secret };
    },
  });
}

function updateRoute(platform: Platform, guard: DestinationGuard): Route {
  return writeRoute({
    ...SHARED,
    method: 'PATCH',
    path: ONE,
    aliases: [{ method: 'PUT', path: ONE }],
    operationId: 'updateWebhookEndpoint',
    summary: 'Change, disable or enable a webhook endpoint',
    description: 'Giving `url` or `enabled: true` makes its pending deliveries due at once.',
    body: z.object({
      url: urlField(guard).optional(),
      enabled: booleanField.optional(),
      ...optionalFields,
    }),
    response: endpointSchema,
    async handle(request) {
      const { transaction, environmentId, body } = request;
      const endpoint = await amend(platform, request, (stored) => ({
        url: body.url ?? stored.url,
        description: body.description ?? stored.description,
        eventTypes: body.event_types ?? stored.eventTypes,
        ...(body.enabled !== undefined && { disabledReason: body.enabled ? null : 'manual' }),
      }));
      if (body.enabled === true || body.url !== undefined) {
        const filter = { environmentId, endpointId: endpoint.id, statuses: ['pending'] } as const;
        await replayDeliveries(transaction, filter, endpoint.updatedAt);
        await platform.changes.publish(transaction, { topic: 'webhooks', environmentId });
      }
      return present(endpoint);
    },
  });
}

function rotateSecretRoute(platform: Platform): Route {
  return writeRoute({
    ...SHARED,
    method: 'POST',
    path: `${ONE}/rotate-secret`,
    operationId: 'rotateWebhookSecret',
    summary: "Replace an endpoint's secret",
    description: 'For `overlap_seconds`, messages are signed with the old secret as well.',
    body: z.object({ overlap_seconds: wholeNumberField(0, 30 * DAY_SECONDS).default(DAY_SECONDS) }),
    response: endpointWithSecretSchema,
    async handle(request) {
      const endpoint = await amend(platform, request, (stored) => ({
        secret: newSecret(),
        previousSecret: stored.secret,
        previousSecretExpiresAt: platform.clock.now() + request.body.overlap_seconds * SECOND_MS,
      }));
      return { ...present(endpoint), secret: endpoint.secret };
    },
  });
}

async function amend(
  { clock }: Platform,
  { transaction, environmentId, params }: WriteRequest<typeof ONE>,
  edit: (stored: WebhookEndpoint) => Partial<WebhookEndpoint>,
): Promise<WebhookEndpoint> {
  const stored = await getEndpoint(transaction, environmentId, params.id, 'FOR UPDATE');
  const endpoint = { ...stored, ...edit(stored), updatedAt: clock.now() };
  await saveEndpoint(transaction, endpoint);
  return endpoint;
}

function plainRoutes({ database }: Platform): Route[] {
  return [
    readRoute({
      ...SHARED,
      method: 'GET',
      path: ALL,
      operationId: 'listWebhookEndpoints',
      summary: 'List webhook endpoints',
      query: z.object(pageFields),
      response: pageSchema(endpointSchema),
      async handle({ environmentId, query }) {
        const endpoints = await listEndpoints(database, environmentId, query);
        const total = (await listSubscribers(database, [environmentId])).length;
        return toPage(endpoints.map(present), total, query);
      },
    }),
    readRoute({
      ...SHARED,
      method: 'GET',
      path: ONE,
      operationId: 'getWebhookEndpoint',
      summary: 'Get a webhook endpoint',
      response: endpointSchema,
      handle: async ({ environmentId, params }) =>
        present(await getEndpoint(database, environmentId, params.id)),
    }),
    writeRoute({
      ...SHARED,
      method: 'DELETE',
      path: ONE,
      operationId: 'deleteWebhookEndpoint',
      summary: 'Delete a webhook endpoint',
      status: 204,
      handle: ({ transaction, environmentId, params }) =>
        deleteEndpoint(transaction, environmentId, params.id),
    }),
  ];
}
