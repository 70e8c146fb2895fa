import { Registry } from 'prom-client';
import { Webhook } from 'standardwebhooks';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { DAY_MS, HOUR_MS } from '../../core/clock.js';
import { verifyWebhook } from '../../sdk/index.js';
import { createWebhooks } from '../../webhooks/module.js';
import { createOutbox } from '../../webhooks/outbox.js';
import { silence } from '../support/loopback-server.js';
import { type Meterline, startMeterline } from '../support/meterline.js';
import { PATIENCE, receiveWebhooks } from '../support/webhook-receiver.js';

let meterline: Meterline;
beforeAll(async () => {
  meterline = await startMeterline({
    now: '2025-03-01T00:00:00Z',
    variables: { METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true', METERLINE_WEBHOOK_TIMEOUT_SECONDS: '60' },
  });
});
afterAll(() => meterline.stop());

/** An environment whose messages the test enqueues itself, each with a `label`. */
async function setUp() {
  const client = await meterline.newEnvironment();
  const { environmentId } = client;
  const enqueue = (labels, { customerId = 'cust_a', eventType = 'test.said', fail = false } = {}) =>
    meterline.platform.database.transaction(async (transaction) => {
      await createOutbox(meterline.platform).enqueue(
        transaction,
        labels.map((label) => ({ environmentId, customerId, eventType, payload: { label } })),
      );
      if (fail) throw new Error('rolled back');
    });
  const deliveries = async (query = '') =>
    (await client.get(`/v1/webhook-deliveries?order=asc&${query}`)).items;
  const statuses = async () => (await deliveries()).map((delivery) => delivery.status);
  const attempted = (count: number) =>
    expect.poll(async () => (await deliveries())[0].attempts.length, PATIENCE).toBe(count);
  /** Moves the clock, and wakes the dispatcher rather than waiting for its next look. */
  const advance = (milliseconds: number) => {
    meterline.clock.advance(milliseconds);
    const { database, changes } = meterline.platform;
    return database.transaction((tx) => changes.publish(tx, { topic: 'webhooks', environmentId }));
  };
  return { client, enqueue, deliveries, statuses, attempted, advance };
}

const labelsOf = (messages) => messages.map((message) => message.label);

test('a message is signed, numbered for its customer, and sent only if it commits', async () => {
  const { client, enqueue } = await setUp();
  const receiver = await receiveWebhooks(client);
  const elsewhere = await setUp();
  await elsewhere.enqueue(['another environment']);
  await enqueue(['first']);
  await expect(enqueue(['never'], { fail: true })).rejects.toThrow('rolled back');
  await enqueue(['second é "\\u0000"']);
  const shared = {
    event_type: 'test.said',
    customer_id: 'cust_a',
    environment_id: client.environmentId,
    timestamp: expect.stringMatching(/^2025-03/),
  };
  expect(await receiver.received(2)).toEqual([
    { ...shared, sequence: 1, label: 'first' },
    { ...shared, sequence: 2, label: 'second é "\\u0000"' },
  ]);
  expect(verifyWebhook({ secret: receiver.secret, ...receiver.requests[0] }).label).toBe('first');
  expect(await elsewhere.deliveries()).toEqual([]);
});

test("with three workers and concurrent writers, each customer's messages come once and in order", async () => {
  for (let extra = 0; extra < 2; extra++) {
    const platform = { ...meterline.platform, metrics: new Registry() };
    const [dispatcher] = createWebhooks({ platform }).services;
    await dispatcher.start();
    onTestFinished(() => dispatcher.stop());
  }
  const { client, enqueue, deliveries } = await setUp();
  const receiver = await receiveWebhooks(client);
  const customers = ['a', 'b', 'c', 'd', 'e'];
  await Promise.all(
    Array.from({ length: 50 }, (_, index) => enqueue([1, 2], { customerId: customers[index % 5] })),
  );
  await expect.poll(() => deliveries('status=pending'), PATIENCE).toEqual([]);
  for (const customer of customers) {
    const own = receiver.messages().filter((message) => message.customer_id === customer);
    expect(own.map((each) => each.sequence)).toEqual(Array.from({ length: 20 }, (_, n) => n + 1));
    expect(labelsOf(own).join('')).toBe('12'.repeat(10));
  }
});

test('an endpoint gets the types that it names, and balance updates only by name', async () => {
  const { client, enqueue, deliveries } = await setUp();
  const types = ['wallet.created', 'wallet.ongoing_balance.updated', 'invoice.update'];
  const wishes = [undefined, ['wallet.*'], types.slice(1)];
  const receivers = await Promise.all(wishes.map((wish) => receiveWebhooks(client, wish)));
  for (const eventType of types) await enqueue([eventType], { eventType });
  await expect.poll(() => deliveries('status=pending'), PATIENCE).toEqual([]);
  expect(receivers.map((receiver) => labelsOf(receiver.messages()))).toEqual([
    [types[0], types[2]],
    [types[0]],
    [types[1], types[2]],
  ]);
});

test('a receiver that is down for ten attempts gets the same id each time, then the rest', async () => {
  const { client, enqueue, deliveries, statuses, attempted, advance } = await setUp();
  const receiver = await receiveWebhooks(client, undefined, (_request, count) =>
    count <= 10 ? { status: 500, body: 'down' } : {},
  );
  await enqueue(['first', 'second']);
  const waits = [];
  for (let count = 1; count <= 10; count++) {
    await attempted(count);
    waits.push(Date.parse((await deliveries())[0].next_attempt_at) - meterline.clock.now());
    await advance(waits.at(-1));
  }
  await expect.poll(statuses, PATIENCE).toEqual(['delivered', 'delivered']);
  expect(waits).toEqual(waits.toSorted((a, b) => a - b));
  expect(waits.at(-1)).toBeGreaterThan(4 * HOUR_MS);
  expect(labelsOf(receiver.messages())).toEqual([...Array(11).fill('first'), 'second']);
  const [first] = await deliveries();
  const ids = receiver.requests.slice(0, 11).map((request) => request.headers['webhook-id']);
  expect(ids).toEqual(Array(11).fill(first.message_id));
  expect(first.attempts.map((each) => each.status_code)).toEqual([...Array(10).fill(500), 200]);
  expect(first.attempts[0].detail).toBe('down');
});

test('what failed for three days is shown, counted in the metrics until then, and replayed', async () => {
  const { client, enqueue, deliveries, statuses, attempted, advance } = await setUp();
  let status = 503;
  const receiver = await receiveWebhooks(client, undefined, () => ({ status }));
  await enqueue(['first', 'second']);
  await attempted(1);
  await advance(71 * HOUR_MS);
  await attempted(2);
  await meterline.runJob('webhook-backlog');
  expect(await meterline.get('/metrics')).toContain(`meterline_outbox_age_seconds ${71 * 3600}\n`);
  expect(await statuses()).toEqual(['pending', 'pending']);
  await advance(HOUR_MS);
  await expect.poll(statuses, PATIENCE).toEqual(['failed', 'failed']);

  status = 200;
  expect(await client.post(`/v1/webhook-endpoints/${receiver.id}/replay`)).toEqual({ replayed: 2 });
  await expect.poll(statuses, PATIENCE).toEqual(['delivered', 'delivered']);
  await client.post(`/v1/webhook-deliveries/${(await deliveries())[0].id}/replay`);
  expect(labelsOf(await receiver.received(7)).slice(4)).toEqual(['first', 'second', 'first']);

  await expect.poll(statuses, PATIENCE).toEqual(['delivered', 'delivered']);
  meterline.clock.advance(31 * DAY_MS);
  await meterline.runJob('webhook-retention');
  expect(await deliveries()).toEqual([]);
});

test('a silent endpoint delays no other, and a failing customer no other customer', async () => {
  const { client, enqueue, deliveries } = await setUp();
  const silent = await receiveWebhooks(client, undefined, () => silence);
  const picky = await receiveWebhooks(client, undefined, ({ body }) => ({
    status: JSON.parse(body).customer_id === 'c0' ? 500 : 200,
  }));
  for (let index = 0; index < 40; index++) await enqueue([index], { customerId: `c${index}` });
  await expect.poll(() => deliveries('status=delivered'), PATIENCE).toHaveLength(39);
  expect(picky.requests).toHaveLength(40);
  expect(silent.requests).toHaveLength(16);
  await client.delete(`/v1/webhook-endpoints/${silent.id}`);
  await meterline.runJob('webhook-retention');
  expect(await deliveries(`status=failed&endpoint_id=${silent.id}`)).toHaveLength(40);
});

test('410 disables an endpoint, which catches up once it is enabled', async () => {
  const { client, enqueue, statuses, attempted } = await setUp();
  const receiver = await receiveWebhooks(client, undefined, (_request, count) => ({
    status: count === 1 ? 410 : 204,
  }));
  const path = `/v1/webhook-endpoints/${receiver.id}`;
  await enqueue(['first']);
  await attempted(1);
  expect(await client.get(path)).toMatchObject({ enabled: false, disabled_reason: 'gone' });
  await enqueue(['second']);
  await client.patch(path, { enabled: true });
  await expect.poll(statuses, PATIENCE).toEqual(['delivered', 'delivered']);
  expect(labelsOf(receiver.messages())).toEqual(['first', 'first', 'second']);
});

test('after a rotation both secrets verify, until the overlap ends', async () => {
  const { client, enqueue, advance } = await setUp();
  const receiver = await receiveWebhooks(client);
  const path = `/v1/webhook-endpoints/${receiver.id}`;
  const { secret } = await client.post(`${path}/rotate-secret`, { overlap_seconds: 60 });
  const verify = (key, { body, headers }) => new Webhook(key).verify(body, headers);
  await enqueue(['during']);
  expect(labelsOf(await receiver.received(1))).toEqual(['during']);
  await advance(60_000);
  await enqueue(['after']);
  await expect.poll(() => receiver.requests.length, PATIENCE).toBe(2);
  expect(labelsOf(receiver.requests.map((each) => verify(secret, each)))).toEqual([
    'during',
    'after',
  ]);
  expect(() => verify(receiver.secret, receiver.requests[1])).toThrow('No matching signature');
  expect(JSON.stringify(await client.get('/v1/webhook-endpoints'))).not.toContain('whsec_');
});

test('bad endpoints are refused by field, and belong to one environment', async () => {
  const { client } = await setUp();
  const body = { url: 'ftp://127.0.0.1/', event_types: ['wallet.*.x'] };
  const refused = await client.request('POST', '/v1/webhook-endpoints', body);
  expect(refused.body.errors.map((error) => error.path)).toEqual(['url', 'event_types[0]']);
  const { id } = await receiveWebhooks(client);
  expect((await meterline.request('DELETE', `/v1/webhook-endpoints/${id}`)).status).toBe(404);
});

test('an attempt that a restart cuts short is made again, and loopback is refused by default', async () => {
  const { client, enqueue, deliveries, attempted } = await setUp();
  const receiver = await receiveWebhooks(client, undefined, () => silence);
  await enqueue(['first']);
  await receiver.received(1);
  await meterline.restart({ METERLINE_WEBHOOK_ALLOW_PRIVATE: '' });
  await attempted(1);
  expect((await deliveries())[0].attempts[0].detail).toContain('not a public address');
  expect(receiver.requests).toHaveLength(1);
  const url = `http://${receiver.requests[0].headers.host}/`;
  const refused = await client.request('POST', '/v1/webhook-endpoints', { url });
  expect(refused.body.message).toContain('METERLINE_WEBHOOK_ALLOW_PRIVATE');
});
