import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { onTestFinished } from 'vitest';

export interface SeenRequest {
  method: string;
  url: string;
  headers: Record<string, string>;
  body: string;
  at: number;
}

export interface Answer {
  status?: number;
  headers?: Record<string, string>;
  /** Anything but a string is sent as JSON. */
  body?: unknown;
}

/** Never answers. */
export const silence = new Promise<Answer>(() => {});

/** A server that records its requests and answers as told. It stops when the test ends. */
export async function startLoopbackServer(
  answer: (request: SeenRequest, count: number) => Answer | Promise<Answer> = () => ({}),
) {
  const requests: SeenRequest[] = [];
  const server = http.createServer(async (incoming, response) => {
    const bytes = await buffer(incoming).catch(() => undefined);
    if (bytes === undefined) return;
    const headers = incoming.headers as Record<string, string>;
    const request = {
      method: incoming.method as string,
      url: incoming.url as string,
      headers,
      body: (headers['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes).toString(),
      at: performance.now(),
    };
    const count = requests.push(request);
    const { status = 200, headers: extra, body = '' } = await answer(request, count);
    const isText = typeof body === 'string';
    response.writeHead(status, {
      ...(!isText && { 'content-type': 'application/json' }),
      ...extra,
    });
    response.end(isText ? body : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  const { port } = server.address() as AddressInfo;
  return { url: `http://127.0.0.1:${port}`, port, requests };
}
