import { rm } from 'node:fs/promises';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { addMeterRule } from '../../catalog/meters/rule-set.js';
import { DAY_MS } from '../../core/clock.js';
import { EncodedEvents } from '../../ingest/encoded-events.js';
import { literal } from '../../platform/clickhouse/literal.js';
import { encodeFrame } from '../../platform/frames/frame.js';
import { type Meterline, startMeterline } from '../support/meterline.js';
import { pipelineOf } from '../support/operator.js';

let meterline: Meterline;

const pipeline = () => pipelineOf(meterline);

beforeAll(async () => {
  // The clock jumps by months here, and the tests that read the log again need all of it.
  const variables = { METERLINE_LOG_RETENTION_HOURS: '87600' };
  meterline = await startMeterline({ now: '2025-01-31T23:00:00Z', variables });
  const { database, changes } = meterline.platform;
  const definition = { eventName: 'call', aggregation: 'SUM', field: 'n', filters: [] } as const;
  await database.transaction((transaction) =>
    addMeterRule(transaction, changes, meterline.environmentId, {
      ...definition,
      resetUsage: 'BILLING_PERIOD',
    }),
  );
});
afterAll(() => meterline.stop());

const event = (customer: string, id: string, n: unknown = 1, more = {}) => ({
  event_name: 'call',
  external_customer_id: customer,
  event_id: id,
  properties: { n },
  ...more,
});
const send = (...events: object[]) => meterline.post('/v1/events/bulk', { events });

/** A customer's raw rows, and the sum in their rollups. */
async function stored(customer: string) {
  await pipeline().catchUp();
  const ofCustomer = `WHERE external_customer_id = ${literal(customer)}`;
  const [row] = await meterline.platform.clickhouse.query(
    `SELECT toUInt32((SELECT count() FROM events ${ofCustomer})) AS rows,
       toString((SELECT sum(total) FROM usage_rollups ${ofCustomer})) AS sum`,
  );
  return row;
}

/** Makes the gateway forget its recent ids, so that a repeat reaches the aggregator. */
const passAnHour = () => meterline.clock.advance(3_600_000);

describe('the gateway', () => {
  test('takes one event, gzipped too, and names the id that it gave', async () => {
    const { event_id: _, ...withoutId } = event('single', '');
    const body = gzipSync(JSON.stringify(withoutId));
    const answer = await meterline.request('POST', '/v1/events', body, {
      'content-encoding': 'gzip',
    });
    expect(answer).toMatchObject({
      status: 202,
      body: { event_id: expect.stringMatching(/^event_/) },
    });
    expect(await stored('single')).toEqual({ rows: 1, sum: '1' });
  });

  test('one invalid event refuses the request, unless it is partial', async () => {
    const events = [
      event('partial', 'a'),
      event('partial', 'b', 1, { timestamp: '2024-12-10junk' }),
    ];
    const refused = await meterline.request('POST', '/v1/events/bulk', { events });
    expect(refused.status).toBe(400);
    expect(refused.bytes.toString()).toContain('events[1].timestamp');
    expect(await stored('partial')).toEqual({ rows: 0, sum: '0' });
    const answer = await meterline.post('/v1/events/bulk?partial=true', { events });
    expect(answer).toMatchObject({ accepted: 1, rejected: [{ index: 1 }] });
    expect(await stored('partial')).toEqual({ rows: 1, sum: '1' });
  });

  test('takes 1,000 events a request and no more', async () => {
    const events = Array.from({ length: 1001 }, (_, index) => event('many', `${index}`));
    await expect(send(...events)).rejects.toThrow(/400.*1000 events/);
    await send(...events.slice(1));
    expect(await stored('many')).toEqual({ rows: 1000, sum: '1000' });
  });

  test('an idempotency key makes a retry without ids count once', async () => {
    const post = (n: number) =>
      meterline.request('POST', '/v1/events', event('keyed', '', n), { 'idempotency-key': 'k' });
    const first = await post(5);
    passAnHour();
    expect((await post(5)).body).toEqual(first.body);
    expect((await post(6)).status).toBe(409);
    expect(await stored('keyed')).toEqual({ rows: 1, sum: '5' });
  });
});

