import { loadUws } from '../platform/http/transports/uws-transport.js';

// The least that any server must do: parse a posted body, and answer a constant.

const ANSWER = '{"allowed":true}';

const build = loadUws();
if (build === undefined) throw new Error('The ceiling needs uWebSockets.js, which does not load');

build.uws
  .App()
  .any('/v1/check', (response) => response.end(ANSWER, false))
  .any('/*', (response) => {
    const chunks: Buffer[] = [];
    response.onAborted(() => {});
    response.onData((chunk, isLast) => {
      // A chunk lasts only for this call.
      chunks.push(Buffer.from(isLast ? chunk : chunk.slice(0)));
      if (!isLast) return;
      JSON.parse((chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)).toString());
      response.cork(() => {
        response.writeStatus('202 Accepted');
        response.end(ANSWER, false);
      });
    });
  })
  .listen('127.0.0.1', 0, 0, (socket) => {
    console.log(`port ${socket && build.uws.us_socket_local_port(socket)}\n`);
  });
