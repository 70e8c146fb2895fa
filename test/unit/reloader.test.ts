import { setImmediate as nextRound } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Reloader } from '../../platform/reloader.js';

test('changes during a load make it stale, and share one more', async () => {
  const staleAtEnd: boolean[] = [];
  const reloader = new Reloader({
    async load() {
      await nextRound();
      staleAtEnd.push(reloader.isStale);
    },
    onFailure: expect.unreachable,
    retryMs: 1,
  });
  await Promise.all([reloader.reload(), reloader.reload(), reloader.reload()]);
  expect(staleAtEnd).toEqual([true, false]);
});

test('a failed load is reported, and tried again until it succeeds', async () => {
  const failures: string[] = [];
  let loads = 0;
  const reloader = new Reloader({
    async load() {
      if (++loads < 3) throw new Error(`Load ${loads}`);
    },
    onFailure: (error) => failures.push(error.message),
    retryMs: 1,
  });
  await reloader.reload();
  expect({ loads, failures }).toEqual({ loads: 3, failures: ['Load 1', 'Load 2'] });
});

test('stopping ends the retries', async () => {
  let loads = 0;
  const reloader = new Reloader({
    load: () => Promise.reject(new Error(`Load ${++loads}`)),
    onFailure() {},
    retryMs: 1,
  });
  const reloading = reloader.reload();
  await reloader.stop();
  await Promise.all([reloading, reloader.reload()]);
  expect(loads).toBe(1);
});
