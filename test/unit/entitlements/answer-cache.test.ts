import { afterEach, describe, expect, test, vi } from 'vitest';
import type { Answer } from '../../../balances/entitlements/answers/answer.js';
import { AnswerCache } from '../../../balances/entitlements/answers/answer-cache.js';
import { sharingAnswers } from '../../../balances/entitlements/answers/shared-answers.js';
import { createMemoryCache } from '../../../platform/cache/memory-cache.js';
import type { Change } from '../../../platform/changes.js';

interface Numbered extends Answer {
  /** The computation that made it. */
  readonly run: number;
}

const CHANGES: Change[] = [
  { topic: 'customer', environmentId: 'env', externalCustomerId: 'a' },
  { topic: 'catalog', environmentId: 'env' },
  { topic: 'reset' },
];

/** One process, whose computations end when the test says so. */
function aProcess(cache = createMemoryCache()) {
  const listeners: ((change: Change) => void)[] = [];
  const runs: {
    ids: readonly string[];
    maxAge?: number;
    finish(): void;
    fail(error: Error): void;
  }[] = [];
  const compute = (_environment: string, ids: readonly string[], maxAge?: number) =>
    new Promise<Numbered[]>((resolve, fail) => {
      const answers = ids.map(() => ({ asOf: 0, validUntil: undefined, run: runs.length }));
      runs.push({ ids, maxAge, finish: () => resolve(answers), fail });
    });
  return {
    runs,
    compute,
    hear: (change: Change) => listeners.map((listener) => listener(change)),
    started: (count: number) =>
      vi.waitFor(() => expect(runs).toHaveLength(count), { interval: 1, timeout: 30_000 }),
    platform: {
      cache,
      clock: { now: () => 0 },
      changes: {
        publish: async () => {},
        subscribe: (listener: (change: Change) => void) => void listeners.push(listener),
      },
    },
  };
}

function withCache() {
  const process = aProcess();
  return { ...process, cache: new AnswerCache(process.platform, 10, process.compute) };
}

describe('in one process', () => {
  test('misses share a batch at the strictest age, and a later one joins what is running', async () => {
    const { cache, runs, started } = withCache();
    const early = [cache.get('env', 'a', 60), cache.get('env', 'b', 5), cache.get('env', 'a', 60)];
    await started(1);
    const late = cache.get('env', 'b', 5);
    runs[0].finish();
    expect((await Promise.all([...early, late])).map(({ run }) => run)).toEqual([0, 0, 0, 0]);
    expect(runs).toMatchObject([{ ids: ['a', 'b'], maxAge: 5 }]);
  });

  test('an age of 0 never joins what has begun', async () => {
    const { cache, runs, started } = withCache();
    const first = cache.get('env', 'a', 0);
    await started(1);
    const second = cache.get('env', 'a', 0);
    await started(2);
    for (const run of runs) run.finish();
    expect([(await first).run, (await second).run]).toEqual([0, 1]);
  });

  test.each(CHANGES)(
    'what began before a $topic change is neither joined nor kept',
    async (change) => {
      const { cache, runs, started, hear } = withCache();
      const before = cache.get('env', 'a', 5);
      await started(1);
      hear(change);
      const after = cache.get('env', 'a', 5);
      await started(2);
      runs[1].finish();
      expect((await after).run).toBe(1);
      runs[0].finish();
      await before;
      expect(cache.peek('env', 'a', 5)?.run).toBe(1);
    },
  );

  test('a change leaves other customers and environments alone', async () => {
    const { cache, runs, started, hear } = withCache();
    const answers = [cache.get('env', 'b', 5), cache.get('other', 'a', 5)];
    await started(2);
    for (const run of runs) run.finish();
    await Promise.all(answers);
    hear(CHANGES[0]);
    expect(cache.peek('env', 'b', 5)).toBeDefined();
    hear(CHANGES[1]);
    expect([cache.peek('env', 'b', 5), cache.peek('other', 'a', 5)?.run]).toEqual([undefined, 1]);
  });

  test('a failure reaches everyone who waited, and is not kept', async () => {
    const { cache, runs, started } = withCache();
    const answers = Promise.allSettled([cache.get('env', 'a', 5), cache.get('env', 'b', 5)]);
    await started(1);
    runs[0].fail(new Error('down'));
    expect((await answers).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
    const again = cache.get('env', 'a', 5);
    await started(2);
    runs[1].finish();
    expect((await again).run).toBe(1);
  });

  test('a flood goes in bounded batches, two at a time', async () => {
    const { cache, runs, started } = withCache();
    const answers = Array.from({ length: 2500 }, (_, index) => cache.get('env', `${index}`, 5));
    await started(2);
    runs[0].finish();
    await started(3);
    for (const run of runs) run.finish();
    await Promise.all(answers);
    expect(runs.map(({ ids }) => ids.length)).toEqual([1000, 1000, 500]);
  });
});

describe('between processes', () => {
  afterEach(() => void vi.useRealTimers());

  /** The reader's own answers have the run -1. */
  async function afterSlowWrite(duringIt?: Change) {
    vi.useFakeTimers({ toFake: ['Date'] });
    const writer = aProcess();
    const reader = aProcess(writer.platform.cache);
    const write = sharingAnswers(writer.platform, 'kind', writer.compute);
    const read = sharingAnswers<Numbered>(reader.platform, 'kind', async () => [
      { asOf: 0, validUntil: undefined, run: -1 },
    ]);
    vi.setSystemTime(Date.now() + 10_000);
    const written = write('env', ['a'], 5);
    await writer.started(1);
    if (duringIt !== undefined) reader.hear(duringIt);
    vi.setSystemTime(Date.now() + 10_000);
    writer.runs[0].finish();
    await written;
    return async (maxAge: number) => (await read('env', ['a'], maxAge))[0].run;
  }

  test("one uses the other's answer, unless the age is 0", async () => {
    const read = await afterSlowWrite();
    expect([await read(5), await read(0)]).toEqual([0, -1]);
  });

  test.each(CHANGES)('an answer begun before a $topic change is passed over', async (change) => {
    expect(await (await afterSlowWrite(change))(5)).toBe(-1);
  });
});
