import type { z } from 'zod';
import type { Subscriptions } from '../../../catalog/subscriptions/subscriptions.js';
import { ALL_TIME } from '../../../core/calendar/ranges.js';
import { notFound } from '../../../core/errors.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import {
  parseJsonBody,
  parseMaxAge,
  parseQuery,
  validateBody,
} from '../../../platform/http/request-input.js';
import {
  type RawRequest,
  type RawResponse,
  type Route,
  rawRoute,
} from '../../../platform/http/route.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { rangeOfRequest } from '../queries/usage-fields.js';
import type { StoredUsage } from '../read/stored-usage.js';
import type { Freshness } from '../usage-reader.js';
import { readArrivals } from './arrivals.js';
import { type EnrichDependencies, enrichEvents } from './enrich-events.js';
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
import { explainEvent } from './explain-event.js';
import { countEvents, eventKey, listEvents } from './list-events.js';
import { eventJson, eventListJson, withJson } from './present-event.js';

export interface EventRouteDependencies extends EnrichDependencies {
  readonly pipeline: Pipeline;
  readonly stored: StoredUsage;
  readonly subscriptions: Subscriptions;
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
      handle: (request) =>
        answer(
          listPage(dependencies, request, validateBody(listBody, parseJsonBody(request.body))),
        ),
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
        await dependencies.stored.awaitEvents(freshnessOf(request));
        return answer(arrivalsPage(dependencies, request.environmentId, query));
      },
    }),
  ];
}

async function listPage(
  dependencies: EventRouteDependencies,
  request: RawRequest,
  input: z.output<typeof listBody>,
): Promise<string> {
  const { clickhouse, clock } = dependencies.platform;
  const isAnyTime = input.event_id && !input.start_time && !input.end_time;
  const filter = {
    environmentId: request.environmentId,
    externalCustomerId: input.external_customer_id,
    eventName: input.event_name,
    eventId: input.event_id,
    source: input.source,
    range: isAnyTime ? undefined : rangeOfRequest(input, clock.now()),
    properties: input.property_filters,
  };
  const asOf = await dependencies.stored.awaitEvents(freshnessOf(request));
  const { events, hasMore } = await listEvents(clickhouse, filter, {
    sort: input.sort ?? 'timestamp',
    order: input.order ?? 'desc',
    limit: input.page_size || 50,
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
  const enriched = await enrichEvents(dependencies, request.environmentId, events);
  return withJson(page, 'events', eventListJson(enriched));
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
  // An acknowledged event that is still in the log must not be called unknown.
  await pipeline.catchUp();
  const { events, hasMore } = await listEvents(platform.clickhouse, filter, paging);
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
): Promise<string> {
  const { platform, pipeline } = dependencies;
  const filter = {
    environmentId,
    externalCustomerId: query.external_customer_id,
    eventName: query.event_name,
    range: { start: query.start_time ?? ALL_TIME.start, end: query.end_time ?? ALL_TIME.end },
  };
  const { events, cursor, hasMore } = await readArrivals(
    platform.clickhouse,
    pipeline,
    filter,
    query,
  );
  const enriched = await enrichEvents(dependencies, environmentId, events);
  return withJson({ next_cursor: cursor, has_more: hasMore }, 'events', eventListJson(enriched));
}

function freshnessOf({ queryString, headers }: RawRequest): Freshness {
  return { maxAgeSeconds: parseMaxAge(parseQuery(queryString).max_age, headers['x-max-live']) };
}

function readQuery<Value>(schema: z.ZodType<Value>, { queryString }: RawRequest): Value {
  return validateBody(schema, parseQuery(queryString));
}
