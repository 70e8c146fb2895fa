import { readFileSync } from 'node:fs';
import path from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { wireModules } from '../../cli/wire-modules.js';
import { handlerFor } from '../../platform/http/declared-route.js';
import { errorBody } from '../../platform/http/error-response.js';
import { withKeysForFlexpriceSdk } from '../../platform/http/flexprice-sdk.js';
import { packageRoot } from '../../platform/package-root.js';
import { freePort } from '../servers/ports.js';
import { type Meterline, startMeterline } from '../support/meterline.js';
import { sampleModule } from '../support/sample-module.js';
import { type Nginx, startNginx } from './nginx.js';

const MIB = 1024 * 1024;
const CROWD = {
  ...Object.fromEntries(Array.from({ length: 200 }, (_, index) => [`x-extra-${index}`, 'value'])),
  cookie: 'c'.repeat(7000),
  'x-identity-token': 't'.repeat(7000),
  'x-client-certificate': 'p'.repeat(7000),
};

let meterline: Meterline;
let nginx: Nginx;
beforeAll(async () => {
  const port = await freePort();
  meterline = await startMeterline({
    wire: (platform) => [...wireModules(platform), ...sampleModule().wire(platform)],
    variables: { METERLINE_PORT: `${port}` },
  });
  nginx = await startNginx([port]);
});
afterAll(() => Promise.all([nginx?.stop(), meterline?.stop()]));

async function call(target: string, body?: string | Buffer, headers = {}, through = nginx) {
  const keyed = { 'x-api-key': meterline.key, ...headers };
  const answer = await through.ask(target, { body, headers: keyed });
  return { ...answer, body: JSON.parse(`${answer.bytes}`) };
}

describe.each(['auto', 'node'])('in front of the transport %s', (transport) => {
  beforeAll(() => meterline.restart({ METERLINE_HTTP_TRANSPORT: transport }));

  test.each([{}, { 'idempotency-key': 'k' }])(
    '8 MiB is taken and a byte more is not, in any encoding, with %o',
    async (headers) => {
      const full = Buffer.concat([Buffer.alloc(8 * MIB - 4, 'x'), Buffer.from('tail')]);
      const encodings = [
        (body) => [body, {}],
        (body) => [body, { 'transfer-encoding': 'chunked' }],
        (body) => [gzipSync(body), { 'content-encoding': 'gzip' }],
      ];
      for (const encode of encodings) {
        const send = ([body, more]) => call('/v1/measure', body, { ...headers, ...more });
        expect((await send(encode(full))).body).toMatchObject({ bytes: 8 * MIB, end: 'tail' });
        const refused = await send(encode(Buffer.alloc(8 * MIB + 1)));
        expect(refused.status).toBe(413);
        expect(errorBody.parse(refused.body)).toMatchObject({ code: 'payload_too_large' });
      }
    },
  );

  test('a large body that is refused unread gets its answer, and spoils no later one', async () => {
    for (let round = 0; round < 4; round++) {
      const refused = await call('/v1/measure', Buffer.alloc(8 * MIB), { 'x-api-key': 'wrong' });
      expect(refused.body.code).toBe('unauthorized');
      expect((await call('/v1/measure', 'four')).body.bytes).toBe(4);
    }
  });

  test('an event with many and large headers is accepted, and keeps those that count', async () => {
    const event = JSON.stringify({ event_name: 'call', external_customer_id: 'acme' });
    const send = () => call('/v1/events', event, { ...CROWD, 'idempotency-key': transport });
    const [first, second] = [await send(), await send()];
    expect([first.status, second.body.event_id]).toEqual([202, first.body.event_id]);
    const attributes = { specversion: '1.0', id: '7', source: 's', type: 'call', subject: 'acme' };
    const headers = Object.entries(attributes).map(([name, value]) => [`ce-${name}`, value]);
    const cloudEvent = await call('/v1/cloudevents', '{}', {
      ...CROWD,
      ...Object.fromEntries(headers),
      'x-api-key': '',
      authorization: `Bearer ${meterline.key}`,
    });
    expect(cloudEvent.body.event_id).toBe('s#7');
  });

  test('an id keeps its slashes and escapes', async () => {
    for (const headers of [{}, { 'idempotency-key': 'k' }]) {
      const { body } = await call('/v1/things/a%2F%2Fb%20%25?tags=x%26y', undefined, headers);
      expect(body).toEqual({ id: 'a//b %', tags: ['x&y'] });
    }
  });

  test('answers are gzipped, and the console is served', async () => {
    const answer = await nginx.ask('/openapi.json', { headers: { 'accept-encoding': 'gzip' } });
    expect(JSON.parse(`${gunzipSync(answer.bytes)}`).paths).toHaveProperty(['/v1/events']);
    expect(`${(await nginx.ask('/')).bytes}`).toContain('/assets/');
    expect((await nginx.ask('/readyz', { method: 'HEAD' })).status).toBe(200);
  });

  test("Meterline's own 503 comes through as it is", async () => {
    expect((await call('/v1/things/fail?how=store')).body.message).toContain('A store');
  });
});

test('/metrics is not forwarded', async () => {
  for (const target of ['/metrics', '/metrics/', '/metrics?a=1', '//metrics', '/%6detrics']) {
    const { status } = await nginx.ask(target, { headers: { 'idempotency-key': 'k' } });
    expect([target, status, (await nginx.ask(target)).status]).toEqual([target, 404, 404]);
  }
});

test('every header that Meterline reads is forwarded', () => {
  const read = (file: string) => readFileSync(path.join(packageRoot, file), 'utf8');
  const { database, clock } = meterline.platform;
  const ofRoutes = meterline.modules
    .flatMap((module) => module.routes ?? [])
    .filter((route) => route.tag !== 'Samples')
    .flatMap((route) => withKeysForFlexpriceSdk(route, handlerFor(route, database, clock)).headers);
  const ofServer = read('platform/http/served-request.ts').match(/(?<=\.header\(')[\w-]+/g);
  expect(ofServer).toContain('x-api-key');
  const forwarded = [...read('deploy/nginx.conf').matchAll(/proxy_set_header (\S+) \$http_(\w+);/g)]
    .filter(([, name, variable]) => name.toLowerCase() === variable.replaceAll('_', '-'))
    .map(([, name]) => name.toLowerCase());
  const needed = new Set([...ofRoutes, ...ofServer]);
  expect([...needed].filter((name) => !forwarded.includes(name))).toEqual(['content-length']);
});

test('the node transport serves a plain proxy_pass, with every header that nginx takes', async () => {
  await meterline.restart({ METERLINE_HTTP_TRANSPORT: 'node' });
  const plain = await startNginx([], `proxy_pass ${meterline.url};`);
  onTestFinished(() => plain.stop());
  expect((await call('/v1/measure', 'four', CROWD, plain)).body.bytes).toBe(4);
});
