import type { z } from 'zod';
import type { Clock } from '../core/clock.js';
import { invalidField, invalidFields } from '../core/errors.js';
import { newId } from '../core/ids.js';
import { booleanField } from '../platform/http/fields.js';
import { type RawRequest, type RawResponse, type Route, rawRoute } from '../platform/http/route.js';
import {
  type BodyParser,
  type ParsedBody,
  parseBulkEvents,
  parseSingleEvent,
} from './body-parser.js';
import {
  CLOUD_EVENT_HEADERS,
  inCloudEventWords,
  isCloudEvents,
  translateCloudEvents,
} from './cloud-events.js';
import type { Gateway } from './gateway.js';
import { KeyedRequests } from './keyed-requests.js';
import {
  bulkAnswer,
  bulkBody,
  bulkQuery,
  cloudEventsBody,
  eventAnswer,
  eventBody,
} from './schemas.js';

const KEY_HEADER = 'idempotency-key';
const newEventId = (): string => newId('event');

export function ingestRoutes(gateway: Gateway, clock: Clock): Route[] {
  const keyedRequests = new KeyedRequests();

  function ingest(
    { environmentId, headers, body }: RawRequest,
    parse: BodyParser,
    allowRejects: boolean,
    answer: (parsed: ParsedBody) => string,
  ): Promise<RawResponse> {
    gateway.refuseWhenFull();
    const now = clock.now();
    let parsed = parse(body, now, newEventId);
    if (parsed.rejected.length > 0 && !allowRejects) {
      throw invalidFields(parsed.rejected.flatMap(({ problems }) => problems));
    }
    const key = headers[KEY_HEADER] || parsed.idempotencyKey;
    if (key !== undefined) {
      const keyed = keyedRequests.open(environmentId, key, body);
      keyed.claim();
      // The key may stand after the events in the body, so their ids are made again.
      if (parsed.ids.length > 0) parsed = parse(body, now, keyed.makeId);
    }
    const response = { status: 202, body: answer(parsed) };
    return gateway.accept(environmentId, parsed.events, now).then(() => response);
  }

  function ingestCloudEvents(request: RawRequest): Promise<RawResponse> {
    const { isBatch, body } = translateCloudEvents(request);
    try {
      return isBatch
        ? ingest({ ...request, body }, parseBulkEvents, isPartial(request.queryString), answerBulk)
        : ingest({ ...request, body }, parseSingleEvent, false, answerSingle);
    } catch (error) {
      throw inCloudEventWords(error);
    }
  }

  return [
    rawRoute({
      method: 'POST',
      path: '/v1/events',
      operationId: 'ingestEvent',
      summary: 'Send one usage event',
      description: 'A 202 means that the event is durable. A duplicate also gets 202.',
      tag: 'Events',
      scope: 'ingest',
      headers: [KEY_HEADER, 'content-type'],
      body: eventBody,
      status: 202,
      response: eventAnswer,
      handle: (request) =>
        isCloudEvents(request)
          ? ingestCloudEvents(request)
          : ingest(request, parseSingleEvent, false, answerSingle),
    }),
    rawRoute({
      method: 'POST',
      path: '/v1/events/bulk',
      operationId: 'ingestEventsBulk',
      summary: 'Send up to 1,000 usage events',
      description: 'One invalid event refuses the whole request, unless `partial` is set.',
      tag: 'Events',
      scope: 'ingest',
      headers: [KEY_HEADER, 'content-type'],
      query: bulkQuery,
      body: bulkBody,
      status: 202,
      response: bulkAnswer,
      handle: (request) =>
        isCloudEvents(request)
          ? ingestCloudEvents(request)
          : ingest(request, parseBulkEvents, isPartial(request.queryString), answerBulk),
    }),
    rawRoute({
      method: 'POST',
      path: '/v1/cloudevents',
      operationId: 'ingestCloudEvents',
      summary: 'Send CloudEvents: one in structured or binary mode, or a batch',
      description:
        'The two other routes take the structured mode and batches too, by content type.',
      tag: 'Events',
      scope: 'ingest',
      headers: CLOUD_EVENT_HEADERS,
      query: bulkQuery,
      body: cloudEventsBody,
      status: 202,
      response: eventAnswer.or(bulkAnswer),
      handle: ingestCloudEvents,
    }),
  ];
}

function answerSingle({ ids }: ParsedBody): string {
  return `{"message":"Event accepted for processing","event_id":${JSON.stringify(ids[0])}}`;
}

function answerBulk({ events, rejected, ids }: ParsedBody): string {
  const answer: z.input<typeof bulkAnswer> = {
    message: 'Events accepted for processing',
    accepted: events.count,
    rejected: rejected.map(({ index, problems }) => ({ index, errors: [...problems] })),
    generated_ids: ids.flatMap((id, index) => (id === undefined ? [] : { index, event_id: id })),
  };
  return JSON.stringify(answer);
}

function isPartial(queryString: string): boolean {
  if (queryString === '') return false;
  const partial = booleanField.safeParse(new URLSearchParams(queryString).get('partial') ?? false);
  if (!partial.success) throw invalidField('partial', 'must be true or false');
  return partial.data;
}
