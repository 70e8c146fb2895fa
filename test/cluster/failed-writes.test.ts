import kafkajs from 'kafkajs';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { partitionOf } from '../../aggregator/partitions.js';
import { unavailable } from '../../core/errors.js';
import type { IngestModule } from '../../ingest/module.js';
import { AppendError } from '../../platform/log/append-error.js';
import { withKafkaAdmin } from '../servers/kafka.js';
import { eventually } from '../support/eventually.js';
import { type Meterline, startMeterline } from '../support/meterline.js';

const TOO_LARGE = { padding: 'x'.repeat(20_000) };
let meterline: Meterline;
let meterId: string;

beforeAll(async () => {
  meterline = await startMeterline({ variables: { METERLINE_LOG_LEVEL: 'silent' } });
  const meter = { name: 'Calls', event_name: 'call', aggregation: { type: 'COUNT' } };
  meterId = (await meterline.post('/v1/meters', meter)).id;
});
afterAll(() => meterline.stop());

const send = (events: object[]) => meterline.request('POST', '/v1/events/bulk', { events });

async function counted() {
  const body = { meter_id: meterId };
  return Number((await meterline.post('/v1/events/usage/meter?max_age=0', body)).value_decimal);
}

/** Makes Kafka refuse a partition's share of a request that is larger than this. */
async function limitWrites(bytes: number) {
  const { KAFKA_BROKERS, METERLINE_KAFKA_TOPIC: name } = meterline.variables;
  const topic = { type: kafkajs.ConfigResourceTypes.TOPIC, name };
  const limit = { name: 'max.message.bytes', value: `${bytes}` };
  await withKafkaAdmin(KAFKA_BROKERS, async (admin) => {
    await admin.alterConfigs({
      validateOnly: false,
      resources: [{ ...topic, configEntries: [limit] }],
    });
    await eventually(async () => {
      const resources = [{ ...topic, configNames: [limit.name] }];
      const described = await admin.describeConfigs({ resources, includeSynonyms: false });
      expect(described.resources[0].configEntries[0].configValue).toBe(limit.value);
    });
  });
}

/** Gives how many of the events the failed first request had stored all the same. */
async function failAndResend(events: object[]) {
  const before = await counted();
  await limitWrites(10_000);
  const refused = await send(events);
  expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, '1']);
  const storedByFailure = (await counted()) - before;
  await limitWrites(1_048_576);
  await eventually(async () => expect((await send(events)).status).toBe(202));
  expect((await counted()) - before).toBe(events.length);
  return storedByFailure;
}

test('the log takes only part of a request; all ten are resent, and ten are counted', async () => {
  const events = Array.from({ length: 10 }, (_, index) => ({
    event_name: 'call',
    event_id: `part-${index}`,
    external_customer_id: `customer-${index}`,
    properties: index === 0 ? TOO_LARGE : {},
  }));
  const storedByFailure = await failAndResend(events);
  expect(storedByFailure).toBeGreaterThan(0);
  expect(storedByFailure).toBeLessThan(10);
});

test('the first write of an event fails; it is resent, and counted once', async () => {
  const event = { event_name: 'call', event_id: 'a', external_customer_id: 'a' };
  expect(await failAndResend([{ ...event, properties: TOO_LARGE }])).toBe(0);
});

test('a request does not fail with another that shared its append', async () => {
  const ingest = meterline.modules.find((module) => 'record' in module) as IngestModule;
  const customers = Array.from({ length: 20 }, (_, index) => `sharer-${index}`);
  const record = (partition: number) =>
    ingest.record(meterline.environmentId, [
      {
        externalCustomerId: customers.find((id) => partitionOf(id, 2) === partition),
        eventName: 'call',
        eventId: 'shared',
        timestamp: Date.now(),
        source: '',
        properties: '{}',
      },
    ]);
  const before = await counted();
  const { eventLog } = meterline.platform;
  const append = eventLog.append.bind(eventLog);
  // As when its leader is down, which takes a second broker.
  vi.spyOn(eventLog, 'append').mockImplementationOnce(async (frames) => {
    expect(frames).toHaveLength(2);
    await append(frames.filter(({ partition }) => partition !== 0));
    throw new AppendError(new Set([0]), unavailable('Kafka'));
  });
  const outcomes = await Promise.allSettled([record(0), record(1)]);
  expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled']);
  expect((await counted()) - before).toBe(1);
});
