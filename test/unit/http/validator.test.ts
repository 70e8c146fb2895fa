import { expect, test } from 'vitest';
import { z } from 'zod';
import { atOnce } from '../../../core/yielding.js';
import { decimalField, listField, metadataField } from '../../../platform/http/fields.js';
import { readBody, storedBody } from '../../../platform/http/request-input.js';

const keys = (count: number, value: unknown) =>
  Object.fromEntries(Array.from({ length: count }, (_, key) => [`key${key}`, value]));

function counting() {
  const seen = { checks: 0 };
  const leaf = z.unknown().refine((value) => ++seen.checks > 0 && value !== 'bad');
  const row = z.object({ cells: z.array(leaf), note: z.string().optional() });
  return {
    seen,
    schema: z.object({ rows: z.array(row), map: z.record(z.string(), leaf).optional() }),
  };
}

test('a list or map past its bound is refused before any of it is checked', async () => {
  const { seen, schema } = counting();
  const body = { rows: Array(1001).fill({ cells: [1] }), map: keys(1001, 1) };
  await expect(readBody(schema, body)).rejects.toThrow(
    'rows: must hold at most 1000 items; map: must have at most 1000 keys',
  );
  expect(seen.checks).toBe(0);
});

test('each value is checked once, nulls or not, and other work runs in between', async () => {
  const { seen, schema } = counting();
  const rows = Array.from({ length: 500 }, () => ({ cells: Array(200).fill(1), note: null }));
  const midway = new Promise((done) => setImmediate(() => done(seen.checks)));
  const read = await readBody(schema, { rows });
  expect(read.rows[499]).toEqual({ cells: Array(200).fill(1) });
  expect(seen.checks).toBe(100_000);
  expect(await midway).toBeLessThan(100_000);
});

test('checking stops at a hundred bad fields', async () => {
  const { seen, schema } = counting();
  const rows = Array.from({ length: 1000 }, () => ({ cells: Array(10).fill('bad') }));
  const { problems } = await readBody(schema, { rows }).catch((error) => error);
  expect([problems.length, problems[99].path, seen.checks]).toEqual([100, 'rows[9].cells[9]', 100]);
});

test('metadata holds 1,000 keys and 512 KiB, unless it was stored earlier', async () => {
  await expect(readBody(metadataField, keys(1000, 'x'.repeat(500)))).resolves.toBeDefined();
  await expect(readBody(metadataField, keys(70, 'é'.repeat(4096)))).rejects.toThrow('512 KiB');
  expect(atOnce(storedBody(metadataField, keys(1001, 'x')))).toEqual(keys(1001, 'x'));
});

test('a list that is given as text is never cut short', async () => {
  const field = listField(z.string(), 3);
  expect(await readBody(field, ',,a,,,,,,,,b,,,c,,')).toEqual(['a', 'b', 'c']);
  await expect(readBody(field, ',,a,,,,,,,,b,,,c,,d')).rejects.toThrow('at most 3 items');
});

test.each(['1e999999999', '1e-999999999', '1e-9999999999999999', '1'.repeat(100_000)])(
  'decimal %# is refused',
  async (text) => {
    await expect(readBody(decimalField, text)).rejects.toThrow(/10\^20|4096 characters/);
  },
);

test.each([z.tuple([z.string()]), z.looseObject({}), z.lazy(() => z.string())])(
  'schema %#, which could not be bounded, is no request schema',
  async (schema) => {
    await expect(readBody(z.object({ schema }), {})).rejects.toThrow('unbounded');
  },
);
