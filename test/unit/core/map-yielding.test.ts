import { expect, test } from 'vitest';
import { mapYielding } from '../../../core/map-yielding.js';

test('maps in order, and lets waiting work run before it ends', async () => {
  const seen: string[] = [];
  setImmediate(() => seen.push('other work'));
  const results = await mapYielding(new Set(['a', 'b', 'c']), (item, index) => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    seen.push(item);
    return `${index}${item}`;
  });
  expect(results).toEqual(['0a', '1b', '2c']);
  expect(seen.slice(0, 2)).toContain('other work');
});

test('lets one of many maps go on in each round of the event loop', async () => {
  let round = 0;
  let timer = setImmediate(function count() {
    round += 1;
    timer = setImmediate(count);
  });
  const mapsByRound = new Map<number, Set<number>>();
  await Promise.all(
    [0, 1, 2, 3].map((map) =>
      mapYielding(Array(20).keys(), () => {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
        mapsByRound.set(round, (mapsByRound.get(round) ?? new Set()).add(map));
      }),
    ),
  );
  clearImmediate(timer);
  mapsByRound.delete(0);
  expect(new Set([...mapsByRound.values()].map((maps) => maps.size))).toEqual(new Set([1]));
});
