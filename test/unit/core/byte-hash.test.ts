import { expect, test } from 'vitest';
import { ByteHash, customerSlot } from '../../../core/byte-hash.js';
import { viewOf } from '../../../core/byte-writer.js';

/** The stored format's definition again, in arithmetic that cannot overflow. */
function modelHash(bytes: Buffer, seed: number) {
  const word32 = (value: bigint) => BigInt.asUintN(32, value);
  const rotate = (value: bigint, by: bigint) => word32((value << by) | (value >> (32n - by)));
  const avalanche = (value: bigint) => {
    const first = word32((value ^ (value >> 16n)) * 0x7feb352dn);
    const second = word32((first ^ (first >> 15n)) * 0x846ca68bn);
    return second ^ (second >> 16n);
  };
  const padded = Buffer.concat([bytes, Buffer.alloc(3)]);
  let low = word32(BigInt(seed)) ^ 0x2545f491n;
  let high = BigInt(bytes.length);
  for (let at = 0; at < bytes.length; at += 4) {
    const word = BigInt(padded.readUInt32LE(at));
    low = word32(rotate(word32((low ^ word) * 0x9e3779b1n), 15n) + high);
    high = rotate(word32((high + word) * 0x85ebca77n), 13n) ^ low;
  }
  high = avalanche(word32(high + avalanche(low)));
  return { high: Number(high), low: Number(avalanche(word32(low + high))) };
}

test.each(['', 'a', 'ab', 'abc', 'abcd', 'customer-1€', 'x'.repeat(300)])(
  'the stored hash of %j never changes',
  (text) => {
    const bytes = Buffer.from(text);
    const { low, high } = new ByteHash().of(viewOf(bytes), 0, bytes.length, -7);
    expect({ low: low >>> 0, high: high >>> 0 }).toEqual(modelHash(bytes, -7));
    expect(customerSlot(viewOf(bytes), 0, bytes.length)).toBe(modelHash(bytes, 0).low % 65_536);
  },
);

test('numbered customers spread evenly over partitions', () => {
  const counts = new Array(16).fill(0);
  for (let number = 0; number < 16_000; number++) {
    const bytes = Buffer.from(`customer_${number}`);
    counts[customerSlot(viewOf(bytes), 0, bytes.length) % 16]++;
  }
  expect(Math.min(...counts)).toBeGreaterThan(880);
  expect(Math.max(...counts)).toBeLessThan(1120);
});
