import { mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { bloomAdd, bloomHas, inBlockOrder } from '../../../aggregator/dedup/bloom.js';
import { FilterCheckpoint } from '../../../aggregator/dedup/filter-checkpoint.js';
import { IdFilter } from '../../../aggregator/dedup/id-filter.js';
import { ByteHash } from '../../../core/byte-hash.js';

const MIB = 1024 * 1024;
const BATCH_IDS = 100_000;
const hash = new ByteHash();
const scratch = new DataView(new ArrayBuffer(4));

function hashOf(id: number) {
  scratch.setUint32(0, id);
  return hash.of(scratch, 0, 4, 0);
}

/** Batch n holds the ids from n * 100,000, and arrives at instant n. */
function addBatches(filter: IdFilter, first: number, last: number, maxBytes = 1024 * MIB) {
  for (let batch = first; batch <= last; batch++) {
    const addition = { batches: { first: batch, last: batch }, ids: BATCH_IDS, lastArrival: batch };
    const { words } = filter.makeRoom(addition, maxBytes);
    for (let id = batch * BATCH_IDS; id < (batch + 1) * BATCH_IDS; id++) {
      const { low, high } = hashOf(id);
      bloomAdd(words, low, high);
    }
    filter.throughBatch = batch;
  }
}

function hitsOf(filter: IdFilter, id: number) {
  const { low, high } = hashOf(id);
  return filter.generations.filter(({ words }) => bloomHas(words, low, high));
}

/** The ids, of a sample, for which no generation that hits names their batch. */
function misses(filter: IdFilter, first: number, last: number) {
  let count = 0;
  for (let id = first * BATCH_IDS; id < (last + 1) * BATCH_IDS; id += 37) {
    const batch = Math.floor(id / BATCH_IDS);
    const hits = hitsOf(filter, id);
    if (!hits.some(({ batches }) => batches.first <= batch && batch <= batches.last)) count++;
  }
  return count;
}

test('full generations miss nothing and rarely hit a new id', () => {
  const filter = new IdFilter(0);
  addBatches(filter, 1, 28);
  expect(filter.bytes / filter.ids).toBeLessThan(4);
  expect(misses(filter, 1, 28)).toBe(0);
  let falseHits = 0;
  for (let id = 1e9; id < 1e9 + 2e6; id++) falseHits += hitsOf(filter, id).length;
  expect(falseHits).toBeLessThan(40);
});

test('held to a memory limit it still misses nothing', () => {
  const filter = new IdFilter(0);
  addBatches(filter, 1, 45, 8 * MIB);
  expect(filter.bytes).toBeLessThanOrEqual(8 * MIB);
  expect(misses(filter, 1, 45)).toBe(0);
  expect(filter.isCrowded).toBe(true);
});

test.each([768, 8192])('nearly all of %i MiB is used before the filter is crowded', (mebibytes) => {
  const filter = new IdFilter(0);
  const ids = (mebibytes * MIB * 0.85) / 3.5;
  for (let batch = 1; filter.ids < ids; batch++) {
    const addition = { batches: { first: batch, last: batch }, ids: BATCH_IDS, lastArrival: batch };
    filter.makeRoom(addition, mebibytes * MIB);
  }
  expect(filter.isCrowded).toBe(false);
  expect(filter.bytes).toBeLessThanOrEqual(mebibytes * MIB);
});

test('block order keeps each hash with its place', () => {
  const hashes = Int32Array.of(0x7ff00400, 1, -1, 2, 0x3ff, 3, 0x100000, 4);
  expect([...inBlockOrder(hashes, 4)]).toEqual([
    0x100000, 4, 3, 0x3ff, 3, 2, 0x7ff00400, 1, 0, -1, 2, 1,
  ]);
});

test('forgetting says from when the filter can still be trusted', () => {
  const filter = new IdFilter(0);
  addBatches(filter, 1, 8);
  filter.forgetBefore(7);
  expect(filter.coversFrom).toBeGreaterThan(1);
  expect(filter.coversFrom).toBeLessThanOrEqual(7);
  expect(misses(filter, filter.coversFrom, 8)).toBe(0);
  expect(misses(filter, 1, 1)).toBeGreaterThan(2000);
});

test('a checkpoint brings back the latest filter, and refuses damaged files', async () => {
  const directory = await mkdtemp(path.join(tmpdir(), 'meterline-filter-'));
  onTestFinished(() => rm(directory, { recursive: true }));
  const checkpoint = new FilterCheckpoint(directory);
  expect(await checkpoint.load()).toBeUndefined();
  const filter = new IdFilter(0);
  for (const batch of [1, 2]) {
    addBatches(filter, batch, batch);
    await checkpoint.save(filter, async (through) => `digest of ${through}`);
  }
  const loaded = await new FilterCheckpoint(directory).load();
  expect(loaded?.digest).toBe('digest of 2');
  expect(misses(loaded?.filter as IdFilter, 1, 2)).toBe(0);

  const files = (await readdir(directory)).filter((name) => name.endsWith('.bits'));
  expect(files).toHaveLength(1);
  await writeFile(path.join(directory, files[0]), 'torn');
  await expect(new FilterCheckpoint(directory).load()).rejects.toThrow(/damaged/);
});
