import { afterAll, beforeAll, expect, test } from 'vitest';
import { fixtures } from '../support/fixtures.js';
import { type Meterline, startMeterline } from '../support/meterline.js';
import { refusedFields } from '../support/refusals.js';

let meterline: Meterline;
beforeAll(async () => {
  meterline = await startMeterline();
});
afterAll(() => meterline.stop());

const SINGLE = { 'content-type': 'application/cloudevents+json; charset=utf-8' };
const BATCH = { 'content-type': 'application/cloudevents-batch+json' };
const EVENT = { specversion: '1.0', id: 'a', source: '/api', type: 'call', subject: 'café' };

test('every mode is counted once for each source and id, to the last digit', async () => {
  const meter = await fixtures(meterline).meter({ event_name: 'call' });
  const exact = JSON.stringify({ ...EVENT, data: { value: 0 } }).replace(
    ':0}',
    ':9007199254740993.5}',
  );
  expect((await meterline.post('/v1/events', exact, SINGLE)).event_id).toBe('/api#a');
  const batch = [
    { ...EVENT, data: { value: 1000 } },
    { ...EVENT, source: '/batch', data: { value: 1 } },
    { ...EVENT, id: 'b', data_base64: btoa('{"value":2}') },
  ];
  for (const path of ['/v1/events', '/v1/events/bulk', '/v1/cloudevents']) {
    expect((await meterline.post(path, batch, BATCH)).accepted).toBe(3);
  }
  const headers = Object.entries({ ...EVENT, id: 'c' }).map(([name, value]) => [
    `ce-${name}`,
    encodeURIComponent(value),
  ]);
  await meterline.post('/v1/cloudevents', { value: 4 }, Object.fromEntries(headers));
  const query = { meter_id: meter.id, external_customer_id: 'café' };
  expect(await meterline.post('/v1/events/usage/meter?max_age=0', query)).toMatchObject({
    value_decimal: '9007199254741000.5',
    event_count: 4,
  });
});

test('a refusal names the attribute', async () => {
  const send = (body: object) => meterline.request('POST', '/v1/events', body, SINGLE);
  expect(await refusedFields(send({ ...EVENT, subject: undefined, time: 'soon' }))).toEqual([
    'subject',
    'time',
  ]);
  expect(await refusedFields(send([EVENT, { ...EVENT, id: '', specversion: '0.3' }]))).toEqual([
    'events[1].specversion',
    'events[1].id',
  ]);
});
