import { setMaxListeners } from 'node:events';
import type { ByteWriter } from '../../core/byte-writer.js';
import { ApiError } from '../../core/errors.js';
import type { ApiKey } from '../keys/api-key.js';
import type { RequestSpan, Tracing } from '../telemetry/tracing.js';
import { borrowBodyBuffer, returnBodyBuffer } from './body-buffers.js';
import { type ByteBudget, bodyTooLarge, MAX_BODY_BYTES } from './body-limits.js';
import { type Decoder, decoderFor } from './content-encoding.js';
import type { Call } from './declared-route.js';
import { errorResponse, toApiError } from './error-response.js';
import type { Operation } from './operations.js';
import type { RawResponse } from './route.js';
import type { Match } from './router.js';
import type { BodyReader, Exchange } from './transports/transport.js';

const NO_BYTES = Buffer.alloc(0);
const NO_HEADERS = Object.freeze({});
/** The status under which nginx, too, counts a request that its client gave up. */
const CLIENT_GONE = 499;
const READ_SECONDS = 120;
const TOO_SLOW = `The query took more than ${READ_SECONDS} seconds. Narrow it, or try again`;
const BEARER = /^bearer +/i;
/** What a request costs to keep besides its body, so that small ones are bounded too. */
const REQUEST_OVERHEAD_BYTES = 2048;

/** What the requests of one server share. */
export interface ServerState {
  readonly budget: ByteBudget;
  readonly tracing: Tracing;
  findKey(secret: string): ApiKey | undefined;
  /** Absent when the key has no rate limit. Rejects when the key is over it. */
  admit(key: ApiKey): Promise<void> | undefined;
  reportFailure(operation: string, error: ApiError): void;
  inFlight: number;
  draining: boolean;
}

/**
 * One request from its headers to its answer. This is the hot path: the one object is the body's
 * reader and the handler's input, and no promise is made unless the handler makes one.
 */
export class ServedRequest implements Call, BodyReader {
  environmentId = '';
  keyId = '';
  secret = '';
  queryString = '';
  headers: Call['headers'] = NO_HEADERS;
  body: Buffer = NO_BYTES;
  readonly params: Call['params'];
  readonly #server: ServerState;
  readonly #exchange: Exchange;
  readonly #operation: Operation;
  readonly #startedAt = performance.now();
  #stage: 'reading' | 'handling' | 'over' = 'reading';
  #span: RequestSpan | undefined;
  #key: ApiKey | undefined;
  #decode: Decoder | undefined;
  #gathered: ByteWriter | undefined;
  #receivedBytes = 0;
  #countedBytes = 0;
  #ending: AbortController | undefined;
  #deadline: NodeJS.Timeout | undefined;

  constructor(server: ServerState, exchange: Exchange, { target, params }: Match<Operation>) {
    this.#server = server;
    this.#exchange = exchange;
    this.#operation = target;
    this.params = params;
  }

  get signal(): AbortSignal {
    if (this.#ending === undefined) {
      const ending = new AbortController();
      const end = (message: string): void =>
        ending.abort(new ApiError('service_unavailable', message));
      // Each of a request's queries listens while it waits or runs.
      setMaxListeners(0, ending.signal);
      this.#ending = ending;
      this.#deadline = setTimeout(end, READ_SECONDS * 1000, TOO_SLOW);
      this.#exchange.onHangUp(() => end('The client has gone'));
    }
    return this.#ending.signal;
  }

