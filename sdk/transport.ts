import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { type FieldProblem, MeterlineError, toMeterlineError } from './errors.js';
import type { Settings } from './options.js';

const GZIP_FROM_BYTES = 1024;
const LONGEST_BACKOFF_MS = 30_000;
/** A server that asks for more patience than this is treated as down. */
const LONGEST_RETRY_AFTER_MS = 300_000;
const RETRIED_STATUSES = new Set([408, 429, 500, 502, 503, 504]);

const compress = promisify(gzip);

export interface Call {
  readonly method: string;
  /** With its query string. */
  readonly path: string;
  readonly json?: string;
  readonly idempotencyKey?: string;
  /** Answers the body unparsed, for numbers that a float would change. */
  readonly asText?: boolean;
  readonly retries: number;
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

interface ErrorBody {
  readonly code?: string;
  readonly message?: string;
  readonly errors?: readonly FieldProblem[];
  readonly details?: Readonly<Record<string, unknown>>;
}

/** Resolves to the parsed JSON of a 2xx answer, or to its bytes if it is not JSON. */
export async function callServer(settings: Settings, call: Call): Promise<unknown> {
  const request = await prepare(settings, call);
  for (let failures = 0; ; failures++) {
    try {
      return await attempt(settings, call, request);
    } catch (cause) {
      call.signal?.throwIfAborted();
      const error = toMeterlineError(cause, 'unreachable', 'The server did not answer');
      if (failures >= call.retries || !isWorthRetrying(error)) throw error;
      const backoffMs = Math.min(settings.retryDelayMs * 2 ** failures, LONGEST_BACKOFF_MS);
      const waitMs = Math.max(backoffMs / 2, error.retryAfterMs ?? 0);
      await sleep(waitMs + (Math.random() * backoffMs) / 2, undefined, {
        signal: call.signal,
      }).catch(() => call.signal?.throwIfAborted());
    }
  }
}

function isWorthRetrying({ status, retryAfterMs = 0 }: MeterlineError): boolean {
  if (retryAfterMs > LONGEST_RETRY_AFTER_MS) return false;
  return status === undefined || RETRIED_STATUSES.has(status);
}

async function prepare(settings: Settings, call: Call): Promise<RequestInit> {
  const { method, json, idempotencyKey } = call;
  const isLarge = json !== undefined && json.length >= GZIP_FROM_BYTES;
  return {
    method,
    // Following a redirect would hand the key to wherever it points.
    redirect: 'manual',
    headers: {
      'x-api-key': settings.apiKey,
      ...(json !== undefined && { 'content-type': 'application/json' }),
      ...(isLarge && { 'content-encoding': 'gzip' }),
      ...(idempotencyKey !== undefined && { 'idempotency-key': idempotencyKey }),
    },
    body: isLarge ? await compress(json, { level: 1 }) : json,
  };
}

async function attempt(settings: Settings, call: Call, request: RequestInit): Promise<unknown> {
  call.signal?.throwIfAborted();
  const timeoutMs = call.timeoutMs ?? settings.timeoutMs;
  const ended = new AbortController();
  const cancel = (): void => ended.abort();
  const timer = setTimeout(() => ended.abort(new Error(`waited ${timeoutMs} ms`)), timeoutMs);
  call.signal?.addEventListener('abort', cancel);
  try {
    const response = await fetch(settings.url + call.path, { ...request, signal: ended.signal });
    if (!response.ok) throw await errorOf(response);
    if (response.status === 204) return undefined;
    if (call.asText) return await response.text();
    const isJson = response.headers.get('content-type')?.startsWith('application/json');
    return isJson ? await response.json() : new Uint8Array(await response.arrayBuffer());
  } finally {
    clearTimeout(timer);
    call.signal?.removeEventListener('abort', cancel);
  }
}

async function errorOf(response: Response): Promise<MeterlineError> {
  const { status, headers } = response;
  // A proxy's error page is not JSON.
  const body = (await response.json().catch(() => null)) as ErrorBody | null;
  return new MeterlineError(body?.code ?? 'bad_response', body?.message ?? `HTTP ${status}`, {
    status,
    problems: body?.errors,
    details: body?.details,
    retryAfterMs: readRetryAfter(headers.get('retry-after') ?? ''),
  });
}

function readRetryAfter(header: string): number | undefined {
  const waitMs = /^\d+(\.\d+)?$/.test(header)
    ? Number(header) * 1000
    : Date.parse(header) - Date.now();
  return waitMs >= 0 ? waitMs : undefined;
}
