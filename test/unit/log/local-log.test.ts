import { appendFile, cp, mkdtemp, open, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { pino } from 'pino';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { DAY_MS } from '../../../core/clock.js';
import type { PartitionLease } from '../../../platform/log/event-log.js';
import { LocalEventLog } from '../../../platform/log/local/local-event-log.js';
import { SegmentLog, type SegmentLogOptions } from '../../../platform/log/local/segment-log.js';

const logger = pino({ level: 'silent' });
let root: string;
let directory: string;
let now: number;
let opened: SegmentLog[];

beforeEach(async () => {
  root = await mkdtemp(join(tmpdir(), 'meterline-log-'));
  directory = join(root, 'log');
  now = Date.UTC(2025, 0, 1);
  opened = [];
});

afterEach(async () => {
  vi.restoreAllMocks();
  for (const log of opened) await log.close();
  await rm(root, { recursive: true });
});

async function openLog(options: Partial<SegmentLogOptions> = {}) {
  const log = await SegmentLog.open({
    directory,
    segmentBytes: 1 << 20,
    retentionMs: 7 * DAY_MS,
    retentionBytes: 1 << 30,
    skipDamaged: false,
    clock: { now: () => now },
    logger,
    ...options,
  });
  opened.push(log);
  return log;
}

function append(log: SegmentLog, ...texts: string[]) {
  const payloads = texts.map((text) => Buffer.from(text));
  return log.append(payloads, texts.join('').length);
}

async function readAll(log: SegmentLog, fromOffset = 0, maxBytes = 1 << 20) {
  const texts: string[] = [];
  for (let offset = fromOffset; ; ) {
    const records = await log.read(offset, maxBytes, 0);
    if (records.length === 0) return texts;
    texts.push(...records.map((record) => record.bytes.toString()));
    offset = records.at(-1).offset + 1;
  }
}

async function segmentPaths() {
  const names = (await readdir(directory)).filter((name) => name.endsWith('.segment'));
  return names.sort().map((name) => join(directory, name));
}

/** Leaves the folder as a crash before the first checkpoint would. */
async function crash(log: SegmentLog) {
  await log.close();
  await rm(join(directory, 'checkpoint.json'), { force: true });
}

async function damage(text: string) {
  for (const path of await segmentPaths()) {
    const bytes = await readFile(path);
    const position = bytes.indexOf(text);
    if (position !== -1) await writeFile(path, bytes.fill(0, position, position + 1));
  }
}

async function fileHandlePrototype() {
  const handle = await open(root, 'r');
  await handle.close();
  return Object.getPrototypeOf(handle);
}

test('reads from any offset give what was appended, across segments and a restart', async () => {
  const writes = fc.array(fc.array(fc.string({ maxLength: 80 }), { minLength: 1, maxLength: 5 }));
  const property = fc.asyncProperty(writes, fc.nat(30), fc.nat(400), async (all, from, bytes) => {
    await rm(directory, { recursive: true, force: true });
    const first = await openLog({ segmentBytes: 300 });
    for (const texts of all) await append(first, ...texts);
    expect(await readAll(first, from, bytes)).toEqual(all.flat().slice(from));
    await first.close();
    const second = await openLog({ segmentBytes: 300 });
    expect([second.id, second.endOffset]).toEqual([first.id, all.flat().length]);
    expect(await readAll(second, from, bytes)).toEqual(all.flat().slice(from));
    expect(await readAll(second, 0, bytes)).toEqual(all.flat());
    await second.close();
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

test('5,000 simultaneous appends share one fsync and keep their order', async () => {
  const log = await openLog();
  const datasync = vi.spyOn(await fileHandlePrototype(), 'datasync');
  const texts = Array.from({ length: 5000 }, (_, index) => `record ${index}`);
  await Promise.all(texts.map((text) => append(log, text)));
  expect(datasync).toHaveBeenCalledTimes(1);
  expect(await readAll(log)).toEqual(texts);
});

test('a waiting reader wakes for an append, and for an abort', async () => {
  const log = await openLog();
  const reading = log.read(0, 100, 600_000);
  await append(log, 'a');
  expect(await reading).toMatchObject([{ offset: 0 }]);
  expect(await log.read(1, 100, 600_000, AbortSignal.timeout(5))).toEqual([]);
});

describe('after a crash', () => {
  test('a write cut at any byte loses no earlier record, and the log goes on', async () => {
    const log = await openLog();
    await append(log, 'kept');
    const [path] = await segmentPaths();
    const soundLength = (await readFile(path)).length;
    await append(log, 'torn');
    await crash(log);
    const whole = await readFile(path);
    for (let length = soundLength; length < whole.length; length++) {
      await writeFile(path, whole.subarray(0, length));
      const recovered = await openLog();
      await append(recovered, 'next');
      expect(await readAll(recovered)).toEqual(['kept', 'next']);
      await crash(recovered);
    }
  });

  test('a hole in the last write drops the rest of that write', async () => {
    const log = await openLog();
    await append(log, 'kept');
    await append(log, 'hole', 'after the hole');
    await crash(log);
    await damage('hole');
    expect(await readAll(await openLog())).toEqual(['kept']);
  });

  test('zeros after the last record are dropped', async () => {
    const log = await openLog();
    await append(log, 'kept');
    await log.close();
    await appendFile((await segmentPaths())[0], Buffer.alloc(4096));
    expect(await readAll(await openLog())).toEqual(['kept']);
  });
});

describe('damage', () => {
  test('before a later write stops the start, unless it is to be skipped', async () => {
    const log = await openLog();
    for (const text of ['first', 'second', 'third']) await append(log, text);
    await crash(log);
    await damage('second');
    await expect(openLog()).rejects.toThrow(/damaged or incomplete at record 1/);
    const skipping = await openLog({ skipDamaged: true });
    await append(skipping, 'fourth');
    expect(await readAll(skipping)).toEqual(['first', 'third', 'fourth']);
    await skipping.close();
    expect(await readAll(await openLog(), 2)).toEqual(['third', 'fourth']);
  });

  test('to the last record is no torn write once a checkpoint has seen it', async () => {
    const log = await openLog();
    await append(log, 'first', 'last');
    await log.close();
    await damage('last');
    await expect(openLog()).rejects.toThrow(/at record 1/);
  });

  test('in an older segment, or a missing segment, fails the read that reaches it', async () => {
    const log = await openLog({ segmentBytes: 1 });
    for (const text of ['first', 'second', 'third', 'fourth']) await append(log, text);
    await log.close();
    await damage('first');
    await rm((await segmentPaths())[2]);
    const reopened = await openLog();
    await expect(readAll(reopened, 0)).rejects.toThrow(/at record 0/);
    await expect(readAll(reopened, 1)).rejects.toThrow(/at record 2/);
    expect(await readAll(reopened, 3)).toEqual(['fourth']);
  });

  test('a segment of another format is refused', async () => {
    await (await openLog()).close();
    const [path] = await segmentPaths();
    await writeFile(path, (await readFile(path)).fill(2, 6, 7));
    await expect(openLog()).rejects.toThrow(/log format 2/);
  });
});

test('a failed fsync is neither acknowledged nor readable, and the log recovers', async () => {
  const log = await openLog();
  await append(log, 'before');
  const prototype = await fileHandlePrototype();
  vi.spyOn(prototype, 'datasync').mockImplementationOnce(async () => {
    expect(await readAll(log)).toEqual(['before']);
    throw new Error('EIO');
  });
  vi.spyOn(prototype, 'truncate')
    .mockRejectedValueOnce(new Error('EIO'))
    .mockRejectedValueOnce(new Error('EIO'));
  const refusal = { status: 503, cause: { message: 'EIO' } };
  await expect(append(log, 'refused', 'refused too')).rejects.toMatchObject(refusal);
  await expect(append(log, 'refused while unrepaired')).rejects.toMatchObject(refusal);
  await append(log, 'after');
  await crash(log);
  expect(await readAll(await openLog())).toEqual(['before', 'after']);
});

describe('retention', () => {
  test('by age takes committed records only, even from a quiet log', async () => {
    const log = await openLog({ segmentBytes: 1 });
    for (const text of ['a', 'b', 'c']) await append(log, text);
    log.commit(1);
    now += 7 * DAY_MS - 1;
    await log.keepUp();
    expect(await readAll(log)).toEqual(['a', 'b', 'c']);
    now += 30 * DAY_MS;
    await log.keepUp();
    expect(await readAll(log)).toEqual(['b', 'c']);
    log.commit(3);
    await log.close();
    const reopened = await openLog();
    expect([await readAll(reopened), reopened.endOffset]).toEqual([[], 3]);
  });

  test('by size takes committed records only', async () => {
    const log = await openLog({ segmentBytes: 1, retentionBytes: 2500 });
    for (const letter of 'abcde') await append(log, letter.repeat(1000));
    log.commit(1);
    await log.keepUp();
    expect(log.startOffset).toBe(1);
    log.commit(5);
    await log.keepUp();
    expect(log.startOffset).toBe(3);
  });
});

test('a log restored from before what the database has stored takes no events', async () => {
  const log = await openLog();
  await cp(directory, join(root, 'copy'), { recursive: true });
  await append(log, 'stored');
  const restored = new LocalEventLog(await openLog({ directory: join(root, 'copy') }), logger);
  const lease = await new Promise<PartitionLease>((resolve) => {
    void restored.consume(async (given) => resolve(given));
  });
  await expect(lease.read(1, 100, 0)).rejects.toThrow(/ends at record 0/);
  const frame = { partition: 0, bytes: Buffer.from('new') };
  await expect(restored.append([frame])).rejects.toMatchObject({ status: 503 });
  await restored.close();
});
