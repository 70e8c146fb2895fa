import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { Decimal } from '../../core/decimal.js';
import {
  ARRAY,
  BOOLEAN,
  DECIMAL,
  INTEGER,
  JSON_VALUE,
  json,
  named,
  nullAs,
  nullable,
  optional,
  TEXT,
  TIME,
} from '../../platform/postgres/columns.js';
import type { Sql } from '../../platform/postgres/database.js';
import { Table } from '../../platform/postgres/table.js';
import { type Meterline, startMeterline } from '../support/meterline.js';

const FULL = {
  id: 'a',
  note: `it's "quoted", \\ and {braced} ✓`,
  count: Number.MAX_SAFE_INTEGER,
  isOpen: false,
  tags: ['a,b', 'NULL', ''],
  amount: new Decimal('-12345678901234567890.000000000000000000001'),
  list: [{ a: null }, 'b'],
  limit: { most: new Decimal('0.1') },
  closedAt: 1_700_000_000_123,
  dueAt: 0,
};
const EMPTY = {
  id: 'b',
  note: undefined,
  count: 0,
  isOpen: true,
  tags: [],
  amount: undefined,
  list: undefined,
  limit: undefined,
  closedAt: null,
  dueAt: Number.POSITIVE_INFINITY,
};

const table = new Table(
  'samples',
  {
    id: TEXT,
    note: optional(TEXT),
    count: INTEGER,
    isOpen: BOOLEAN,
    tags: ARRAY,
    amount: optional(DECIMAL),
    list: optional(JSON_VALUE),
    limit: named('ceiling', optional(json(({ most }) => ({ most: new Decimal(most) })))),
    closedAt: nullable(TIME),
    dueAt: nullAs(Number.POSITIVE_INFINITY, TIME),
  },
  { computed: { tag_count: ({ tags }) => tags.length }, hasLargeRows: true },
);

let meterline: Meterline;
let sql: Sql;
beforeAll(async () => {
  meterline = await startMeterline({ wire: () => [] });
  sql = meterline.platform.database;
  await sql.query(
    `CREATE TABLE samples (id text PRIMARY KEY, note text, count bigint, is_open boolean,
       tags text[], amount numeric, list jsonb, ceiling jsonb, closed_at timestamptz,
       due_at timestamptz, tag_count integer)`,
  );
});
beforeEach(async () => {
  await sql.query('DELETE FROM samples');
});
afterAll(async () => {
  await sql?.query('DROP TABLE samples');
  await meterline?.stop();
});

const readAll = () => table.query(sql, `SELECT ${table.columns} FROM samples ORDER BY id`);

test.each([
  ['together', () => table.insert(sql, [FULL, EMPTY])],
  ['one by one', () => Promise.all([FULL, EMPTY].map((each) => table.insertOne(sql, each)))],
])('entities that are written %s come back as they were', async (_, write) => {
  await write();
  expect(await readAll()).toStrictEqual([FULL, EMPTY]);
  const stored = await sql.query(
    `SELECT tag_count, num_nulls(note, amount, list, ceiling, closed_at, due_at) AS nulls
     FROM samples ORDER BY id`,
  );
  expect(stored).toEqual([
    { tag_count: 3, nulls: 0 },
    { tag_count: 0, nulls: 6 },
  ]);
});

test('a row is overwritten whole, or in the columns that are named', async () => {
  await table.insert(sql, [FULL, EMPTY]);
  await table.put(sql, [{ ...EMPTY, id: 'a' }]);
  await table.insertOne(sql, { ...FULL, id: 'b' }, table.overwriting('id', ['note']));
  expect(await readAll()).toStrictEqual([
    { ...EMPTY, id: 'a' },
    { ...EMPTY, note: FULL.note },
  ]);
});

test('a write that takes several statements answers the rows of all', async () => {
  const large = ['c', 'a', 'b'].map((id) => ({ ...EMPTY, id, note: 'x'.repeat(600_000) }));
  const answered = await table.insert(sql, large, 'RETURNING id');
  expect(answered).toEqual([{ id: 'c' }, { id: 'a' }, { id: 'b' }]);
});

test('a query must give every column of its mapping', async () => {
  await table.insertOne(sql, FULL);
  const some = 'SELECT id, ceiling FROM samples';
  await expect(table.query(sql, some)).rejects.toThrow('The query gives no column note');
  expect(await table.pick('id', 'limit').query(sql, some)).toStrictEqual([
    { id: 'a', limit: FULL.limit },
  ]);
});
