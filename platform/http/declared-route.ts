import type { Clock } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import type { Database } from '../postgres/database.js';
import { transactionWithWaits } from '../postgres/wait-outside.js';
import { answerBody } from './answer-body.js';
import { nameField } from './fields.js';
import { answerOnce } from './idempotency.js';
import { readJsonBody } from './json-body.js';
import { parseMaxAge, parseQuery, readInput } from './request-input.js';
import type { ApiRequest, RawRequest, RawResponse, ReadRoute, Route, WriteRoute } from './route.js';

const REPLAYED = { 'idempotent-replayed': 'true' };

/** A raw request with the key that made it, which only the platform sees. */
export interface Call extends RawRequest {
  readonly keyId: string;
  readonly secret: string;
}

export interface Handler {
  readonly headers: readonly string[];
  handle(call: Call): RawResponse | Promise<RawResponse>;
}

/** Gives a route what its declaration promises: validation, a transaction, idempotency. */
export function handlerFor(route: Route, database: Database, clock: Clock): Handler {
  switch (route.kind) {
    case 'raw':
      return { headers: route.headers ?? [], handle: route.handle };
    case 'read':
      return {
        headers: route.freshness ? ['x-max-live'] : [],
        handle: (call) => read(route, call),
      };
    case 'write':
      return {
        headers: ['idempotency-key'],
        handle: (call) => write(route, call, database, clock),
      };
  }
}

async function read(route: ReadRoute, call: Call): Promise<RawResponse> {
  const query = parseQuery(call.queryString);
  const maxAge = route.freshness
    ? parseMaxAge(query.max_age, call.headers['x-max-live'])
    : undefined;
  const request = await toRequest(route, call, query, await readJsonBody(call.body), maxAge);
  return { status: route.status ?? 200, body: await answerBody(await route.handle(request)) };
}

async function write(
  route: WriteRoute,
  call: Call,
  database: Database,
  clock: Clock,
): Promise<RawResponse> {
  const query = parseQuery(call.queryString);
  const body = await readJsonBody(call.body);
  const key = idempotencyKey(call, body);
  const request = await toRequest(route, call, query, body, undefined);
  const status = route.status ?? 200;
  const attempt = (): Promise<RawResponse> =>
    transactionWithWaits(database, async (transaction) => {
      const work = (): Promise<string | Buffer> =>
        route.handle({ ...request, transaction }).then(answerBody);
      if (key === undefined) return { status, body: await work() };
      const { answer, replayed } = await answerOnce(
        transaction,
        {
          environmentId: call.environmentId,
          operation: route.operationId,
          key,
          content: [call.params, query, { ...(body as object), idempotency_key: undefined }],
          secret: route.confidential ? call.secret : undefined,
          now: clock.now(),
        },
        work,
      );
      return { status, body: answer, headers: replayed ? REPLAYED : undefined };
    });
  return route.around?.(request, attempt) ?? attempt();
}

async function toRequest(
  route: Route,
  { environmentId, keyId, params, signal }: Call,
  query: unknown,
  body: unknown,
  maxAgeSeconds: number | undefined,
): Promise<ApiRequest> {
  const input = await readInput(route, query, body);
  return { environmentId, keyId, params, maxAgeSeconds, signal, ...input };
}

/** The field wins, since the application chooses it, while a library may add the header. */
function idempotencyKey(call: Call, body: unknown): string | undefined {
  const field = (body as { idempotency_key?: unknown }).idempotency_key ?? '';
  const given = field === '' ? call.headers['idempotency-key'] : field;
  if (given === undefined) return undefined;
  const { data, error } = nameField.safeParse(given);
  if (error === undefined) return data;
  const name = field === '' ? 'Idempotency-Key' : 'idempotency_key';
  throw invalidField(name, error.issues[0]?.message ?? 'is not valid');
}
