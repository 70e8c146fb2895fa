import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { addMeterRule } from '../../../catalog/meters/rule-set.js';
import { clickhouseFor } from '../../../platform/clickhouse/clickhouse.js';
import { billingFixtures } from '../../support/billing.js';
import { eventually } from '../../support/eventually.js';
import { type Meterline, startMeterline } from '../../support/meterline.js';
import { pausePipeline } from '../../support/operator.js';

// That nobody has to wait long is for the benchmark to show. These show what makes it so.

let m: Meterline;
beforeAll(async () => {
  m = await startMeterline({ repeatJobs: false, variables: { METERLINE_DATABASE_POOL_SIZE: '6' } });
});
afterAll(async () => {
  const differences = await m.audit().finally(() => m.stop());
  expect(differences).toEqual([]);
});

async function newBusiness() {
  const api = await m.newEnvironment();
  const make = billingFixtures(api);
  const feature = await make.meteredFeature();
  // A meter of its own, since a limit is also an allowance.
  const priced = await make.meter({ event_name: feature.meter.event_name });
  const plan = await make.planWith({
    prices: [{ meter_id: priced.id, amount: '1' }],
    entitlements: [{ feature_id: feature.id, usage_limit: 1000 }],
  });
  const { customer, subscription } = await make.subscriber(plan);
  const gate = { external_customer_id: customer.external_id, feature: feature.lookup_key };
  return {
    ...make,
    environmentId: api.environmentId,
    owner: customer,
    subscription,
    gate,
    units: feature.meter,
    check: () => api.get(`/v1/check?${new URLSearchParams(gate)}&max_age=0`),
    usage: (meter: { id: string }, fields = {}) =>
      api.post('/v1/events/usage/meter?max_age=0', { meter_id: meter.id, ...fields }),
  };
}

const TEN_POWERS = `max(${Array(10).fill('pow(n, 0.7)')})`;
const powers = (count: number) =>
  Array(count / 10)
    .fill(TEN_POWERS)
    .join(' + ');
const numbers = (count: number) => Array.from({ length: count }, (_, index) => index);

describe('costly meters', () => {
  test('are refused past the limits, unless filters keep them from adding up', async () => {
    const { meter } = await newBusiness();
    const costly = (terms: number, fields = {}) =>
      meter({
        event_name: 'e',
        aggregation: { type: 'SUM', expression: powers(terms) },
        ...fields,
      });
    await expect(costly(80)).rejects.toThrow(/400.*aggregation\.expression.*limit is 2500/);
    for (const model of ['a', 'b', 'c']) {
      await costly(10, { filters: [{ key: 'model', values: [model] }] });
    }
    for (let count = 0; count < 3; count++) await costly(10);
    await expect(costly(10)).rejects.toThrow(/400.*limit is 5000/);
  });

  test("let another environment's event pass theirs, and still count all", async () => {
    const [heavy, other] = [await newBusiness(), await newBusiness()];
    const { database, changes, eventLog } = m.platform;
    const meter = await heavy.meter({ event_name: 'e', aggregation: { type: 'COUNT' } });
    // As an earlier release would have stored them. Their filter keeps the test short.
    for (const aggregation of ['SUM', 'MAX'] as const) {
      await database.transaction((transaction) =>
        addMeterRule(transaction, changes, heavy.environmentId, {
          eventName: 'e',
          aggregation,
          expression: powers(80),
          filters: [{ key: 'n', values: ['1'] }],
          resetUsage: 'BILLING_PERIOD',
        }),
      );
    }
    await m.runJob('meter-backfill');
    const resume = await pausePipeline(m);
    const order: string[] = [];
    const send = (count: number) =>
      heavy.send(
        heavy.owner,
        meter,
        numbers(count).map((n) => ({ n })),
      );
    const before = await eventLog.writtenOffsets();
    const bulk = send(1000).then(() => order.push('heavy'));
    await eventually(async () => expect(await eventLog.writtenOffsets()).not.toEqual(before));
    await expect(send(1)).rejects.toThrow(/429.*meters can measure/);
    await other.send(other.owner, other.units, [1]).then(() => order.push('other'));
    await resume();
    await bulk;
    expect(order).toEqual(['other', 'heavy']);
    expect((await heavy.usage(meter)).value).toBe(1000);
  });
});

test('long values are told apart, and stored short', async () => {
  const b = await newBusiness();
  const fields = { event_name: 'e', aggregation: { type: 'COUNT_UNIQUE', field: 'user' } };
  const live = await b.meter(fields);
  const users = [1, 2, 3, 3].map((end) => ({ user: `${'é'.repeat(15_000)}${end}` }));
  await b.send(b.owner, live, users);
  expect((await b.usage(live)).value).toBe(3);
  const backfilled = await b.meter(fields);
  await b.send(b.owner, live, users.slice(1));
  expect((await b.usage(backfilled)).value).toBe(3);
  const [{ longest }] = await m.platform.clickhouse.query(
    'SELECT toUInt32(max(length(member))) AS longest FROM usage_rollups',
  );
  expect(longest).toBeLessThanOrEqual(256);
});

