import { expect, test } from 'vitest';
import { viewOf } from '../../../core/byte-writer.js';
import { RecentIds } from '../../../ingest/recent-ids.js';

const MINUTE = 60_000;

function openFilter() {
  const recent = new RecentIds(4096);
  const bytesOf = (id: string) => Buffer.from(`${id.length}:${id}`);
  return {
    forgetOld: (now: number) => recent.forgetOld(now),
    remember: (environment: number, hash: number, id: string) =>
      recent.remember(environment, bytesOf(id), Int32Array.of(0, hash)),
    has: (environment: number, hash: number, id: string) =>
      recent.has(environment, hash, viewOf(bytesOf(id)), 0, bytesOf(id).length),
  };
}

test('an equal hash alone is no duplicate', () => {
  const filter = openFilter();
  filter.remember(1, 42, 'first');
  expect(filter.has(1, 42, 'first')).toBe(true);
  expect(filter.has(1, 42, 'other')).toBe(false);
  expect(filter.has(2, 42, 'first')).toBe(false);
});

test('bytes that another environment wrote over an entry are not taken for it', () => {
  const filter = openFilter();
  filter.remember(1, 42, 'aaaaa');
  for (let written = 0; written < 2000; written++) {
    filter.remember(2, 43, 'bbbbb');
    expect(filter.has(1, 42, 'bbbbb')).toBe(false);
  }
  expect(filter.has(1, 42, 'aaaaa')).toBe(false);
  expect(filter.has(2, 43, 'bbbbb')).toBe(true);
});

test('an id is known for a quarter of an hour, and gone after half', () => {
  const filter = openFilter();
  filter.forgetOld(100 * MINUTE);
  filter.remember(1, 42, 'first');
  filter.forgetOld(115 * MINUTE);
  expect(filter.has(1, 42, 'first')).toBe(true);
  filter.forgetOld(130 * MINUTE);
  expect(filter.has(1, 42, 'first')).toBe(false);
});
