import { Flexprice } from '@flexprice/sdk';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { UsageModule } from '../../usage/module.js';
import { fixtures, uniqueName } from '../support/fixtures.js';
import { type Meterline, startMeterline } from '../support/meterline.js';

const NOW = '2025-03-20T12:00:00.000Z';
const DAY = 86_400_000;

let m: Meterline;
let make: ReturnType<typeof fixtures>;
beforeAll(async () => {
  m = await startMeterline({ now: NOW });
  make = fixtures(m);
});
afterAll(() => m?.stop());

const stranger = () => ({ external_id: uniqueName('customer') });
const usageOf = (who, meter, fields = {}) =>
  m.post('/v1/events/usage/meter?max_age=0', {
    meter_id: meter.id,
    external_customer_id: who.external_id,
    ...fields,
  });
const valueIn = async (who, meter) => (await usageOf(who, meter)).value_decimal;
const voidBody = (who, meter, event_ids: string[]) => ({
  external_customer_id: who.external_id,
  event_name: meter.event_name,
  event_ids,
  reason: 'Sent in error',
});
const rawEvent = (who, meter, id: string, properties: string) =>
  `{"event_name":"${meter.event_name}","external_customer_id":"${who.external_id}","event_id":"${id}","properties":${properties}}`;

describe('meters', () => {
  test('values 5, "NaN", "Inf", "abc" and 7 sum to 12, with three reasons on record', async () => {
    const [who, meter] = [await make.customer(), await make.meter()];
    const values = [5, 'NaN', 'Inf', 'abc', 7];
    await make.send(
      who,
      meter,
      values.map((value, at) => ({ value, event_id: `value-${at}` })),
    );
    expect(await valueIn(who, meter)).toBe('12');
    const found = await Promise.all(values.map((_, at) => m.get(`/v1/events/value-${at}`)));
    expect(found.map(({ status }) => status).join()).toBe(
      'processed,failed,failed,failed,processed',
    );
    for (const { reason, event } of found.slice(1, 4)) {
      expect(reason).toBe('Property "value" is not a number');
      expect(event.meters).toMatchObject([{ meter_id: meter.id, outcome: 'unusable_value' }]);
    }
  });

  test('a filter value matches as a JSON number, a boolean or a string', async () => {
    const filters = [{ key: 'kind', values: ['1.5', 'true'] }];
    const [who, meter] = [
      stranger(),
      await make.meter({ filters, aggregation: { type: 'COUNT' } }),
    ];
    const kinds = ['1.5', '"1.5"', '15e-1', 'true', '"true"', '1.51', 'false', 'null', '[1.5]'];
    const events = kinds.map((kind, at) => rawEvent(who, meter, `k${at}`, `{"kind":${kind}}`));
    events.push(rawEvent(who, meter, 'huge', '{"big":1e400,"kind":"true"}'));
    await m.post('/v1/events/bulk', `{"events":[${events}]}`);
    expect(await valueIn(who, meter)).toBe('6');
    const about = { event_name: meter.event_name };
    const given = { kind: [1.5, true] };
    const counted = await m.post('/v1/events/usage', {
      ...about,
      aggregation_type: 'COUNT',
      filters: given,
    });
    const listed = await m.post('/v1/events/query', { ...about, property_filters: given });
    expect([counted.value, listed.total_count]).toEqual([6, 6]);
  });

  test('an expression gives the decimal that a person would, and sums never wrap', async () => {
    const aggregation = { type: 'SUM', expression: 'input * 0.1 + output * 0.2' };
    const [who, priced, plain] = [
      stranger(),
      await make.meter({ aggregation }),
      await make.meter(),
    ];
    await make.send(who, priced, [{ input: 1, output: 1 }, { input: '3' }]);
    await make.send(who, plain, Array(1000).fill('1e20'));
    expect(await valueIn(who, priced)).toBe('0.6');
    expect(await valueIn(who, plain)).toBe(`1${'0'.repeat(23)}`);
  });

  test('an event without a meter or a customer says so, and counts once they exist', async () => {
    const [who, named] = [stranger(), { event_name: uniqueName('event') }];
    await make.send(who, named, [{ value: 3, event_id: 'early/bird' }]);
    const lookUp = () => m.get('/v1/events/early%2Fbird?max_age=0');
    expect(await lookUp()).toMatchObject({
      status: 'failed',
      reason: expect.stringMatching(/^No meter/),
    });
    const meter = await make.meter(named);
    expect((await lookUp()).reason).toMatch(/^No customer/);
    const customer = await make.customer(who);
    expect(await lookUp()).toMatchObject({
      status: 'processed',
      processed_events: [{ meter_id: meter.id, customer_id: customer.id, qty_total: '3' }],
    });
    expect((await lookUp()).reason).toMatch(/^No subscription/);
    expect(await valueIn(who, meter)).toBe('3');
    await m.delete(`/v1/meters/${meter.id}`);
    await make.send(who, named, [{ value: 4, event_id: 'too-late' }]);
    expect((await m.get('/v1/events/lookup?id=too-late')).event.meters[0].outcome).toBe(
      'meter_deleted',
    );
  });

  test('windows follow the zone, and months the anchor', async () => {
    const [who, meter] = [stranger(), await make.meter()];
    const times = [
      '01-30T23:00',
      '01-31T09:00',
      '02-28T09:00',
      '03-09T04:59',
      '03-10T03:59',
      '03-10T04:00',
    ];
    await make.send(
      who,
      meter,
      times.map((time, at) => ({ value: 2 ** at, timestamp: `2025-${time}:00Z` })),
    );
    const windows = async (fields) =>
      (await usageOf(who, meter, fields)).results.map(
        (each) => `${each.window_size} ${each.value}`,
      );
    expect(
      await windows({ start_time: '2025-03-01', window_size: 'DAY', timezone: 'America/New_York' }),
    ).toEqual([
      '2025-03-08T05:00:00.000Z 8',
      '2025-03-09T05:00:00.000Z 16',
      '2025-03-10T04:00:00.000Z 32',
    ]);
    expect(
      await windows({
        start_time: '2025-01-01',
        window_size: 'MONTH',
        billing_anchor: '2024-12-31',
      }),
    ).toEqual([
      '2024-12-31T00:00:00.000Z 1',
      '2025-01-31T00:00:00.000Z 2',
      '2025-02-28T00:00:00.000Z 60',
    ]);
  });

  test.each([
    [{ start_time: '2025-02-01', end_time: '2025-01-01' }, 'end_time'],
    [{ start_time: '2024-01-01', window_size: 'MINUTE' }, 'window_size'],
    [{ timezone: 'Mars/Olympus' }, 'timezone'],
    [{ filters: { region: [{}] } }, 'filters.region'],
  ])('a query with %j is refused', async (fields, path) => {
    await expect(usageOf(stranger(), await make.meter(), fields)).rejects.toThrow(
      new RegExp(`400.*${path}`),
    );
  });
});