describe('each event counts once', () => {
  test('[a, b] and then [a, b, c] are three', async () => {
    await send(event('abc', 'a'), event('abc', 'b'));
    await stored('abc');
    passAnHour();
    await send(event('abc', 'a'), event('abc', 'b'), event('abc', 'c'));
    expect(await stored('abc')).toEqual({ rows: 3, sum: '3' });
  });

  test('the first copy wins, in one request or two, whatever its timestamp', async () => {
    await send(event('first', 'a', 5), event('first', 'a', 70, { timestamp: '2020-01-01' }));
    passAnHour();
    await send(event('first', 'a', 900, { timestamp: '2021-01-01' }));
    expect(await stored('first')).toEqual({ rows: 1, sum: '5' });
  });

  test('customer, name and environment are all part of an identity', async () => {
    const other = await meterline.newEnvironment();
    await send(event('a-b', 'c'), event('a', 'b-c'), event('a', 'b-c', 1, { event_name: 'ping' }));
    await other.post('/v1/events', event('a', 'b-c'));
    expect(await stored('a-b')).toEqual({ rows: 1, sum: '1' });
    expect(await stored('a')).toEqual({ rows: 3, sum: '1' });
  });

  test("a customer's id stays text in the lookup of a duplicate", async () => {
    const customer = `o'brien\\"\t€😀`;
    await send(event(customer, "');--"));
    await stored(customer);
    passAnHour();
    await send(event(customer, "');--"));
    expect(await stored(customer)).toEqual({ rows: 1, sum: '1' });
  });

  test.each([
    ['its checkpoint', false],
    ['no checkpoint', true],
  ])('after a restart with %s', async (customer, loseCheckpoint) => {
    await send(event(customer, 'a'));
    await stored(customer);
    if (loseCheckpoint) {
      await meterline.restart();
      await rm(path.join(meterline.dataDirectory, 'dedup'), { recursive: true });
    }
    await meterline.restart();
    await send(event(customer, 'a'), event(customer, 'b'));
    expect(await stored(customer)).toEqual({ rows: 2, sum: '2' });
  });

  test.each([
    ['is lost on its way', false],
    ['lands, and its reply is lost', true],
  ])('when an insert %s', async (customer, lands) => {
    const { clickhouse } = meterline.platform;
    const insert = clickhouse.insert.bind(clickhouse);
    const spy = vi.spyOn(clickhouse, 'insert').mockImplementationOnce(async (block) => {
      if (lands) await insert(block);
      throw new Error('The connection broke');
    });
    await send(event(customer, 'a', 2), event(customer, 'b', 3));
    await vi.waitFor(() => expect(spy).toHaveBeenCalled(), 30_000);
    await send(event(customer, 'c', 4));
    expect(await stored(customer)).toEqual({ rows: 3, sum: '9' });
    const tokens = spy.mock.calls.map(([block]) => block.deduplicationToken);
    expect(tokens.filter((token) => token === tokens[0])).toHaveLength(lands ? 1 : 2);
    spy.mockRestore();
  });

  test('for 35 days from its arrival', async () => {
    await send(event('window', 'a'));
    await stored('window');
    meterline.clock.advance(35 * DAY_MS - 1);
    await send(event('window', 'a'));
    expect(await stored('window')).toEqual({ rows: 1, sum: '1' });
    passAnHour();
    await send(event('window', 'a'));
    expect(await stored('window')).toEqual({ rows: 2, sum: '2' });
  });

  test('when the log is read again, long after the filter has forgotten it', async () => {
    meterline.clock.advance(100 * DAY_MS);
    await send(event('late', 'a'));
    await stored('late');
    expect(Math.max(...(await meterline.platform.eventLog.startOffsets()))).toBe(0);
    await pipeline().replayLog({ line() {}, progress() {} });
    expect(await stored('many')).toEqual({ rows: 1000, sum: '1000' });
    expect(await stored('window')).toEqual({ rows: 2, sum: '2' });
  });

  test('when PostgreSQL is put back to before the event', async () => {
    await send(event('restored', 'a'));
    await stored('restored');
    await meterline.platform.database.query(
      `UPDATE batch_counter SET last_number = 0;
       UPDATE log_partitions SET next_offset = 0, last_checksum = NULL, epoch = epoch + 1`,
    );
    await meterline.restart();
    await send(event('restored', 'b'));
    expect(await stored('restored')).toEqual({ rows: 2, sum: '2' });
    const [row] = await meterline.platform.clickhouse.query(
      'SELECT toUInt32(count() - uniqExact(sequence)) AS reused FROM events',
    );
    expect(row).toEqual({ reused: 0 });
  });

  test('when the log is put back to before the stored offset', async () => {
    await pipeline().catchUp();
    await meterline.platform.database.query(
      'UPDATE log_partitions SET next_offset = next_offset + 5, epoch = epoch + 1',
    );
    await meterline.restart();
    await send(event('rewound', 'a'));
    expect(await stored('rewound')).toEqual({ rows: 1, sum: '1' });
    expect(await stored('many')).toEqual({ rows: 1000, sum: '1000' });
  });
});

