import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { errorBody } from '../../platform/http/error-response.js';
import type { Exchange, Transport } from '../../platform/http/transports/transport.js';
import { freePort, LOOPBACK } from '../servers/ports.js';
import { eventually } from '../support/eventually.js';
import { openConnection, TRANSPORTS } from '../support/transports.js';
import { startNginx } from './nginx.js';

const answerAtOnce = (exchange: Exchange) => exchange.respond({ status: 200, body: 'done' }, false);

/** With the shortest keep-alive that the setting allows. */
async function listen(transport: Transport, handle = answerAtOnce, onEnd = onTestFinished) {
  const listener = await transport.listen(
    { host: LOOPBACK, port: 0, keepAliveSeconds: 10 },
    handle,
  );
  onEnd(() => {
    listener.stopAccepting();
    return listener.close();
  });
  return listener.port;
}

async function proxyTo(ports: number[], onEnd = onTestFinished) {
  const nginx = await startNginx(ports);
  onEnd(() => nginx.stop());
  return nginx;
}

for (const transport of TRANSPORTS) {
  const { name } = transport;

  test.concurrent(`${name} keeps a connection for as long as it says`, async (context) => {
    const port = await listen(transport, answerAtOnce, context.onTestFinished);
    // A second apart, to meet each phase of a timer with steps of 4 s.
    const tries = [0, 1, 2, 3].map(async (second) => {
      await sleep(second * 1000);
      const connection = await openConnection(port);
      const askedAt = performance.now();
      connection.socket.write('GET / HTTP/1.1\r\nhost: a\r\n\r\n');
      await once(connection.socket, 'close');
      const [, promised] = /keep-alive: timeout=(\d+)/i.exec(connection.received);
      context.expect(performance.now() - askedAt).toBeGreaterThan(Number(promised) * 1000);
    });
    await Promise.all(tries);
  });
}

test.concurrent('nginx keeps its connection, and gives it up before either transport would', async (context) => {
  const server = createServer({ keepAliveTimeout: 0 }, (_request, response) => response.end());
  const sockets = [];
  await once(
    server.on('connection', (socket) => sockets.push(socket)).listen(0, LOOPBACK),
    'listening',
  );
  context.onTestFinished(() => void server.close());
  const nginx = await proxyTo([server.address().port], context.onTestFinished);
  for (let count = 0; count < 3; count++) await nginx.ask('/', { body: 'a' });
  context.expect(sockets).toHaveLength(1);
  // This process's timers and sockets are late alike, so the order holds on a busy machine too.
  const closed = once(sockets[0], 'close').then(() => 'by nginx');
  context.expect(await Promise.race([closed, sleep(7000).then(() => sleep(500))])).toBe('by nginx');
});

describe.each(TRANSPORTS)('in front of $name', (transport) => {
  test.each([{}, { body: 'a' }, { body: 'a', headers: { 'idempotency-key': 'k' } }])(
    "a client's hang-up reaches the request %j",
    async (request) => {
      const [arrived, hungUp] = [vi.fn(), vi.fn()];
      const port = await listen(transport, (exchange) => {
        exchange.onHangUp(hungUp);
        if (exchange.method === 'GET') arrived();
        else exchange.readBody({ onChunk: arrived, onAbort() {} });
      });
      const nginx = await proxyTo([port]);
      const client = new AbortController();
      const asked = nginx.ask('/', { ...request, signal: client.signal }).catch(() => 'left');
      await eventually(() => expect(arrived).toHaveBeenCalled());
      expect(hungUp).not.toHaveBeenCalled();
      client.abort();
      expect(await asked).toBe('left');
      await eventually(() => expect(hungUp).toHaveBeenCalledOnce());
    },
  );

  test('any request goes past a server that is down', async () => {
    const nginx = await proxyTo([await freePort(), await listen(transport)]);
    for (let count = 0; count < 6; count++) {
      expect((await nginx.ask('/', { body: 'a' })).status).toBe(200);
    }
    expect(nginx.log()).toContain('Connection refused');
  });
});

test('a request whose server died is repeated only where that is safe', async () => {
  let arrivals = 0;
  const dying = [1, 2].map(() =>
    createServer((request, response) => {
      request
        .resume()
        .on('end', () => (++arrivals === 1 ? request.socket.destroy() : response.end()));
    }).listen(0, LOOPBACK),
  );
  await Promise.all(dying.map((server) => once(server, 'listening')));
  onTestFinished(() => dying.forEach((server) => void server.close()));
  const nginx = await proxyTo(dying.map((server) => server.address().port));
  const outcome = async (request: object) => {
    arrivals = 0;
    return [(await nginx.ask('/v1/events', request)).status, arrivals];
  };
  expect(await outcome({ body: 'a' })).toEqual([503, 1]);
  expect(await outcome({ body: 'a', method: 'PATCH' })).toEqual([503, 1]);
  expect(await outcome({ body: 'a', headers: { 'idempotency-key': '0' } })).toEqual([200, 2]);
  expect(await outcome({})).toEqual([200, 2]);
});

test('with no server up, the answer is a 503 with Retry-After', async () => {
  const nginx = await proxyTo([await freePort()]);
  for (const headers of [{}, { 'idempotency-key': 'k' }]) {
    const answer = await nginx.ask('/v1/customers/a.html', { body: 'a', headers });
    expect(answer).toMatchObject({
      status: 503,
      headers: { 'retry-after': '1', 'content-type': 'application/json' },
    });
    expect(errorBody.parse(JSON.parse(`${answer.bytes}`)).code).toBe('service_unavailable');
  }
});
