import { expect, onTestFinished, test } from 'vitest';
import { retryDelayMs } from '../../../webhooks/backoff.js';
import { DestinationGuard, isPublicAddress } from '../../../webhooks/destination-guard.js';
import { Sender } from '../../../webhooks/sender.js';
import { newSecret } from '../../../webhooks/signature.js';
import { silence, startLoopbackServer } from '../../support/loopback-server.js';

const toLoopback = async () => [{ address: '127.0.0.1', family: 4 }];

function send(url: string, { allowPrivate = true, timeoutMs = 30_000 } = {}) {
  const sender = new Sender(new DestinationGuard(allowPrivate, toLoopback), timeoutMs);
  onTestFinished(() => sender.close());
  return sender.send({ url, messageId: 'msg_1', body: '{}', secrets: [newSecret()] });
}

// These only classify text: nothing connects to any of these addresses.
test.each([
  ['0.0.0.0', '127.8.9.1', '10.1.2.3', '172.31.0.1', '192.168.0.9', '100.64.0.1', '169.254.7.7'],
  ['::', '::1', 'fe80::1', 'fd12::1', 'ff02::1', '224.0.0.9', '255.255.255.255'],
  ['::ffff:10.0.0.1', '::10.0.0.1', '64:ff9b::10.0.0.1', '2002:a00:1::', 'not an address'],
])('special ranges are not public: %s and others', (...addresses) => {
  expect(addresses.filter(isPublicAddress)).toEqual([]);
});

test('the addresses just outside those ranges are public', () => {
  const addresses = ['11.0.0.1', '172.32.0.1', '100.128.0.1', '2600::1', '::ffff:11.0.0.1'];
  expect(addresses.filter(isPublicAddress)).toEqual(addresses);
});

test('a name that resolves to loopback is reached only when that is allowed', async () => {
  const { port, requests } = await startLoopbackServer();
  const url = `http://hooks.test:${port}/`;
  expect(await send(url, { allowPrivate: false })).toEqual({
    detail: expect.stringContaining('127.0.0.1 is not a public address'),
  });
  expect(requests).toEqual([]);
  expect((await send(url)).statusCode).toBe(200);
  expect(requests[0].headers.host).toBe(`hooks.test:${port}`);
});

test.each(['127.0.0.1', '127.1', '2130706433', '0x7f000001', '[::ffff:127.0.0.1]'])(
  'loopback spelled %s is refused',
  async (host) => {
    const { port, requests } = await startLoopbackServer();
    const reply = await send(`http://${host}:${port}/`, { allowPrivate: false });
    expect(reply.detail).toContain('METERLINE_WEBHOOK_ALLOW_PRIVATE');
    expect(requests).toEqual([]);
  },
);

test('every lookup is checked, and one private address among public ones refuses the name', async () => {
  const answers = [['11.0.0.1'], ['11.0.0.1', '127.0.0.1']];
  const guard = new DestinationGuard(false, async () =>
    answers.shift().map((address) => ({ address, family: 4 })),
  );
  const lookUp = () =>
    new Promise((resolve) =>
      guard.lookup('hooks.test', {}, (error, address) => resolve(error?.message ?? address)),
    );
  expect(await lookUp()).toBe('11.0.0.1');
  expect(await lookUp()).toContain('127.0.0.1 is not a public address');
});

test('a redirect is not followed', async () => {
  const target = await startLoopbackServer();
  const { url } = await startLoopbackServer(() => ({
    status: 307,
    headers: { location: target.url },
  }));
  expect((await send(url)).statusCode).toBe(307);
  expect(target.requests).toEqual([]);
});

test('silence times out, and a long answer is cut short', async () => {
  const silent = await startLoopbackServer(() => silence);
  expect(await send(silent.url, { timeoutMs: 50 })).toEqual({ detail: 'No answer within 50 ms' });
  const wordy = await startLoopbackServer(() => ({
    status: 429,
    headers: { 'retry-after': '7' },
    body: `\0${'x'.repeat(1_000_000)}`,
  }));
  expect(await send(wordy.url)).toEqual({
    statusCode: 429,
    detail: 'x'.repeat(511),
    retryAfterMs: 7000,
  });
});

test('waits triple from 2 s up to 6 h, lose up to a quarter to jitter, and honour Retry-After', () => {
  const seconds = [1, 2, 3, 10, 5000].map((failures) => retryDelayMs(failures, 0) / 1000);
  expect(seconds).toEqual([2, 6, 18, 21_600, 21_600]);
  expect(retryDelayMs(1, 1)).toBe(1500);
  expect(retryDelayMs(1, 0, 60_000)).toBe(60_000);
  expect(retryDelayMs(1, 0, 1e12)).toBe(21_600_000);
});
