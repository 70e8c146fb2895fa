import { readFile, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import iconv from 'iconv-lite';
import { expect, onTestFinished, test } from 'vitest';
import { readTime } from '../../../cli/import/dates.js';
import { importFiles } from '../../../cli/import/import-files.js';
import { Rejects } from '../../../cli/import/rejects.js';
import { dryRunSink } from '../../../cli/import/sinks.js';
import { createTemporaryFolder, removeFolder } from '../../support/data-folder.js';

async function read(content: string | Buffer, flags = {}) {
  const folder = await createTemporaryFolder();
  onTestFinished(() => removeFolder(folder));
  const source = { name: 'in', path: path.join(folder, 'in'), bytes: 1 };
  await writeFile(source.path, content);
  const [lines, notes]: string[][] = [[], []];
  const rejects = new Rejects(path.join(folder, 'rejects'));
  await importFiles(
    [source],
    { map: [], set: [], text: [], timezone: 'UTC', 'id-salt': '', ...flags },
    {
      async sink(events) {
        const refusals = await dryRunSink(events);
        lines.push(...events.filter((_, index) => !refusals.has(index)));
        return refusals;
      },
      rejects,
      reporter: { line: (note) => notes.push(note), progress() {} },
      meterProperties: new Map([['gb', 'gb']]),
    },
  );
  const listed = rejects.count > 0 ? await readFile(rejects.path) : '';
  const rejected = parse(listed, { bom: true, columns: true });
  return { lines, events: lines.map((line) => JSON.parse(line)), notes, rejected };
}

const HEADER = 'event_name,external_customer_id,timestamp,gb';
const CLEAN = `${HEADER}
store,Müller,2025-01-02T10:30:00Z,1234.5
store,Müller,2025-01-13T00:00:00Z,2
store,Müller,2025-01-13T00:00:00Z,2
`;
const ROWS = [
  ['2025-01-02T10:30:00.000Z', '1234.5'],
  ['2025-01-13T00:00:00.000Z', '2'],
  ['2025-01-13T00:00:00.000Z', '2'],
].map(([timestamp, gb]) => ({
  event_name: 'store',
  external_customer_id: 'Müller',
  timestamp,
  properties: { gb },
}));
const dated = (first: string, second: string) =>
  CLEAN.replace('2025-01-02T10:30:00Z', first).replaceAll('2025-01-13T00:00:00Z', second);

test.each<[string, string | Buffer, object?]>([
  ['gzip', gzipSync(CLEAN)],
  ['a byte-order mark and CRLF', `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`],
  ['CR alone', CLEAN.replaceAll('\n', '\r')],
  ['UTF-16 with tabs', iconv.encode(CLEAN.replaceAll(',', '\t'), 'utf-16')],
  ['UTF-16 without a mark', iconv.encode(CLEAN, 'utf-16be')],
  ['a named code page', iconv.encode(CLEAN, 'cp1252'), { encoding: 'windows-1252' }],
  [
    'semicolons and decimal commas',
    `sep=;\n${CLEAN.replaceAll(',', ';').replace('1234.5', '1.234,50')}`,
  ],
  ['grouped thousands', CLEAN.replace('1234.5', '"1,234.5"')],
  ['a title and empty rows', `Usage "report\n\n${CLEAN.replaceAll('\n', '\n,,,\n\n')}`],
  ['other letter case', CLEAN.replace(HEADER, 'Event Name, externalCustomerId ,TIMESTAMP,GB')],
  ['day first', dated('02/01/2025 10:30', '13/01/2025')],
  ['month first', dated('1/2/25 10:30 AM', '1/13/25')],
  [
    'mapped columns',
    CLEAN.replace('timestamp,gb', 'When,Size'),
    {
      map: [
        ['timestamp', 'when'],
        ['gb', 'Size'],
      ],
    },
  ],
  ['JSON Lines', ROWS.map((row) => `${JSON.stringify(row)}\n\n`).join('')],
  ['remarks', ['```json', '# export', ...ROWS.map((row) => JSON.stringify(row)), '```'].join('\n')],
  ['a JSON list', JSON.stringify(ROWS, null, 2)],
  ['a wrapped list', JSON.stringify({ note: 'x', events: ROWS, more: {} })],
])('%s gives the events of the clean file, under the same ids', async (_, content, flags) => {
  const [clean, { events, rejected }] = [await read(CLEAN), await read(content, flags)];
  expect(rejected).toEqual([]);
  const plain = (event) => ({ ...event, properties: { gb: String(Number(event.properties.gb)) } });
  expect(events.map(plain)).toMatchObject(ROWS);
  expect(events.map(({ event_id }) => event_id)).toEqual(
    clean.events.map(({ event_id }) => event_id),
  );
  expect(new Set(events.map(({ event_id }) => event_id)).size).toBe(3);
});

test.each<[string | Buffer, RegExp]>([
  [iconv.encode(CLEAN, 'cp1252'), /line 2: .*not UTF-8.*--encoding/],
  [dated('02/01/2025', '03/01/2025'), /line 2: "02\/01\/2025".*--date-order/],
  [dated('13/01/2025', '01/13/2025'), /line 2.*line 3.*--date-order/],
  [CLEAN.replace('1234.5', '"1,234"'), /line 2: "1,234".*--decimal/],
  [CLEAN.replaceAll(',', ';').replace('1234.5', '1.234'), /line 2: "1.234".*--decimal/],
  [CLEAN.replace('external_customer_id', 'account'), /"account".*--map external_customer_id=/],
  [CLEAN.replace('1234.5', '"1234.5'), /quote/],
  [CLEAN.replace('gb', 'Timestamp'), /two columns/],
  [JSON.stringify(ROWS).slice(0, -5), /cut off/],
  [Buffer.from('504b030400', 'hex'), /save it as CSV/],
  ['\n', /is empty/],
])('file %# stops the import with its cause', async (content, message) => {
  await expect(read(content)).rejects.toThrow(message);
});

test('ids survive sorting and added rows, and many rows keep apart', async () => {
  const rows = Array.from({ length: 3000 }, (_, index) => `store,acme,2025-01-01,${index % 2000}`);
  const ids = async (lines: string[], flags = {}) =>
    new Set((await read([HEADER, ...lines].join('\n'), flags)).events.map((each) => each.event_id));
  const first = await ids(rows);
  const second = await ids(['store,other,2025-01-01,1', ...rows.toReversed()]);
  expect([first.size, new Set([...first, ...second]).size]).toEqual([3000, 3001]);
  expect(first.has([...(await ids(rows, { 'id-salt': 'again' }))][0])).toBe(false);
});

test('a rejected row is listed with its line and reason, safe to open', async () => {
  const { events, rejected, notes } = await read(
    `Title\n${HEADER},note\nstore,acme,2025-01-01,1,"two\nlines"\n\n=cmd(),,2025-01-01,1,\nstore,acme,31/02/2025,1,\n` +
      'store,acme,,1,\nstore,acme,2025-01-01,1,5,x\nstore,acme,2025-01-01\nstore,acme,2025-01-01,n/a,\n',
  );
  expect(events).toHaveLength(2);
  expect(rejected.map(({ line, reason }) => `${line} ${reason}`).sort()).toEqual([
    '10 The row has 3 cells, and the header has 5',
    '6 external_customer_id: is required',
    '7 timestamp "31/02/2025" is no date that can be read',
    '8 timestamp is empty',
    '9 The row has more cells than the header: is a "," unquoted?',
  ]);
  expect(rejected.find(({ line }) => line === '6').row).toMatch(/^'=cmd/);
  expect(notes).toEqual([expect.stringMatching(/line 11: "n\/a" in gb is no number/)]);
});

test('JSON keeps every digit, and a broken line sinks no other', async () => {
  const line = '{"event_name":"a","external_customer_id":7,"gb":9007199254740993.25}';
  const { lines, rejected } = await read(`{"broken\n${line}\n[1]`);
  expect(lines).toEqual([expect.stringContaining('{"gb":9007199254740993.25}')]);
  expect(rejected.map((each) => each.line)).toEqual(['1', '3']);
});

test.each([
  ['2025-07-04 15:30:00', '2025-07-04T13:30:00.000Z'],
  ['2025/7/4 15:30:00,25 UTC', '2025-07-04T15:30:00.250Z'],
  ['04.07.2025 15:30', '2025-07-04T13:30:00.000Z'],
  ['Fri, 04 Jul 2025 15:30:00 -0400', '2025-07-04T19:30:00.000Z'],
  ['July 4, 2025, 12:30 AM', '2025-07-03T22:30:00.000Z'],
  ['04-Jul-25', '2025-07-03T22:00:00.000Z'],
  ['20250704T153000Z', '2025-07-04T15:30:00.000Z'],
  ['45842.5', '2025-07-04T10:00:00.000Z'],
  ['1751643000', '2025-07-04T15:30:00.000Z'],
  ['1751643000123456', '2025-07-04T15:30:00.123Z'],
  ['2025-07-04junk', undefined],
  ['2025-07-04 15:30 EST', undefined],
  ['1.75164E+09', undefined],
])('the time %s in Berlin', (text, expected) => {
  const instant = readTime(text, 'dmy', 'Europe/Berlin');
  expect(instant && new Date(instant).toISOString()).toBe(expected);
});
