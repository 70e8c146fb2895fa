import { createRequire } from 'node:module';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { crc32c } from '../../../platform/log/kafka/crc32c.js';
import { encodeProduceRequest } from '../../../platform/log/kafka/produce-request.js';

const kafkajsRequest = createRequire(import.meta.url)(
  'kafkajs/src/protocol/requests/produce/v7/request',
);

test('the checksum is that of RFC 3720', () => {
  const rising = Uint8Array.from({ length: 32 }, (_, index) => index);
  const sums = [Buffer.alloc(32), Buffer.alloc(32, 0xff), rising].map(crc32c);
  expect(sums).toEqual([0x8a9136aa, 0x62a8ab43, 0x46dd794e]);
});

test("a request has the bytes that kafkajs's own encoder gives", async () => {
  const lengths = fc.oneof(fc.nat(200), fc.integer({ min: 8150, max: 8200 }));
  const value = fc
    .tuple(lengths, fc.string({ minLength: 1 }))
    .map(([n, text]) => Buffer.alloc(n, text));
  const values = fc.array(value, { minLength: 1, maxLength: 80, size: 'max' });
  const partitions = fc.array(fc.record({ partition: fc.nat(999), values }), {
    minLength: 1,
    maxLength: 3,
  });
  const timestamp = Date.UTC(2025, 0, 1);
  const property = fc.asyncProperty(partitions, async (given) => {
    const theirs = given.map(({ partition, values }) => ({
      partition,
      firstSequence: -1,
      messages: values.map((value) => ({ value, timestamp })),
    }));
    const topicData = [{ topic: 'events', partitions: theirs }];
    const expected = await kafkajsRequest({
      acks: -1,
      timeout: 30_000,
      producerEpoch: -1,
      topicData,
    }).encode();
    expect(Buffer.compare(encodeProduceRequest('events', given, timestamp), expected.buffer)).toBe(
      0,
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 40 });
});