describe('listing events', () => {
  test('keys page both ways through events of one instant, and properties keep their digits', async () => {
    const [who, meter] = [stranger(), await make.meter()];
    const exact = '{"value":12345678901234567890.123456789012}';
    const ids = ['a', 'b', 'c', 'd', 'e'];
    await m.post(
      '/v1/events/bulk',
      `{"events":[${ids.map((id) => rawEvent(who, meter, id, exact))}]}`,
    );
    const page = (fields = {}) =>
      m.post('/v1/events/query?max_age=0', {
        event_name: meter.event_name,
        page_size: 2,
        ...fields,
      });
    const first = await page();
    const second = await page({ iter_last_key: first.iter_last_key });
    const third = await page({ iter_last_key: second.iter_last_key });
    const idsOf = ({ events }) => events.map(({ id }) => id).join('');
    expect([first, second, third].map(idsOf)).toEqual(['ed', 'cb', 'a']);
    expect([second.has_more, third.has_more, third.total_count]).toEqual([true, false, 5]);
    expect(idsOf(await page({ iter_first_key: third.iter_first_key }))).toBe('cb');
    expect(idsOf(await page({ order: 'asc', offset: 1 }))).toBe('bc');
    const { bytes } = await m.request(
      'GET',
      `/v1/events?event_name=${meter.event_name}&event_id=c`,
    );
    expect(bytes.toString()).toContain(`"properties":${exact}`);
    await expect(page({ iter_last_key: "1'" })).rejects.toThrow(/400.*iter_last_key/);
  });

  test('the arrivals cursor hands out each event once, also when more arrive in between', async () => {
    const client = await m.newEnvironment();
    const own = fixtures(client);
    const [meter, b] = [await own.meter(), await own.customer({ external_id: 'b' })];
    await own.send(b, meter, [1, 2]);
    await own.send(b, { event_name: 'unmetered' }, [3]);
    const page = (cursor = '') =>
      client.get(`/v1/events/arrivals?max_age=0&limit=2&cursor=${cursor}`);
    const first = await page();
    await own.send({ external_id: 'a' }, meter, [{ value: 4, timestamp: '2020-01-01' }]);
    const second = await page(first.next_cursor);
    const third = await page(second.next_cursor);
    const pages = [first, second, third, await page(third.next_cursor)];
    expect(pages.map(({ events }) => events.map((e) => e.properties.value))).toEqual([
      [1, 2],
      [3],
      [4],
      [],
    ]);
    expect(pages.map((each) => each.has_more)).toEqual([true, false, false, false]);
    expect(first.events[1]).toMatchObject({ customer_id: b.id, meters: [{ quantity: '2' }] });
    await expect(page('nonsense')).rejects.toThrow(/400.*cursor/);
  });
});

