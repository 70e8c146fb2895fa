import { Redis } from 'ioredis';
import { pino } from 'pino';
import { Registry } from 'prom-client';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { FlagWriter } from '../../alerts/flag-writer.js';
import { FlagReader } from '../../sdk/index.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import { createClusterStores } from '../support/cluster.js';
import { createTemporaryFolder, removeFolder } from '../support/data-folder.js';
import { fixtures } from '../support/fixtures.js';
import { startProgram } from '../support/program.js';
import { PATIENCE, receiveWebhooks } from '../support/webhook-receiver.js';

let folder: string;
let server: RedisServer;
let redis: Redis;
beforeAll(async () => {
  folder = await createTemporaryFolder();
  server = await startRedis(folder);
  redis = new Redis(server.url).on('error', () => {});
});
afterAll(async () => {
  redis.disconnect();
  await server.process.kill();
  await removeFolder(folder);
});

async function startWriter() {
  const metrics = new Registry();
  const writer = new FlagWriter({ logger: pino({ level: 'silent' }), metrics }, server.url);
  await writer.start();
  onTestFinished(() => writer.stop());
  return {
    write: (externalCustomerId, version, has_balance, environmentId = 'env_default') =>
      writer.write([{ environmentId, externalCustomerId, version, flags: { has_balance } }]),
    counted: (result: string) =>
      expect.poll(() => metrics.metrics(), PATIENCE).toContain(`{result="${result}"}`),
  };
}

test('a stale write never wins, and environments and odd ids keep their own keys', async () => {
  const [first, second] = [await startWriter(), await startWriter()];
  const id = 'a b\r\n{*}é';
  first.write(id, 1_800_000_000_000_002, false);
  await first.counted('written');
  second.write(id, 1_800_000_000_000_001, true);
  second.write(id, 1, true, 'env_test');
  await Promise.all([second.counted('stale'), second.counted('written')]);
  expect(await redis.get(`meterline:{${id}}:has_balance`)).toBe('0');
  expect(await new FlagReader(redis).hasBalance(id)).toBe(false);
  expect(await new FlagReader(redis, { environmentId: 'env_test' }).hasBalance(id)).toBe(true);
  expect(await new FlagReader(redis).hasBalance('nobody')).toBeUndefined();
});

test('the newest flags of an outage are written when Redis returns', async () => {
  const { write, counted } = await startWriter();
  await server.process.kill();
  write('acme', 2, true);
  await counted('failed');
  write('acme', 3, false);
  write('acme', 1, true);
  await server.process.start();
  await expect.poll(() => redis.get('meterline:{acme}:has_balance'), PATIENCE).toBe('0');
});

test('with a process for each role, headroom beats the debounce and the sweep restores a flush', async () => {
  const stores = await createClusterStores();
  onTestFinished(() => stores.drop());
  async function startRole(role: string, sweepSeconds: number) {
    const program = await startProgram({
      ...stores.variables,
      METERLINE_ROLES: role,
      METERLINE_DATA_DIR: `${folder}/${role}`,
      METERLINE_FLAGS_REDIS_URL: server.url,
      METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true',
      METERLINE_ALERT_DEBOUNCE_SECONDS: '3600',
      METERLINE_ALERT_SWEEP_SECONDS: String(sweepSeconds),
    });
    onTestFinished(async () => void (await program.stop()));
    return program;
  }
  const [api, worker] = await Promise.all(
    ['api', 'worker', 'aggregator'].map((role) => startRole(role, 3600)),
  );
  const make = fixtures(api);
  const [units, feature] = [await make.meter(), await make.meteredFeature()];
  const plan = await make.planWith({
    prices: [{ meter_id: units.id, amount: '1' }],
    entitlements: [{ feature_id: feature.id, usage_limit: 5 }],
  });
  const { customer } = await make.subscriber(plan);
  const receiver = await receiveWebhooks(api, ['wallet.ongoing_balance.updated']);
  const wallet = await api.post('/v1/wallets', {
    customer_id: customer.id,
    currency: 'usd',
    initial_credits_to_load: 100,
  });
  const reader = new FlagReader(redis);
  const flags = async () => [
    await reader.hasBalance(customer.external_id),
    await reader.hasFeature(customer.external_id, feature.lookup_key),
  ];
  const balance = () => receiver.messages().at(-1)?.wallet.real_time_balance;
  await expect.poll(flags, PATIENCE).toEqual([true, true]);

  await make.send(customer, units, [1]);
  await expect.poll(balance, PATIENCE).toBe('99');
  await make.send(customer, feature.meter, [5]);
  await expect.poll(flags, PATIENCE).toEqual([true, false]);
  // The debit reaches the aggregator only as a change, and must void its headroom of 99.
  await api.post(`/v1/wallets/${wallet.id}/debit`, {
    credits: 90,
    transaction_reason: 'MANUAL_BALANCE_DEBIT',
  });
  await expect.poll(balance, PATIENCE).toBe('9');
  await make.send(customer, units, [9]);
  await expect.poll(flags, PATIENCE).toEqual([false, false]);

  await worker.stop();
  await startRole('worker', 1);
  for (let flush = 0; flush < 2; flush++) {
    await redis.flushall();
    await expect.poll(flags, PATIENCE).toEqual([false, false]);
  }
});
