import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { SECOND_MS, systemClock } from '../core/clock.js';
import type { DestinationGuard } from './destination-guard.js';
import { signatureHeaders } from './signature.js';

const EXCERPT_BYTES = 512;
/** Under the five seconds after which many servers drop a connection that we could be reusing. */
const IDLE_CONNECTION_MS = 4000;

export interface WebhookRequest {
  readonly url: string;
  readonly messageId: string;
  readonly body: string;
  readonly secrets: readonly string[];
}

export interface Reply {
  /** Absent when no answer came. */
  readonly statusCode?: number;
  /** The start of the answer's body, or why there was no answer. */
  readonly detail: string;
  readonly retryAfterMs?: number;
}

/** Makes single attempts. It follows no redirect, and reports a failure rather than throwing. */
export class Sender {
  readonly #guard: DestinationGuard;
  readonly #timeoutMs: number;
  readonly #httpAgent: http.Agent;
  readonly #httpsAgent: https.Agent;

  constructor(guard: DestinationGuard, timeoutMs: number) {
    const options = { keepAlive: true, timeout: IDLE_CONNECTION_MS, lookup: guard.lookup };
    this.#guard = guard;
    this.#timeoutMs = timeoutMs;
    this.#httpAgent = new http.Agent(options);
    this.#httpsAgent = new https.Agent(options);
  }

  async send(request: WebhookRequest): Promise<Reply> {
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), this.#timeoutMs);
    try {
      return await readReply(await this.#post(request, deadline.signal));
    } catch (error) {
      const timedOut = deadline.signal.aborted;
      return { detail: timedOut ? `No answer within ${this.#timeoutMs} ms` : describe(error) };
    } finally {
      clearTimeout(timer);
    }
  }

  /** Also cuts the attempts in progress. */
  close(): void {
    this.#httpAgent.destroy();
    this.#httpsAgent.destroy();
  }

  #post(request: WebhookRequest, signal: AbortSignal): Promise<IncomingMessage> {
    const { messageId, body, secrets } = request;
    const url = new URL(request.url);
    const refusal = this.#guard.refusalOfUrl(url);
    if (refusal !== undefined) throw new Error(refusal);
    const headers = {
      'content-type': 'application/json',
      'content-length': Buffer.byteLength(body),
      'user-agent': 'Meterline',
      // Receivers compare the timestamp with their own clocks, so it is never business time.
      ...signatureHeaders(messageId, systemClock.now(), body, secrets),
    };
    const [client, agent] =
      url.protocol === 'https:' ? [https, this.#httpsAgent] : [http, this.#httpAgent];
    return new Promise((resolve, reject) => {
      client
        .request(url, { method: 'POST', agent, headers, signal }, resolve)
        .on('error', reject)
        .end(body);
    });
  }
}

async function readReply(response: IncomingMessage): Promise<Reply> {
  let excerpt = Buffer.alloc(0);
  try {
    for await (const chunk of response) {
      excerpt = Buffer.concat([excerpt, chunk]);
      if (excerpt.length > EXCERPT_BYTES) break;
    }
  } catch {
    // The status has arrived, and it alone decides the outcome.
  }
  const retryAfter = response.headers['retry-after'] ?? '';
  return {
    statusCode: response.statusCode,
    // PostgreSQL cannot store a NUL.
    detail: excerpt.toString('utf8', 0, EXCERPT_BYTES).replaceAll('\0', ''),
    retryAfterMs: /^\d+$/.test(retryAfter) ? Number(retryAfter) * SECOND_MS : undefined,
  };
}

function describe(error: unknown): string {
  if (error instanceof AggregateError) return error.errors.map(describe).join('; ');
  return error instanceof Error ? error.message : String(error);
}
