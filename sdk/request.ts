import { randomUUID } from 'node:crypto';
import { toExactJson } from './exact-json.js';
import type { Settings } from './options.js';
import { callServer } from './transport.js';

export interface CallOptions {
  /** A repeat with the same key returns the first result. Default: a new one for each call. */
  readonly idempotencyKey?: string;
  readonly retries?: number;
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

export interface RequestInput extends CallOptions {
  readonly params?: object;
  readonly query?: object;
  readonly body?: unknown;
}

/** Calls `route`, written as `GET /v1/customers/{id}`. */
export async function request(
  settings: Settings,
  route: string,
  input: RequestInput,
): Promise<unknown> {
  const [method = '', template = ''] = route.split(' ');
  if (!template.startsWith('/')) {
    throw new TypeError('Meterline: write a route as "GET /v1/customers/{id}"');
  }
  const hasOwnKey = (input.body as { idempotency_key?: unknown } | undefined)?.idempotency_key;
  const needsKey = method !== 'GET' && !hasOwnKey;
  return callServer(settings, {
    method,
    path: fillPath(template, input.params ?? {}) + queryString(input.query ?? {}),
    json: input.body === undefined ? undefined : toExactJson(input.body),
    idempotencyKey: input.idempotencyKey ?? (needsKey ? randomUUID() : undefined),
    retries: input.retries ?? settings.retries,
    timeoutMs: input.timeoutMs,
    signal: input.signal,
  });
}

function fillPath(template: string, params: object): string {
  return template.replace(/\{(\w+)\}/g, (_whole, name: string) => {
    const value = String((params as Record<string, unknown>)[name] ?? '');
    // A URL drops such a segment, and the call would reach another route.
    if (/^\.{0,2}$/.test(value)) throw new TypeError(`Meterline: params.${name} must be an id`);
    return encodeURIComponent(value);
  });
}

export function queryString(query: object): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    [value]
      .flat()
      .filter((item) => item !== undefined && item !== null)
      .map((item): [string, string] => [
        name,
        item instanceof Date ? item.toISOString() : String(item),
      ]),
  );
  return pairs.length === 0 ? '' : `?${new URLSearchParams(pairs)}`;
}
