import { expect, test } from 'vitest';
import { mapInTurns } from '../../../core/map-in-turns.js';

test('maps in order, and lets waiting work run before it ends', async () => {
  const seen: string[] = [];
  setImmediate(() => seen.push('other work'));
  const results = await mapInTurns(new Set(['a', 'b', 'c']), (item, index) => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    seen.push(item);
    return `${index}${item}`;
  });
  expect(results).toEqual(['0a', '1b', '2c']);
  expect(seen.slice(0, 2)).toContain('other work');
});
