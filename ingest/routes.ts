import type { z } from 'zod';
import type { Clock, Instant } from '../core/clock.js';
import { invalidField, invalidFields } from '../core/errors.js';
import { newId } from '../core/ids.js';
import { runYielding } from '../core/yielding.js';
import { booleanField } from '../platform/http/fields.js';
import { type RawRequest, type RawResponse, type Route, rawRoute } from '../platform/http/route.js';
import {
  type ParsedBody,
  parseBulkEvents,
  parseBulkIfQuick,
  parseBulkYielding,
  parseSingleEvent,
} from './body-parser.js';
import { translateInSlices } from './cloud-event-slices.js';
import { CLOUD_EVENT_HEADERS, inCloudEventWords, isCloudEvents } from './cloud-events.js';
import type { Gateway } from './gateway.js';
import { type KeyedRequest, KeyedRequests } from './keyed-requests.js';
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

  function ingestSingle(request: RawRequest): Promise<RawResponse> {
    gateway.refuseWhenFull();
    const now = clock.now();
    let parsed = parseSingleEvent(request.body, now, newEventId);
    const makeId = admit(request, parsed, false);
    if (makeId !== undefined) parsed = parseSingleEvent(request.body, now, makeId);
    return accept(request, parsed, now, answerSingle);
  }

  function ingestBulk(request: RawRequest): Promise<RawResponse> {
    const allowRejects = isPartial(request.queryString);
    gateway.refuseWhenFull();
    const now = clock.now();
    let parsed = parseBulkIfQuick(request.body, now, newEventId);
    if (parsed === undefined) {
      return ingestYielding({ ...request, body: Buffer.from(request.body) }, now, allowRejects);
    }
    const makeId = admit(request, parsed, allowRejects);
    if (makeId !== undefined) parsed = parseBulkEvents(request.body, now, makeId);
    return accept(request, parsed, now, answerBulk);
  }

  async function ingestYielding(
    request: RawRequest,
    now: Instant,
    allowRejects: boolean,
  ): Promise<RawResponse> {
    let parsed = await parseBulkYielding(request.body, now, newEventId);
    const makeId = admit(request, parsed, allowRejects);
    if (makeId !== undefined) parsed = await parseBulkYielding(request.body, now, makeId);
    return accept(request, parsed, now, answerBulk);
  }

  /**
   * Refuses bad events, and a key that was used for others. The key may stand after the events in
   * the body, so this answers how to make their ids again if it decides them.
   */
  function admit(
    { environmentId, headers, body }: RawRequest,
    parsed: ParsedBody,
    allowRejects: boolean,
  ): KeyedRequest['makeId'] | undefined {
    if (parsed.rejected.length > 0 && !allowRejects) {
      throw invalidFields(parsed.rejected.flatMap(({ problems }) => problems));
    }
    const key = headers[KEY_HEADER] || parsed.idempotencyKey;
    if (key === undefined) return undefined;
    const keyed = keyedRequests.open(environmentId, key, body);
    keyed.bind();
    return parsed.ids.length > 0 ? keyed.makeId : undefined;
  }

  function accept(
    { environmentId }: RawRequest,
    parsed: ParsedBody,
    now: Instant,
    answer: (parsed: ParsedBody) => string,
  ): Promise<RawResponse> {
    const response = { status: 202, body: answer(parsed) };
    return gateway.accept(environmentId, parsed.events, now).then(() => response);
  }

  async function ingestCloudEvents(request: RawRequest): Promise<RawResponse> {
    gateway.refuseWhenFull();
    const { isBatch, body } = await runYielding(translateInSlices(request));
    try {
      return await (isBatch ? ingestBulk : ingestSingle)({ ...request, body });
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
        isCloudEvents(request) ? ingestCloudEvents(request) : ingestSingle(request),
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
        isCloudEvents(request) ? ingestCloudEvents(request) : ingestBulk(request),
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
