import { readdir, readFile, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { parse } from 'csv-parse/sync';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createTemporaryFolder, removeFolder } from '../support/data-folder.js';
import { fixtures } from '../support/fixtures.js';
import { startLoopbackServer } from '../support/loopback-server.js';
import { type Meterline, startMeterline } from '../support/meterline.js';
import { MAIN, runProgram } from '../support/program.js';

let meterline: Meterline;
let folder: string;
beforeAll(async () => {
  folder = await createTemporaryFolder();
  const variables = { METERLINE_EXPORT_TO: `${folder}/hourly`, METERLINE_EXPORT_FORMAT: 'jsonl' };
  meterline = await startMeterline({ now: '2025-06-01T10:30Z', repeatJobs: false, variables });
});
afterAll(() => meterline.stop().finally(() => removeFolder(folder)));

async function setUp() {
  const api = await meterline.newEnvironment();
  const make = fixtures(api);
  const meter = await make.meter({ event_name: 'call', name: 'Calls' });
  const variables = { METERLINE_URL: meterline.url, METERLINE_API_KEY: api.key };
  const query = { meter_id: meter.id, start_time: '2025-01-01' };
  return {
    api,
    variables,
    run: (args: string[], more = {}) =>
      runProgram(args, { ...variables, ...more }, { cwd: folder }),
    send: (external_id: string, entries) => make.send({ external_id }, meter, entries),
    total: async () => (await api.post('/v1/events/usage/meter?max_age=0', query)).value_decimal,
  };
}

test('an import counts each row once, however often it runs, and reports the rejected', async () => {
  const { run, total, variables } = await setUp();
  const rows = 'acme;13.01.2025;0,5\n'.repeat(2500);
  await writeFile(
    path.join(folder, 'usage.csv'),
    `Account;Timestamp;VALUE\n${rows};14.01.2025;9\n`,
  );
  const flags = ['--map', 'external_customer_id=Account', '--set', 'event_name=call'];
  const rehearsal = await run(['import', 'usage.csv', '--dry-run', ...flags]);
  expect(rehearsal).toMatchObject({
    status: 3,
    stdout: expect.stringContaining('Would import 2,500'),
  });
  expect(await total()).toBe('0');
  const { status, stderr } = await run(['import', 'usage.csv', ...flags]);
  expect([status, stderr]).toEqual([3, expect.stringMatching(/line 2502: external_customer_id/)]);
  expect(await readFile(path.join(folder, 'usage.csv.rejected.csv'), 'utf8')).toContain('2502');
  const command = ['sh', '-c', 'gzip < usage.csv | "$@"', 'sh', process.execPath, MAIN];
  const piped = await runProgram(['import', '-', ...flags], variables, { command, cwd: folder });
  expect(piped.stdout).toContain('Imported 2,500 events');
  expect(await total()).toBe('1250');
  const refused = await run(['import', 'usage.csv', ...flags], { METERLINE_API_KEY: 'wrong' });
  expect([refused.status, refused.stderr.trim().split('\n').length]).toEqual([1, 1]);
});

test('an export is exact, safe in a spreadsheet, and can be imported', async () => {
  const { api, run, send } = await setUp();
  await send('=HYPERLINK("x")', [-2]);
  const exact =
    '{"event_name":"call","external_customer_id":"acme","properties":{"value":0.100000000001,"n":12345678901234567890}}';
  await api.post('/v1/events', exact);
  expect(parse((await run(['export'])).stdout, { bom: true, columns: true })).toMatchObject([
    { external_customer_id: `'=HYPERLINK("x")`, quantity: '-2', meter_name: 'Calls' },
    { quantity: '0.100000000001', properties: expect.stringContaining('12345678901234567890') },
  ]);
  expect((await run(['export', '--to', 'out', '--format', 'jsonl'])).status).toBe(0);
  const copy = await setUp();
  const [file] = await readdir(path.join(folder, 'out'));
  expect((await copy.run(['import', `out/${file}`])).status).toBe(0);
  const { events } = await copy.api.post('/v1/events/query?max_age=0', {
    end_time: '2026-01-01',
    start_time: '2025-01-01',
  });
  expect(events.map(({ meters }) => meters[0].quantity).sort()).toEqual(['-2', '0.100000000001']);

  const bucket = await startLoopbackServer();
  const aws = { AWS_ENDPOINT_URL: bucket.url, AWS_ACCESS_KEY_ID: 'a', AWS_SECRET_ACCESS_KEY: 'b' };
  await run(['export', '--to', 's3://books/usage/', '--customer', 'acme'], aws);
  expect(bucket.requests).toMatchObject([
    { method: 'PUT', url: expect.stringMatching(/^\/books\/usage\/usage-.*-0001\.csv/) },
  ]);
  expect(parse(bucket.requests[0].body, { bom: true, columns: true })).toHaveLength(1);
});

test('the hourly export writes each event once, late ones too', async () => {
  const { api, send, total } = await setUp();
  async function exported() {
    await total();
    await meterline.runJob('export');
    const hourly = path.join(folder, 'hourly');
    const names = (await readdir(hourly)).filter((name) => name.includes(api.environmentId)).sort();
    const texts = await Promise.all(names.map((name) => readFile(path.join(hourly, name), 'utf8')));
    return texts.map((text) => text.trim().split('\n').length);
  }
  await send('acme', [1, 2, 3]);
  expect(await exported()).toEqual([3]);
  await send('acme', [{ value: 4, timestamp: '2025-01-01' }]);
  expect(await exported()).toEqual([3]);
  meterline.clock.set('2025-06-01T11:00Z');
  expect(await exported()).toEqual([3, 1]);
  meterline.clock.set('2025-06-01T12:00Z');
  expect(await exported()).toEqual([3, 1]);
});
