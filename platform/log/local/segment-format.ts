import { randomBytes } from 'node:crypto';
import { crc32 } from 'node:zlib';
import type { Instant } from '../../../core/clock.js';
import { OperatorError } from '../../../core/errors.js';
import type { LogRecord } from '../event-log.js';

// All numbers are little-endian.
// Segment: magic 6 | version 2 | log id 16 | base offset 6 | created at 6 | marker 4 | CRC 4
// Record:  marker 4 | payload length 4 | offset 6 | place in its write 4 | CRC 4 | payload
const MAGIC = 'MTRLOG';
const VERSION = 1;
export const SEGMENT_HEADER_BYTES = 44;
export const RECORD_HEADER_BYTES = 22;
const CRC_BYTES = 4;

export interface SegmentHeader {
  /** 32 hex digits, shared by the segments of one log. */
  readonly logId: string;
  readonly baseOffset: number;
  readonly createdAt: Instant;
  /** Starts every record. Random, so neither a payload nor a stale block can pose as a record. */
  readonly marker: number;
}

export interface StoredRecord extends LogRecord {
  /** The first offset of the write that held it. All before that offset was durable by then. */
  readonly writeStart: number;
  /** The position just after it, in the bytes that it was decoded from. */
  readonly end: number;
}

export function newSegmentHeader(logId: string, baseOffset: number, now: Instant): SegmentHeader {
  return { logId, baseOffset, createdAt: now, marker: randomBytes(4).readUInt32LE() };
}

export function encodeSegmentHeader(header: SegmentHeader): Buffer {
  const bytes = Buffer.alloc(SEGMENT_HEADER_BYTES);
  bytes.write(MAGIC, 0, 'latin1');
  bytes.writeUInt16LE(VERSION, 6);
  bytes.write(header.logId, 8, 'hex');
  bytes.writeUIntLE(header.baseOffset, 24, 6);
  bytes.writeIntLE(header.createdAt, 30, 6);
  bytes.writeUInt32LE(header.marker, 36);
  bytes.writeUInt32LE(crc32(bytes.subarray(0, 40)), 40);
  return bytes;
}

export function decodeSegmentHeader(bytes: Buffer, path: string): SegmentHeader {
  const isOurs = bytes.length >= SEGMENT_HEADER_BYTES && bytes.toString('latin1', 0, 6) === MAGIC;
  if (isOurs && bytes.readUInt16LE(6) !== VERSION) {
    throw new OperatorError(
      `${path} has log format ${bytes.readUInt16LE(6)}, and this Meterline reads format ${VERSION}`,
    );
  }
  if (!isOurs || bytes.readUInt32LE(40) !== crc32(bytes.subarray(0, 40))) {
    throw new OperatorError(`${path} has a damaged header. Restore the file, or move it away`);
  }
  return {
    logId: bytes.toString('hex', 8, 24),
    baseOffset: bytes.readUIntLE(24, 6),
    createdAt: bytes.readIntLE(30, 6),
    marker: bytes.readUInt32LE(36),
  };
}

/** Headers and payloads in turn, for one vectored write. The payloads are not copied. */
export function encodeRecords(
  payloads: readonly Buffer[],
  firstOffset: number,
  marker: number,
): Buffer[] {
  const headers = Buffer.allocUnsafe(payloads.length * RECORD_HEADER_BYTES);
  const parts: Buffer[] = [];
  payloads.forEach((payload, place) => {
    const header = headers.subarray(place * RECORD_HEADER_BYTES, (place + 1) * RECORD_HEADER_BYTES);
    header.writeUInt32LE(marker, 0);
    header.writeUInt32LE(payload.length, 4);
    header.writeUIntLE(firstOffset + place, 8, 6);
    header.writeUInt32LE(place, 14);
    header.writeUInt32LE(recordCrc(header, 0, payload), 18);
    parts.push(header, payload);
  });
  return parts;
}

/** The size that the record at `position` declares, header included. Its CRC is not checked. */
export function declaredSize(bytes: Buffer, position: number): number | undefined {
  if (position + RECORD_HEADER_BYTES > bytes.length) return undefined;
  return RECORD_HEADER_BYTES + bytes.readUInt32LE(position + 4);
}

/** The record at `position`, unless it is cut short or damaged. */
export function decodeRecord(
  bytes: Buffer,
  position: number,
  marker: number,
): StoredRecord | undefined {
  const size = declaredSize(bytes, position);
  if (size === undefined || position + size > bytes.length) return undefined;
  if (bytes.readUInt32LE(position) !== marker) return undefined;
  const payload = bytes.subarray(position + RECORD_HEADER_BYTES, position + size);
  if (bytes.readUInt32LE(position + 18) !== recordCrc(bytes, position, payload)) return undefined;
  const offset = bytes.readUIntLE(position + 8, 6);
  const writeStart = offset - bytes.readUInt32LE(position + 14);
  return { offset, bytes: payload, writeStart, end: position + size };
}

/** Every sound record from `position` on, stepping over whatever lies between them. */
export function* salvageRecords(
  bytes: Buffer,
  position: number,
  marker: number,
): Generator<StoredRecord> {
  const markerBytes = Buffer.alloc(4);
  markerBytes.writeUInt32LE(marker);
  let candidate = bytes.indexOf(markerBytes, position);
  while (candidate !== -1) {
    const record = decodeRecord(bytes, candidate, marker);
    if (record) yield record;
    candidate = bytes.indexOf(markerBytes, record?.end ?? candidate + 1);
  }
}

function recordCrc(bytes: Buffer, position: number, payload: Buffer): number {
  const ofHeader = crc32(bytes.subarray(position, position + RECORD_HEADER_BYTES - CRC_BYTES));
  // zlib answers 0 for a buffer without memory, whatever the seed.
  return payload.length === 0 ? ofHeader : crc32(payload, ofHeader);
}
