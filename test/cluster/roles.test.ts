import { readFile, writeFile } from 'node:fs/promises';
import path from 'node:path';
import kafkajs from 'kafkajs';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { withKafkaAdmin } from '../servers/kafka.js';
import { apiClient } from '../support/api-client.js';
import { type ClusterStores, createClusterStores } from '../support/cluster.js';
import { createTemporaryFolder, removeFolder } from '../support/data-folder.js';
import { eventually } from '../support/eventually.js';
import { fixtures } from '../support/fixtures.js';
import { launchProgram, type Program, startProgram } from '../support/program.js';

let stores: ClusterStores;
let copies: Program[];
beforeAll(async () => {
  stores = await createClusterStores();
  copies = await Promise.all(
    ['api', 'api', 'aggregator,worker'].map((METERLINE_ROLES) =>
      startProgram({ ...stores.variables, METERLINE_ROLES }),
    ),
  );
});
afterAll(async () => {
  expect(await Promise.all(copies.map((copy) => copy.stop()))).toEqual([0, 0, 0]);
  await stores.drop();
});

test('a new key, a revoked key and a changed limit reach the other gateway', async () => {
  const [one, other, background] = copies;
  expect((await background.request('GET', '/v1/customers')).status).toBe(404);
  const make = fixtures(one);
  const feature = await make.meteredFeature();
  const plan = await make.planWith({ entitlements: [{ feature_id: feature.id, usage_limit: 5 }] });
  const { customer } = await make.subscriber(plan);
  const { id, secret } = await one.post('/v1/api-keys', { scope: 'read' });
  const query = `external_customer_id=${customer.external_id}&feature=${feature.lookup_key}`;
  const check = () =>
    apiClient(other.url, secret).request('GET', `/v1/check?${query}&max_age=3600`);
  await eventually(async () => expect(String((await check()).body.limit)).toBe('5'));
  await one.put(`/v1/entitlements/${plan.entitlements[0].id}`, { usage_limit: 9 });
  await eventually(async () => expect(String((await check()).body.limit)).toBe('9'));
  await one.delete(`/v1/api-keys/${id}`);
  await eventually(async () => expect((await check()).status).toBe(401));
});

test('collect forwards each message once across a kill, and lists what it rejects', async () => {
  const [gateway] = copies;
  const folder = await createTemporaryFolder();
  onTestFinished(() => removeFolder(folder));
  const { KAFKA_BROKERS: broker, METERLINE_KAFKA_TOPIC: prefix } = stores.variables;
  const topic = `${prefix}-requests`;
  await withKafkaAdmin(broker, (admin) =>
    admin.createTopics({ topics: [{ topic, numPartitions: 2 }] }),
  );
  const producer = new kafkajs.Kafka({ brokers: [broker], logLevel: 0 }).producer({
    createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
  });
  await producer.connect();
  onTestFinished(() => producer.disconnect());
  const good = { value: '{"account":{"id":"acme"},"usage":[0.1]}' };
  const bad = [{ value: 'not JSON' }, { value: '{"usage":[5]}' }];
  await producer.send({ topic, messages: [...bad, ...Array(2500).fill(good)] });
  const meter = await fixtures(gateway).meter();
  const fields = { event_name: { value: meter.event_name }, external_customer_id: 'account.id' };
  async function collect(group: string) {
    const config = { brokers: [broker], topic, group, fields, properties: { value: 'usage.0' } };
    await writeFile(path.join(folder, 'collect.json'), JSON.stringify(config));
    const client = { METERLINE_URL: gateway.url, METERLINE_API_KEY: gateway.key };
    const collector = launchProgram(['collect', 'collect.json'], client, { cwd: folder });
    onTestFinished(async () => void (await collector.kill()));
    await collector.printed(/Forwarding/);
    return collector;
  }
  const total = async () =>
    (await gateway.post('/v1/events/usage/meter?max_age=0', { meter_id: meter.id })).value_decimal;
  const first = await collect(`${topic}-first`);
  await eventually(async () => expect(await total()).toBe('250'));
  await first.kill();

  // A new group reads everything again, as one does whose offsets were never committed.
  const groupId = `${topic}-second`;
  const second = await collect(groupId);
  await producer.send({ topic, messages: [good] });
  await eventually(async () => {
    const [{ partitions }] = await withKafkaAdmin(broker, (admin) =>
      admin.fetchOffsets({ groupId }),
    );
    expect(partitions.reduce((sum, { offset }) => sum + Number(offset), 0)).toBe(2503);
  });
  expect([await total(), await second.stop()]).toEqual(['250.1', 0]);
  const rejected = await readFile(path.join(folder, 'collect.rejected.jsonl'), 'utf8');
  expect(rejected).toContain('external_customer_id is required');
  expect(rejected).toContain('"message":"not JSON"');
});
