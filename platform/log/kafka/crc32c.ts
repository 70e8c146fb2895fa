import { viewOf } from '../../../core/byte-writer.js';

const POLYNOMIAL = 0x82f63b78;

/** Eight tables of 256: what a byte adds to the sum when 0 to 7 more bytes follow it. */
const TABLES = new Int32Array(8 * 256);
for (let index = 0; index < TABLES.length; index++) {
  let sum = index < 256 ? index : (TABLES[index - 256] as number);
  for (let bit = 0; bit < 8; bit++) sum = (sum >>> 1) ^ (sum & 1 ? POLYNOMIAL : 0);
  TABLES[index] = sum;
}

/** Castagnoli's checksum, which Kafka asks for and zlib lacks. */
export function crc32c(bytes: Uint8Array): number {
  const view = viewOf(bytes);
  let sum = -1;
  let at = 0;
  for (; at + 8 <= bytes.length; at += 8) {
    sum = ofWord(sum ^ view.getInt32(at, true), 4) ^ ofWord(view.getInt32(at + 4, true), 0);
  }
  for (; at < bytes.length; at++) sum = (sum >>> 8) ^ ofByte(sum ^ view.getUint8(at), 0);
  return ~sum >>> 0;
}

function ofWord(word: number, following: number): number {
  return (
    ofByte(word, following + 3) ^
    ofByte(word >> 8, following + 2) ^
    ofByte(word >> 16, following + 1) ^
    ofByte(word >> 24, following)
  );
}

function ofByte(byte: number, following: number): number {
  return TABLES[(following << 8) | (byte & 0xff)] as number;
}
