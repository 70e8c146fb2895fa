import { expect, test } from 'vitest';
import { packBatch } from '../../../aggregator/block/packed-batch.js';
import { encodeFrame } from '../../../platform/frames/frame.js';

const TEXTS = ['first', 'the second', 'third'];
const frameOf = (text: string) =>
  encodeFrame({ environmentId: 'env', receivedAt: 1, eventCount: 1 }, Buffer.from(text));

test.each([
  ['none of them', 256, [], true],
  ['all of them', 256, [0, 1, 2], true],
  ['only the later ones', 256, [1, 2], false],
  ['none, and is too small', 30, [], false],
])('frames come out whole when the area holds %s', (_, size, inArea, usesArea) => {
  const area = Buffer.from(new SharedArrayBuffer(size));
  let at = 3;
  const records = TEXTS.map(frameOf).map((bytes, offset) => {
    if (!inArea.includes(offset)) return { offset, bytes };
    const start = at;
    at += bytes.copy(area, start) + 22;
    return { offset, bytes: area.subarray(start, start + bytes.length) };
  });
  const { bytes, frames } = packBatch(records, 10, area);
  const texts = frames.map(({ eventsStart, end }) =>
    Buffer.from(bytes).toString('utf8', eventsStart, end - 1),
  );
  expect(texts).toEqual(TEXTS);
  expect(bytes === area.buffer).toBe(usesArea);
});