  start(): void {
    this.#server.inFlight += 1;
    try {
      if (this.#server.draining) throw new ApiError('service_unavailable', 'Shutting down');
      if (this.#operation.scope === undefined) this.#handle();
      else this.#receive();
    } catch (error) {
      this.#fail(error);
    }
  }

  onChunk(chunk: Buffer, isLast: boolean): void {
    if (this.#stage !== 'reading') return;
    try {
      this.#receivedBytes += chunk.length;
      if (this.#receivedBytes > MAX_BODY_BYTES) throw bodyTooLarge();
      this.#countBytes(chunk.length);
      if (!isLast) this.#gathered ??= borrowBodyBuffer();
      this.#gathered?.append(chunk);
      if (!isLast) return;
      const sent = this.#gathered?.written() ?? chunk;
      this.#takeBody(this.#decode?.(sent, (bytes) => this.#countBytes(bytes)) ?? sent);
      this.#returnBuffer();
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Work that has begun and heeds no signal goes on, and is waited for at shutdown, with nobody left to answer. */
  onAbort(): void {
    if (this.#stage === 'reading') this.#finish(CLIENT_GONE);
  }

  #receive(): void {
    const exchange = this.#exchange;
    const { name } = this.#operation;
    this.#span = this.#server.tracing.startRequest?.(
      name,
      exchange.method,
      exchange.header('traceparent'),
    );
    this.#authorise();
    this.#countBytes(REQUEST_OVERHEAD_BYTES);
    this.queryString = exchange.queryString();
    this.#readHeaders();
    if (exchange.method === 'GET') this.#admit();
    else {
      if (Number(exchange.header('content-length')) > MAX_BODY_BYTES) throw bodyTooLarge();
      const encoding = exchange.header('content-encoding');
      if (encoding !== '') this.#decode = decoderFor(encoding);
      exchange.readBody(this);
    }
  }

  #authorise(): void {
    const exchange = this.#exchange;
    const secret =
      exchange.header('x-api-key') || exchange.header('authorization').replace(BEARER, '');
    const key = this.#server.findKey(secret);
    if (key === undefined) {
      throw new ApiError(
        'unauthorized',
        secret === ''
          ? 'Send an API key in the header x-api-key, or as Authorization: Bearer'
          : 'This API key is unknown or revoked',
      );
    }
    const { scope } = this.#operation;
    if (key.scope !== scope && key.scope !== 'admin') {
      throw new ApiError(
        'permission_denied',
        `This route needs a key with the scope ${scope}, and this one has ${key.scope}`,
      );
    }
    this.#key = key;
    this.environmentId = key.environmentId;
    this.keyId = key.id;
    this.secret = secret;
  }

  #readHeaders(): void {
    let headers: Record<string, string> | undefined;
    for (const name of this.#operation.headers) {
      const value = this.#exchange.header(name);
      if (value === '') continue;
      headers ??= {};
      headers[name] = value;
    }
    if (headers !== undefined) this.headers = headers;
  }

  #takeBody(body: Buffer | Promise<Buffer>): void {
    if (body instanceof Promise) {
      this.#stage = 'handling';
      body.then((decoded) => this.#takeBody(decoded)).catch((error: unknown) => this.#fail(error));
      return;
    }
    this.body = body;
    this.#admit();
  }

  #admit(): void {
    const admission = this.#server.admit(this.#key as ApiKey);
    if (admission === undefined) {
      this.#handle();
      return;
    }
    this.#stage = 'handling';
    this.body = Buffer.from(this.body);
    admission.then(() => this.#handle()).catch((error: unknown) => this.#fail(error));
  }

  #handle(): void {
    if (this.#span === undefined) this.#runHandler();
    else this.#span.within(() => this.#runHandler());
  }

  #runHandler(): void {
    this.#stage = 'handling';
    const response = this.#operation.handle(this);
    this.body = NO_BYTES;
    if (response instanceof Promise) {
      response.then(
        (settled) => this.#answer(settled),
        (error: unknown) => this.#fail(error),
      );
    } else this.#answer(response);
  }

  #fail(cause: unknown): void {
    const error = toApiError(cause);
    if (error.status >= 500) this.#server.reportFailure(this.#operation.name, error);
    this.#answer(errorResponse(error));
  }

  #answer(response: RawResponse): void {
    if (this.#stage === 'over') return;
    this.#finish(response.status);
    this.#exchange.respond(response, this.#server.draining);
  }

  #returnBuffer(): void {
    if (this.#gathered !== undefined) returnBodyBuffer(this.#gathered);
    this.#gathered = undefined;
  }

  #countBytes(bytes: number): void {
    this.#server.budget.take(bytes);
    this.#countedBytes += bytes;
  }

  #finish(status: number): void {
    this.#operation.tally.record(status, performance.now() - this.#startedAt);
    this.#span?.end(status);
    this.#stage = 'over';
    clearTimeout(this.#deadline);
    this.#returnBuffer();
    this.#server.budget.used -= this.#countedBytes;
    this.#server.inFlight -= 1;
  }
}