describe('corrections', () => {
  test('a void reaches every type, outlasts a retry, and leaves an audit trail', async () => {
    const [who, sum] = [stranger(), await make.meter()];
    const ofType = (type: string) =>
      make.meter({ event_name: sum.event_name, aggregation: { type, field: 'value' } });
    const meters = [sum, await ofType('MAX'), await ofType('COUNT_UNIQUE'), await ofType('LATEST')];
    const values = () => Promise.all(meters.map((meter) => valueIn(who, meter)));
    const wrong = { value: 1000, event_id: 'wrong', timestamp: '2025-03-17T12:10:00Z' };
    await make.send(who, sum, [{ value: 4, timestamp: '2025-03-17T12:05:00Z' }, wrong]);
    expect(await values()).toEqual(['1004', '1000', '2', '1000']);

    const body = voidBody(who, sum, ['wrong']);
    expect(await m.post('/v1/events/void', body)).toEqual({
      voided: ['wrong'],
      already_voided: [],
    });
    await make.send(who, sum, [wrong, { ...wrong, timestamp: undefined }]);
    expect(await values()).toEqual(['4', '4', '1', '4']);
    expect(await m.post('/v1/events/void', { ...body, reason: 'Again' })).toEqual({
      voided: [],
      already_voided: ['wrong'],
    });
    const trail = await m.get(`/v1/events/voids?external_customer_id=${who.external_id}`);
    expect(trail.items).toMatchObject([
      { event_id: 'wrong', reason: 'Sent in error', voided_at: NOW },
    ]);
    expect(await m.get('/v1/events/wrong')).toMatchObject({
      reason: 'Voided: Sent in error',
      processed_events: [],
      event: { voided: trail.items[0] },
    });
    expect(await valueIn(who, await ofType('SUM'))).toBe('4');
  });

  test("an unknown id voids nothing, and another customer's or environment's id is unknown", async () => {
    const [who, other, meter] = [stranger(), stranger(), await make.meter()];
    await make.send(who, meter, [{ value: 1, event_id: 'mine' }]);
    await make.send(other, meter, [
      { value: 2, event_id: 'theirs' },
      { value: 4, event_id: 'mine' },
    ]);
    const refused = await m.request(
      'POST',
      '/v1/events/void',
      voidBody(who, meter, ['mine', 'theirs']),
    );
    expect([refused.status, refused.body.details.missing_event_ids]).toEqual([404, ['theirs']]);
    const elsewhere = await m.newEnvironment();
    await expect(elsewhere.post('/v1/events/void', voidBody(who, meter, ['mine']))).rejects.toThrow(
      '404',
    );
    await expect(elsewhere.get('/v1/events/mine')).rejects.toThrow('404');
    expect(await valueIn({}, meter)).toBe('7');
    await m.post('/v1/events/void', voidBody(who, meter, ['mine']));
    expect([await valueIn(other, meter), await valueIn({}, meter)]).toEqual(['6', '6']);
  });

  test('late and voided usage is reported once, and the events behind a figure are listed', async () => {
    const usage = m.modules.find((module) => 'changesSince' in module) as UsageModule;
    const [who, named] = [stranger(), { event_name: uniqueName('event') }];
    const since = (cursor?: string) => usage.changesSince({ cursor, lateByMs: DAY });
    const start = await since();
    const late = Date.parse(NOW) - 2 * DAY;
    await make.send(who, named, [
      { value: 1, event_id: 'on-time' },
      { value: 2, timestamp: late },
    ]);
    const meter = await make.meter(named);
    await make.send(who, named, [4, 'junk']);
    await usageOf(who, meter);
    const afterLate = await since(start.cursor);
    expect(afterLate.changes).toMatchObject([
      { externalCustomerId: who.external_id, range: { start: late, end: late + 1 } },
    ]);
    await m.post('/v1/events/void', voidBody(who, meter, ['on-time']));
    const afterVoid = await since(afterLate.cursor);
    expect(afterVoid.changes).toMatchObject([{ range: { start: Date.parse(NOW) } }]);
    expect((await since(afterVoid.cursor)).changes).toEqual([]);

    const [{ rule }] = await m.platform.database.query('SELECT rule FROM meters WHERE id = $1', [
      meter.id,
    ]);
    const ranges = [{ start: 0, end: Date.parse(NOW) + 1 }];
    const query = { rule, externalCustomerIds: [who.external_id], ranges, limit: 10, offset: 0 };
    const { events, total } = await usage.countedEvents(query);
    expect([total, events.map(({ quantity }) => `${quantity}`)]).toEqual([2, ['2', '4']]);
  });
});

