import type { z } from 'zod';
import type { Customers } from '../../aggregator/partitions.js';
import type { Pipeline } from '../../aggregator/pipeline.js';
import { ALL_TIME } from '../../core/calendar/ranges.js';
import { notFound } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import type { Caller } from '../../platform/clickhouse/clickhouse.js';
import { readJsonBody } from '../../platform/http/json-body.js';
import {
  parseMaxAge,
  parseQuery,
  readBody,
  validateBody,
} from '../../platform/http/request-input.js';
import {
  type RawRequest,
  type RawResponse,
  type Route,
  rawRoute,
} from '../../platform/http/route.js';
import { platformFor } from '../../platform/platform.js';
import { rangeOfRequest } from '../queries/usage-fields.js';
import type { StoredUsage } from '../read/stored-usage.js';
import type { Freshness } from '../usage-reader.js';
import { readArrivals } from './arrivals.js';
import { type EnrichDependencies, enrichEvents, mostEventsInPage } from './enrich-events.js';
import {
  arrivalsQuery,
  arrivalsResponse,
  listBody,
  listQuery,
  listResponse,
  lookupByQuery,
  lookupQuery,
  lookupResponse,
} from './event-schemas.js';
import { explainEvent, type SubscriptionSource } from './explain-event.js';
import { countEvents, eventKey, listEvents } from './list-events.js';
import { eventJson, eventListJson, withJson } from './present-event.js';

export interface EventRouteDependencies extends EnrichDependencies {
  readonly pipeline: Pipeline;
  readonly stored: StoredUsage;
  readonly subscriptions: SubscriptionSource;
}

/** They write their own JSON, so that an event's properties keep every digit. */
export function eventRoutes(dependencies: EventRouteDependencies): Route[] {
  const shared = {
    tag: 'Events',
    scope: 'read',
    freshness: true,
    headers: ['x-max-live'],
  } as const;
  const list = { ...shared, summary: 'List events', response: listResponse };
  const lookup = {
    ...shared,
    method: 'GET',
    summary: 'See what counted an event, or why nothing did',
    response: lookupResponse,
  } as const;
  const answer = async (body: Promise<string>): Promise<RawResponse> => ({
    status: 200,
    body: await body,
  });
  return [
    rawRoute({
      ...list,
      method: 'POST',
      path: '/v1/events/query',
      operationId: 'listRawEvents',
      body: listBody,
      async handle(request) {
        const body = await readBody(listBody, await readJsonBody(request.body));
        return answer(listPage(dependencies, request, body));
      },
    }),
    rawRoute({
      ...list,
      method: 'GET',
      path: '/v1/events',
      operationId: 'listEvents',
      query: listQuery,
      handle: (request) => answer(listPage(dependencies, request, readQuery(listQuery, request))),
    }),
    rawRoute({
      ...lookup,
      path: '/v1/events/lookup',
      operationId: 'lookUpEvent',
      query: lookupByQuery,
      handle: (request) => answer(lookUp(dependencies, request, readQuery(lookupByQuery, request))),
    }),
    rawRoute({
      ...lookup,
      path: '/v1/events/{id}',
      operationId: 'getEvent',
      query: lookupQuery,
      handle(request) {
        const given = { ...parseQuery(request.queryString), id: request.params.id };
        return answer(lookUp(dependencies, request, validateBody(lookupByQuery, given)));
      },
    }),
    rawRoute({
      ...shared,
      method: 'GET',
      path: '/v1/events/arrivals',
      operationId: 'listEventArrivals',
      summary: 'Read each event once, with its customer and meters, as events arrive',
      query: arrivalsQuery,
      response: arrivalsResponse,
      async handle(request) {
        const query = readQuery(arrivalsQuery, request);
        await dependencies.stored.awaitEvents(customersIn(query), freshnessOf(request));
        return answer(arrivalsPage(dependencies, request.environmentId, query, request.signal));
      },
    }),
  ];
}

