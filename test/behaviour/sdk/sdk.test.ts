import { afterAll, beforeAll, expect, test } from 'vitest';
import { Meterline as Client } from '../../../sdk/index.js';
import { fixtures } from '../../support/fixtures.js';
import { type Meterline, startMeterline } from '../../support/meterline.js';

let meterline: Meterline;
beforeAll(async () => {
  meterline = await startMeterline();
});
afterAll(() => meterline.stop());

const connect = (options = {}) =>
  new Client({ url: meterline.url, apiKey: meterline.key, ...options });

test('bad events of every kind are dropped alone, and the rest count exactly', async () => {
  const meter = await fixtures(meterline).meter();
  const dropped = [];
  const client = connect({ onDrop: (events) => dropped.push(...events) });
  const good = { event_name: meter.event_name, external_customer_id: 'acme' };
  const nested = (depth: number) => (depth === 0 ? {} : { in: nested(depth - 1) });
  const bad = {
    nameless: { ...good, event_name: ' ' },
    undated: { ...good, timestamp: new Date(Number.NaN) },
    deep: { ...good, properties: nested(20) },
    bottomless: { ...good, properties: nested(2000) },
  };
  for (let index = 0; index < 1200; index++) {
    client.track({ ...good, properties: { value: '0.1' } });
    if (index % 300 !== 7) continue;
    const [event_id, event] = Object.entries(bad)[Math.floor(index / 300)];
    client.track({ ...event, event_id });
  }
  client.track({ ...good, properties: { value: 9007199254740993n } });
  expect(await client.close({ timeoutMs: 60_000 })).toEqual({
    accepted: 1201,
    deferred: 0,
    dropped: 4,
  });
  const reasons = Object.fromEntries(
    dropped.map((each) => [each.event.event_id, each.error.message]),
  );
  expect(reasons).toEqual({
    nameless: 'event_name is required',
    undated: expect.stringMatching(/^timestamp must be/),
    deep: expect.stringContaining('nested deeper'),
    bottomless: expect.stringContaining('nested deeper'),
  });
  const usage = await client.request('POST /v1/events/usage/meter', {
    query: { max_age: 0 },
    body: { meter_id: meter.id },
  });
  expect(usage.value_decimal).toBe('9007199254741113');
});

test('checks and reservations hold a limit, and a commit counts its quantity once', async () => {
  const make = fixtures(meterline);
  const feature = await make.meteredFeature();
  const plan = await make.planWith({
    entitlements: [{ feature_id: feature.id, usage_limit: 100 }],
  });
  const { customer } = await make.subscriber(plan);
  const client = connect();
  const about = { external_customer_id: customer.external_id, feature: feature.lookup_key };
  const [used, unused] = [
    await client.reserve({ ...about, quantity: 60 }),
    await client.reserve({ ...about, quantity: 40 }),
  ];
  expect(await client.reserve({ ...about, quantity: 1 })).toMatchObject({
    granted: false,
    refusal: { status: 402 },
  });
  await used.commit(55);
  await used.commit(55);
  await unused.release();
  const allowed = async (quantity: number) =>
    (await client.check({ ...about, quantity, max_age: 0 })).allowed;
  expect([await allowed(45), await allowed(46)]).toEqual([true, false]);
});

test("an API error carries the server's code and fields", async () => {
  await expect(connect().request('POST /v1/plans', { body: {} })).rejects.toMatchObject({
    name: 'MeterlineError',
    code: 'validation_error',
    status: 400,
    problems: [{ path: 'name' }],
  });
});