test('quantities keep every digit, and an unusable one adds nothing', async () => {
  const values = [
    '5',
    '"NaN"',
    '"Inf"',
    '"abc"',
    '7',
    '0.0000000000025',
    '1e20',
    '"-1e-3"',
    '2e20',
  ];
  const events = values.map((value, index) =>
    JSON.stringify(event('digits', `${index}`, '?')).replace('"?"', value),
  );
  await meterline.post('/v1/events/bulk', `{"events":[${events}]}`);
  expect(await stored('digits')).toEqual({ rows: 9, sum: '100000000000000000011.999000000002' });
});

test('a record that is no sound frame becomes a dead letter, and the rest goes on', async () => {
  const events = new EncodedEvents(64);
  const identity = { externalCustomerId: 'poison', eventName: 'call', eventId: 'x' };
  events.add({ ...identity, timestamp: 1e12, source: '', properties: '{"n":' });
  const header = { environmentId: meterline.environmentId, receivedAt: meterline.clock.now() };
  const records = [
    Buffer.from('not a frame'),
    encodeFrame({ ...header, eventCount: 2 }, events.writer.written()),
    encodeFrame({ ...header, eventCount: 1 }, events.writer.written()),
  ];
  await meterline.platform.eventLog.append(records.map((bytes) => ({ partition: 0, bytes })));
  await send(event('poison', 'a'));
  expect(await stored('poison')).toEqual({ rows: 1, sum: '1' });
  const { items } = await meterline.get('/v1/dead-letters');
  expect(items.map((item) => item.reason).sort()).toEqual([
    'Event "x" has damaged properties',
    'The frame holds an impossible length or time',
    'The record is not a Meterline frame',
  ]);
  const other = await meterline.newEnvironment();
  expect((await other.get('/v1/pipeline')).dead_letters).toBe(1);
});

test('nothing is stored during a pause, and the status shows the lag', async () => {
  await pipeline().catchUp();
  await pipeline().whilePaused(async () => {
    await send(event('paused', 'a'));
    meterline.clock.advance(5000);
    await expect
      .poll(async () => (await meterline.get('/v1/pipeline')).lag_seconds, { timeout: 30_000 })
      .toBe(5);
  });
  expect(await stored('paused')).toEqual({ rows: 1, sum: '1' });
  const status = await meterline.get('/v1/pipeline');
  expect(status.lag_seconds).toBe(0);
  expect(status.arrivals.at(-5).events).toBeGreaterThan(0);
});