async function listPage(
  dependencies: EventRouteDependencies,
  request: RawRequest,
  input: z.output<typeof listBody>,
): Promise<string> {
  const { platform, pipeline, catalog } = dependencies;
  const { environmentId, signal } = request;
  const { clickhouse, clock } = platformFor(platform, callerOf(request, input));
  const isAnyTime = input.event_id && !input.start_time && !input.end_time;
  const filter = {
    environmentId,
    externalCustomerId: input.external_customer_id,
    eventName: input.event_name,
    eventId: input.event_id,
    source: input.source,
    range: isAnyTime ? undefined : rangeOfRequest(input, clock.now()),
    properties: input.property_filters,
  };
  const asOf = await dependencies.stored.awaitEvents(customersIn(input), freshnessOf(request));
  const { events, hasMore } = await listEvents(clickhouse, filter, {
    sort: input.sort ?? 'timestamp',
    order: input.order ?? 'desc',
    limit: Math.min(input.page_size || 50, await mostEventsInPage(catalog, environmentId)),
    offset: input.offset,
    afterKey: input.iter_last_key,
    beforeKey: input.iter_first_key,
  });
  const [first, last] = [events[0], events.at(-1)];
  const page: Omit<z.output<typeof listResponse>, 'events'> = {
    has_more: hasMore,
    total_count: await countEvents(clickhouse, filter),
    offset: input.offset,
    iter_first_key: first && eventKey(first),
    iter_last_key: last && eventKey(last),
    as_of: formatTimestamp(asOf),
  };
  await pipeline.rowCounts.assertWhole();
  const enriched = await enrichEvents(dependencies, environmentId, events, signal);
  return withJson(page, 'events', await eventListJson(enriched));
}

/** Of several events with the id, it explains the latest. */
async function lookUp(
  dependencies: EventRouteDependencies,
  request: RawRequest,
  input: z.output<typeof lookupByQuery>,
): Promise<string> {
  const { platform, pipeline, stored, subscriptions } = dependencies;
  const { environmentId } = request;
  const filter = {
    environmentId,
    eventId: input.id,
    externalCustomerId: input.external_customer_id,
    eventName: input.event_name,
  };
  const paging = { sort: 'timestamp', order: 'desc', limit: 1, offset: 0 } as const;
  // An acknowledged event that is still in the log must not be called unknown. One that is stored
  // is explained even while the partition of some other customer lags.
  const lag = await pipeline.catchUp(customersIn(input)).then(
    () => undefined,
    (error: unknown) => error,
  );
  const { events, hasMore } = await listEvents(
    platformFor(platform, callerOf(request, input)).clickhouse,
    filter,
    paging,
  );
  await pipeline.rowCounts.assertWhole();
  if (lag !== undefined && (events.length === 0 || input.external_customer_id)) throw lag;
  let [event] = await enrichEvents(dependencies, environmentId, events);
  if (event !== undefined && freshnessOf(request).maxAgeSeconds === 0) {
    await stored.awaitBackfills(event.meters.map(({ meter }) => meter.rule));
    [event] = await enrichEvents(dependencies, environmentId, events);
  }
  if (event === undefined) throw notFound('event', input.id);
  const customerIds = event.customer === undefined ? [] : [event.customer.id];
  const own = await subscriptions.byCustomer(platform.database, environmentId, customerIds);
  const explanation = explainEvent(event, [...own.values()].flat());
  return withJson({ ...explanation, has_other_matches: hasMore }, 'event', eventJson(event));
}

export async function arrivalsPage(
  dependencies: EventRouteDependencies,
  environmentId: string,
  query: z.output<typeof arrivalsQuery>,
  signal?: AbortSignal,
): Promise<string> {
  const { platform, pipeline, catalog } = dependencies;
  const limit = Math.min(query.limit, await mostEventsInPage(catalog, environmentId));
  const filter = {
    environmentId,
    externalCustomerId: query.external_customer_id,
    eventName: query.event_name,
    range: { start: query.start_time ?? ALL_TIME.start, end: query.end_time ?? ALL_TIME.end },
  };
  const { events, cursor, hasMore } = await readArrivals(
    platformFor(platform, callerOf({ environmentId, signal }, query)).clickhouse,
    pipeline,
    filter,
    { cursor: query.cursor, limit },
  );
  await pipeline.rowCounts.assertWhole();
  const enriched = await enrichEvents(dependencies, environmentId, events, signal);
  return withJson(
    { next_cursor: cursor, has_more: hasMore },
    'events',
    await eventListJson(enriched),
  );
}

function customersIn(input: { readonly external_customer_id?: string | null }): Customers {
  return input.external_customer_id ? [input.external_customer_id] : 'all';
}

function callerOf(
  { environmentId, signal }: Omit<Caller, 'lane'>,
  input: { readonly external_customer_id?: string | null },
): Caller {
  return { lane: input.external_customer_id ? 'short' : 'long', environmentId, signal };
}

function freshnessOf({ queryString, headers }: RawRequest): Freshness {
  return { maxAgeSeconds: parseMaxAge(parseQuery(queryString).max_age, headers['x-max-live']) };
}

function readQuery<Value>(schema: z.ZodType<Value>, { queryString }: RawRequest): Value {
  return validateBody(schema, parseQuery(queryString));
}
