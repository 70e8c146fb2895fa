import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { type AddressInfo, Server as NetServer } from 'node:net';
import { SECOND_MS } from '../../../core/clock.js';
import type { RawResponse } from '../route.js';
import {
  type BodyReader,
  type Exchange,
  JSON_TYPE,
  type Listener,
  type ListenerState,
  MAX_HEADER_BYTES,
  type Transport,
} from './transport.js';

const REQUEST_TIMEOUT_MS = 120_000;
const NO_BYTES = Buffer.alloc(0);

export const nodeTransport: Transport = {
  name: 'node:http',
  async listen({ host, port, keepAliveSeconds }, handle): Promise<Listener> {
    const state: ListenerState = { accepting: true };
    const keepAliveTimeout = keepAliveSeconds * SECOND_MS;
    // It also ends a connection that a load balancer has opened ahead of need.
    const headersTimeout = keepAliveTimeout + SECOND_MS;
    const server = createServer(
      {
        keepAliveTimeout,
        headersTimeout,
        requestTimeout: Math.max(REQUEST_TIMEOUT_MS, headersTimeout),
        maxHeaderSize: MAX_HEADER_BYTES,
        noDelay: true,
      },
      (request, response) => handle(new NodeExchange(request, response, state)),
    );
    await once(server.listen(port, host), 'listening');
    const closed = new Promise((resolve) => server.on('close', resolve));
    return {
      port: (server.address() as AddressInfo).port,
      stopAccepting(): void {
        state.accepting = false;
        // The HTTP server's own close would cut idle connections, under a request on its way.
        NetServer.prototype.close.call(server);
      },
      async close(): Promise<void> {
        server.close().closeAllConnections();
        await closed;
      },
    };
  },
};

class NodeExchange implements Exchange {
  readonly method: string;
  readonly path: string;
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;
  readonly #listener: ListenerState;

  constructor(request: IncomingMessage, response: ServerResponse, listener: ListenerState) {
    const url = request.url as string;
    const mark = url.indexOf('?');
    this.method = request.method as string;
    this.path = mark < 0 ? url : url.slice(0, mark);
    this.#request = request;
    this.#response = response;
    this.#listener = listener;
  }

  queryString(): string {
    return (this.#request.url as string).slice(this.path.length + 1);
  }

  header(name: string): string {
    return (this.#request.headers[name] as string | undefined) ?? '';
  }

  readBody(reader: BodyReader): void {
    // Each chunk is held back until the next, so that a body of one chunk is never copied.
    let last: Buffer | undefined;
    this.#request
      .on('data', (chunk: Buffer) => {
        if (last !== undefined) reader.onChunk(last, false);
        last = chunk;
      })
      .on('end', () => reader.onChunk(last ?? NO_BYTES, true))
      .on('error', () => reader.onAbort());
  }

  onHangUp(listener: () => void): void {
    const response = this.#response;
    if (response.writableEnded) return;
    if (response.closed) listener();
    else response.once('close', () => response.writableEnded || listener());
  }

  respond({ status, body, contentType, headers }: RawResponse, closeConnection: boolean): void {
    const response = this.#response;
    if (closeConnection || !this.#listener.accepting) response.setHeader('connection', 'close');
    if (status === 204) response.writeHead(status, headers).end();
    else {
      const length = Buffer.byteLength(body);
      const own = { 'content-type': contentType ?? JSON_TYPE, 'content-length': length };
      response.writeHead(status, headers === undefined ? own : { ...own, ...headers }).end(body);
    }
  }
}
