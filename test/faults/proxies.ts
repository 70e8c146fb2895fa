import { once } from 'node:events';
import http from 'node:http';
import net, { type AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { LOOPBACK } from '../servers/ports.js';

export interface HeldInsert {
  /** Passes it on to ClickHouse, and gives the status of the reply, which stays held. */
  deliver(): Promise<number>;
  reply(): void;
  /** Cuts the sender's connection. */
  cut(): void;
}

/** Stands between one process and ClickHouse, and can hold up an insert of events. */
export async function proxyClickHouse(target: string) {
  let waiter: ((insert: HeldInsert) => void) | undefined;
  const server = http.createServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    let answer: { head: http.IncomingMessage; body: Buffer };
    const exchange: HeldInsert = {
      async deliver() {
        const { hostname: host, port } = new URL(target);
        const { method, headers, url: path } = request;
        const onward = http.request({ host, port, method, headers, path, agent: false });
        const [head] = await once(onward.on('error', () => {}).end(body), 'response');
        answer = { head, body: await buffer(head) };
        return head.statusCode;
      },
      reply: () => response.writeHead(answer.head.statusCode, answer.head.headers).end(answer.body),
      cut: () => response.destroy(),
    };
    const query = new URL(request.url, target).searchParams.get('query');
    if (waiter && query?.startsWith('INSERT INTO events ')) {
      waiter(exchange);
      waiter = undefined;
    } else {
      await exchange.deliver().then(exchange.reply, exchange.cut);
    }
  });
  return {
    url: await listenInPlaceOf(server, target),
    holdNextInsert: () =>
      new Promise<HeldInsert>((resolve) => {
        waiter = resolve;
      }),
    close: () => server.close().closeAllConnections(),
  };
}

/** Stands between one process and PostgreSQL, and can hold up a statement on its way there. */
export async function proxyPostgres(target: string) {
  let waiter: { text: string; resolve(release: () => void): void } | undefined;
  const server = net.createServer({ noDelay: true }, (client) => {
    const port = Number(new URL(target).port);
    const upstream = net.connect({ host: LOOPBACK, port, noDelay: true });
    client.on('error', () => {}).on('close', () => upstream.destroy());
    upstream.on('error', () => {}).on('close', () => client.destroy());
    upstream.pipe(client);
    client.on('data', (chunk) => {
      if (!waiter || !chunk.includes(waiter.text)) return void upstream.write(chunk);
      client.pause();
      waiter.resolve(() => upstream.write(chunk, () => client.resume()));
      waiter = undefined;
    });
  });
  return {
    url: await listenInPlaceOf(server, target),
    /** Resolves, once a statement with this text is held, to the function that lets it go. */
    holdNext: (text: string) =>
      new Promise<() => void>((resolve) => {
        waiter = { text, resolve };
      }),
    close: () => server.close(),
  };
}

async function listenInPlaceOf(server: net.Server, target: string) {
  await once(server.listen(0, LOOPBACK), 'listening');
  const url = new URL(target);
  url.port = `${(server.address() as AddressInfo).port}`;
  return url.href;
}