test('the published Flexprice SDK drives the event routes', async () => {
  const { events } = new Flexprice({ serverURL: `${m.url}/v1`, apiKeyAuth: m.key });
  const [customer, feature] = [await make.customer(), await make.meteredFeature()];
  const about = { eventName: feature.meter.event_name, externalCustomerId: customer.external_id };
  const { externalCustomerId } = about;
  await events.ingestEvent({
    ...about,
    eventId: 'by-sdk',
    source: 'web',
    properties: { value: '1.5' },
  });
  await events.ingestEventsBulk({
    events: [{ ...about, source: 'cli', properties: { value: '2' } }],
  });
  expect(await events.getEvent('by-sdk')).toMatchObject({
    status: 'processed',
    event: { properties: { value: '1.5' } },
    processedEvents: [{ featureId: feature.id, qtyTotal: '1.5' }],
  });
  expect(await events.listRawEvents(about)).toMatchObject({ totalCount: 2, hasMore: false });
  expect(
    await events.getUsageByMeter({ meterId: feature.meter_id, externalCustomerId }),
  ).toMatchObject({
    value: 3.5,
    type: 'SUM',
  });
  const statistics = {
    ...about,
    aggregationType: 'MAX',
    propertyName: 'value',
    windowSize: 'DAY',
  } as const;
  expect((await events.getUsageStatistics(statistics)).results).toEqual([
    { value: 2, windowSize: '2025-03-20T00:00:00.000Z' },
  ]);
  const analytics = await events.getUsageAnalytics({
    externalCustomerId,
    groupBy: ['feature_id', 'source'],
  });
  expect(analytics.items).toMatchObject([
    { featureId: feature.id, source: 'cli', totalUsage: '2' },
    { featureId: feature.id, source: 'web', totalUsage: '1.5' },
  ]);
});
