import fc from 'fast-check';
import { isSafeNumber, parse } from 'lossless-json';
import { describe, expect, test } from 'vitest';
import { Decimal } from '../../../core/decimal.js';
import { answerBody } from '../../../platform/http/answer-body.js';
import { readJsonBody } from '../../../platform/http/json-body.js';

const read = (text: string) => readJsonBody(Buffer.from(text));
const list = (count: number, item: string) => `[${Array(count).fill(item)}]`;
const values = fc
  .jsonValue({ stringUnit: 'grapheme', maxDepth: 6 })
  .filter((value) => !/__proto__|\\u0000/.test(JSON.stringify(value)));

describe('a body', () => {
  test('reads as lossless-json reads it, at once or yielding', async () => {
    const property = fc.asyncProperty(values, fc.constantFrom(1, 300), async (value, copies) => {
      const text = list(copies, JSON.stringify(value, null, 1));
      const expected = parse(text, null, (digits) => (isSafeNumber(digits) ? +digits : digits));
      expect(JSON.stringify(await read(text))).toBe(JSON.stringify(expected));
    });
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test('may repeat a name only with the same value', async () => {
    expect(await read('{"a":[1],"a":[1]}')).toEqual({ a: [1] });
    await expect(read('{"a":1,"\\u0061":2}')).rejects.toThrow('a: is given twice');
  });

  test('may be overwritten once the call returns, and is read with pauses', async () => {
    const body = Buffer.from(list(199_999, '"a"'));
    const reading = readJsonBody(body);
    body.fill(0);
    const first = await Promise.race([reading, new Promise((done) => setImmediate(done, 'other'))]);
    expect(first).toBe('other');
    expect(await reading).toEqual(Array(199_999).fill('a'));
  });

  test.each([
    ['200000 values', list(200_000, '{}')],
    ['10000 keys', `{${Array.from({ length: 10_001 }, (_, key) => `"${key}":0`)}}`],
    ['1 MiB', list(1, '1'.repeat(2 ** 20 + 1))],
    ['1 MiB', `{"${'k'.repeat(2 ** 20 + 1)}":0}`],
  ])('is refused past %s', async (limit, text) => {
    await expect(read(text)).rejects.toThrow(limit);
  });
});

describe('an answer', () => {
  test('is written as JSON.stringify writes it, whatever its size', async () => {
    const odd = {
      none: undefined,
      gaps: [undefined, null],
      exact: new Decimal('1.5'),
      at: new Date(0),
    };
    const property = fc.asyncProperty(values, fc.constantFrom(1, 4000), async (value, copies) => {
      const items = Array(copies).fill({ value, ...odd });
      const result = { ...odd, 'a"b': { 2: items, 1: [undefined, items] } };
      expect(String(await answerBody(result)) === JSON.stringify(result)).toBe(true);
    });
    await fc.assert(property, { seed: 2, numRuns: 20 });
  });

  test('is refused past 64 MiB', async () => {
    await expect(answerBody(Array(5000).fill('x'.repeat(2 ** 20)))).rejects.toThrow('64 MiB');
  });
});
