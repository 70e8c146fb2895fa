import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Meterline, startMeterline } from '../support/meterline.js';

let meterline: Meterline;
beforeAll(async () => {
  meterline = await startMeterline();
});
afterAll(() => meterline?.stop());

test('an event is accepted, and keys and rows outlive a restart', async () => {
  const { clickhouse } = meterline.platform;
  const ingest = await meterline.newKey('ingest');
  const event = { event_name: 'call', external_customer_id: 'acme' };
  expect((await ingest.request('POST', '/v1/events', event)).status).toBe(202);
  await clickhouse.command(
    'CREATE TABLE t (n UInt8) ENGINE = MergeTree ORDER BY n SETTINGS non_replicated_deduplication_window = 10',
  );
  const block = {
    table: 't',
    columns: ['n'],
    format: 'RowBinary',
    data: Buffer.from([1, 2]),
  } as const;
  for (const deduplicationToken of ['a', 'a', 'b']) {
    await clickhouse.insert({ ...block, deduplicationToken });
  }
  expect(await clickhouse.query('SELECT n FROM t ORDER BY n', { limit: 1 })).toEqual([{ n: 1 }]);
  await meterline.restart();
  expect(await meterline.platform.clickhouse.query('SELECT sum(n) AS s FROM t')).toEqual([
    { s: '6' },
  ]);
  expect((await ingest.request('POST', '/v1/events', event)).status).toBe(202);
  expect((await meterline.get('/readyz')).status).toBe('ok');
});
