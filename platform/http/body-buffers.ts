import { ByteWriter } from '../../core/byte-writer.js';

const MOST_SPARE = 16;
const LARGEST_SPARE_BYTES = 1024 * 1024;
const spare: ByteWriter[] = [];

/** For a body that comes in pieces. New buffers for each would keep the collector busy. */
export function borrowBodyBuffer(): ByteWriter {
  return spare.pop() ?? new ByteWriter(1024);
}

export function returnBodyBuffer(buffer: ByteWriter): void {
  buffer.length = 0;
  if (spare.length < MOST_SPARE && buffer.bytes.length <= LARGEST_SPARE_BYTES) spare.push(buffer);
}
