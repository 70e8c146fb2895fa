import { Webhook } from 'standardwebhooks';
import { describe, expect, test } from 'vitest';
import { Meterline, verifyWebhook } from '../../../sdk/index.js';
import { startLoopbackServer } from '../../support/loopback-server.js';

test('a write is retried under one idempotency key, and the next write has another', async () => {
  const server = await startLoopbackServer((_request, count) =>
    count === 1 ? { status: 503 } : { body: { id: 'made' } },
  );
  const client = new Meterline({ url: `${server.url}/v1/`, apiKey: 'key', retryDelayMs: 1 });
  expect(await client.request('POST /v1/plans', { body: {} })).toEqual({ id: 'made' });
  await client.request('POST /v1/plans', { body: {} });
  await client.request('POST /v1/plans', { body: { idempotency_key: 'mine' } });
  const [failed, retried, next, own] = server.requests.map(
    (each) => each.headers['idempotency-key'],
  );
  expect(failed).toHaveLength(36);
  expect(retried).toBe(failed);
  expect(next).not.toBe(failed);
  expect(own).toBeUndefined();
});

test('ids and query values stay text in the URL', async () => {
  const server = await startLoopbackServer(() => ({ status: 204 }));
  const client = new Meterline({ url: server.url, apiKey: 'key' });
  const query = { ids: ['a&b', 'c'], absent: undefined, max_age: 0, at: new Date(0) };
  await client.request('GET /v1/customers/{id}', { params: { id: 'a/b?c' }, query });
  expect(server.requests[0].url).toBe(
    '/v1/customers/a%2Fb%3Fc?ids=a%26b&ids=c&max_age=0&at=1970-01-01T00%3A00%3A00.000Z',
  );
  await expect(
    client.request('DELETE /v1/customers/{id}', { params: { id: '..' } }),
  ).rejects.toThrow('params.id');
});

describe('verifyWebhook', () => {
  const [secret, other] = [1, 2].map(
    (byte) => `whsec_${Buffer.alloc(32, byte).toString('base64')}`,
  );
  const body = '{"event_type":"wallet.créé","sequence":1}';
  const signed = (key: string, at = new Date()) => ({
    'webhook-id': 'msg_1',
    'Webhook-Timestamp': String(Math.floor(at.getTime() / 1000)),
    'webhook-signature': `v1,short ${new Webhook(key).sign('msg_1', at, body)}`,
  });

  test('takes what the standardwebhooks package signs', () => {
    const message = { event_type: 'wallet.créé', sequence: 1 };
    expect(verifyWebhook({ secret, headers: signed(secret), body })).toEqual(message);
    expect(
      verifyWebhook({
        secret: [other, secret],
        headers: new Headers(signed(secret)),
        body: Buffer.from(body),
      }),
    ).toEqual(message);
  });

  test.each([
    ['another secret', { headers: signed(other) }, 'no signature matches'],
    ['a changed body', { body: body.replace('1', '2') }, 'no signature matches'],
    ['an old message', { headers: signed(secret, new Date(Date.now() - 360_000)) }, 'five minutes'],
    ['no headers', { headers: {} }, 'webhook-id header is missing'],
    ['an unset secret', { secret: undefined }, 'whsec_'],
    ['a parsed body', { body: JSON.parse(body) }, 'raw body'],
  ])('refuses %s', (_name, change, message) => {
    expect(() => verifyWebhook({ secret, headers: signed(secret), body, ...change })).toThrow(
      message,
    );
  });
});