test('long names of groups come back whole, until there are too many', async () => {
  const b = await newBusiness();
  const meter = await b.meter({
    aggregation: { type: 'MAX', field: 'value', bucket_size: 'MONTH', group_by: 'host' },
  });
  const host = (number: number) => `${'x'.repeat(30_000)}${number}`;
  const send = (hosts: number[]) =>
    b.send(
      b.owner,
      meter,
      hosts.map((number) => ({ host: host(number), value: 1 })),
    );
  await send([0, 1]);
  expect((await b.usage(meter)).results).toMatchObject([{ group: host(0) }, { group: host(1) }]);
  for (const from of [0, 200, 400]) await send(numbers(200).map((number) => from + number));
  const { value, results } = await b.usage(meter);
  expect(value).toBe(600);
  expect(results[0].group).toMatch(/^x{40}…[0-9a-f]{64}$/);
  await expect(b.usage(meter, { group_by: ['properties.host'] })).rejects.toThrow(/400.*names/);
});

test('60,000 groups are priced one by one, though too many to list', async () => {
  const b = await newBusiness();
  const meter = await b.meter({
    aggregation: { type: 'MAX', field: 'value', bucket_size: 'DAY', group_by: 'host' },
  });
  const tiers = [
    { up_to: 2, unit_amount: '1' },
    { up_to: null, unit_amount: '10' },
  ];
  const plan = await b.planWith({ prices: [{ meter_id: meter.id, tier_mode: 'SLAB', tiers }] });
  const { customer, subscription } = await b.subscriber(plan);
  for (const thousand of numbers(60)) {
    const hosts = numbers(1000).map((each) => thousand * 1000 + each);
    await b.send(
      customer,
      meter,
      hosts.map((host) => ({ host, value: 1 + (host % 4) })),
    );
  }
  const preview = await b.api.post('/v1/invoices/preview', { subscription_id: subscription.id });
  expect(preview.subtotal).toBe(`${15_000 * (1 + 2 + 12 + 22)}`);
  await expect(b.usage(meter)).rejects.toThrow(/400.*50000 buckets.*window_size/);
  expect((await b.usage(meter, { window_size: 'MONTH' })).value).toBe(15_000 * (1 + 2 + 3 + 4));
});

test('abandoned reads leave room for checks, and are cancelled', async () => {
  const [heavy, other] = [await newBusiness(), await newBusiness()];
  const { clickhouse } = m.platform;
  const hangUp = new AbortController();
  setMaxListeners(0, hangUp.signal);
  const caller = {
    lane: 'long',
    environmentId: heavy.environmentId,
    signal: hangUp.signal,
  } as const;
  const endless = 'SELECT sum(sleepEachRow(0.05)) AS endless FROM system.numbers';
  const running = async () => {
    const rows = await clickhouse.query(
      "SELECT 1 FROM system.processes WHERE query LIKE '%AS end' || 'less FROM%'",
    );
    return rows.length;
  };
  const reads = Promise.allSettled(
    numbers(20).map(() => clickhouseFor(clickhouse, caller).query(endless, { max_block_size: 1 })),
  );
  await eventually(async () => expect(await running()).toBeGreaterThan(0));
  await other.send(other.owner, other.units, [3]);
  expect(await other.check()).toMatchObject({ current_usage: '3' });
  expect(await heavy.check()).toMatchObject({ current_usage: '0' });
  hangUp.abort();
  expect((await reads).filter(({ status }) => status === 'rejected')).toHaveLength(20);
  await eventually(async () => expect(await running()).toBe(0));
});

test('work that waits for the pipeline holds no transaction', async () => {
  const b = await newBusiness();
  const wallet = await b.wallet(b.owner, '100');
  const ids = numbers(10).map((each) => `void-${each}`);
  const resume = await pausePipeline(m);
  await b.send(b.owner, b.units, [5, ...ids.map((event_id) => ({ event_id, value: 1 }))]);
  const waiting = Promise.all([
    ...ids.map((id) => b.voidEvents(b.owner, b.units, [id])),
    ...ids.map(() => b.api.post('/v1/reservations', { ...b.gate, quantity: 1 })),
    ...ids.map(() => b.api.post(`/v1/wallets/${wallet.id}/debit`, { credits: 1 })),
    ...ids.map(() => b.api.post('/v1/invoices/preview', { subscription_id: b.subscription.id })),
  ]);
  await sleep(500);
  await eventually(async () => {
    const open = await m.platform.database.query(
      `SELECT query FROM pg_stat_activity
       WHERE datname = current_database() AND xact_start IS NOT NULL AND pid <> pg_backend_pid()`,
    );
    expect(open, 'only the pause').toHaveLength(1);
  });
  await (await newBusiness()).customer();
  await resume();
  await waiting;
  expect(await wallet.balances()).toEqual(['90', '85']);
});
