import { ByteWriter, copyShared } from '../../core/byte-writer.js';
import type { Insert } from '../../platform/clickhouse/clickhouse.js';

/** The columns of `events` that the pipeline sends, with their types. */
export const EVENT_COLUMNS = {
  environment_id: 'LowCardinality(String)',
  external_customer_id: 'String',
  event_name: 'LowCardinality(String)',
  event_id: 'String',
  timestamp: "DateTime64(3, 'UTC')",
  received_at: "DateTime64(3, 'UTC')",
  source: 'String',
  properties: 'String',
  sequence: 'UInt64',
  identity_hash: 'UInt64',
  customer_slot: 'UInt16',
  rule_version: 'UInt32',
  rule_numbers: 'Array(UInt32)',
  quantities: 'Array(Decimal(38, 12))',
  members: 'Array(String)',
  send_by: 'UInt32',
} as const;

type ColumnName = keyof typeof EVENT_COLUMNS;

const COLUMN_NAMES = Object.keys(EVENT_COLUMNS) as ColumnName[];
const DICTIONARY_VERSION = 1;
/** Indexes are 32 bits wide, and the block brings its own keys. */
const DICTIONARY_FLAGS = 2 | (1 << 9) | (1 << 10);
const SEND_BY_BYTES = 4;

/**
 * One block in ClickHouse's Native format: a count of columns and of rows, then each column's name,
 * type and values. An array column is every row's end and then all the items. A LowCardinality
 * column is a version, flags, the keys, and each row's index into them.
 */
export class EventColumns {
  readonly values = Object.fromEntries(
    COLUMN_NAMES.map((name) => [name, new ByteWriter(64 * 1024)]),
  ) as Record<ColumnName, ByteWriter>;
  /** Shared by the three array columns. */
  readonly arrayEnds: ByteWriter = new ByteWriter(64 * 1024);

  clear(): void {
    for (const writer of [...Object.values(this.values), this.arrayEnds]) writer.length = 0;
  }

  /** `send_by` is left for `setSendBy`. The block is in `area` if it fits there. */
  toBlock(
    rows: number,
    keys: Partial<Record<ColumnName, readonly string[]>>,
    area?: SharedArrayBuffer,
  ): Uint8Array {
    const counts = new ByteWriter(16);
    counts.varint(COLUMN_NAMES.length);
    counts.varint(rows);
    const parts = [counts.written()];
    for (const name of COLUMN_NAMES) {
      parts.push(columnHead(name, rows, keys[name]));
      if (EVENT_COLUMNS[name].startsWith('Array')) parts.push(this.arrayEnds.written());
      parts.push(this.values[name].written());
    }
    const size = parts.reduce((sum, { length }) => sum + length, rows * SEND_BY_BYTES);
    const fits = area !== undefined && size <= area.byteLength;
    const block = fits ? Buffer.from(area, 0, size) : Buffer.allocUnsafeSlow(size);
    let at = 0;
    for (const part of parts) {
      copyShared(part, block, at);
      at += part.length;
    }
    return block;
  }
}

/** Fills the block's last column, which is known only as the insert starts. */
export function setSendBy(block: Buffer, rows: number, epochSeconds: number): void {
  const value = Buffer.alloc(SEND_BY_BYTES);
  value.writeUInt32LE(epochSeconds);
  block.fill(value, block.length - rows * SEND_BY_BYTES);
}

/** The same insert with `skips_rollups` set, so that the view passes over its rows. */
export function withoutRollups(insert: Insert, rows: number): Insert {
  const head = new ByteWriter(32);
  writeText(head, 'skips_rollups');
  writeText(head, 'Bool');
  const data = Buffer.concat([insert.data, head.written(), Buffer.alloc(rows, 1)]);
  data[0] = COLUMN_NAMES.length + 1;
  return { ...insert, columns: [...insert.columns, 'skips_rollups'], data };
}

export function writeText(writer: ByteWriter, text: string): void {
  if (text === '') {
    writer.varint(0);
    return;
  }
  const bytes = Buffer.from(text);
  writer.varint(bytes.length);
  writer.append(bytes);
}

export function writeBytes(writer: ByteWriter, source: DataView, start: number, end: number): void {
  writer.varint(end - start);
  writer.copy(source, start, end);
}

function columnHead(name: ColumnName, rows: number, keys?: readonly string[]): Buffer {
  const head = new ByteWriter(256);
  writeText(head, name);
  writeText(head, EVENT_COLUMNS[name]);
  if (keys !== undefined) {
    for (const value of [DICTIONARY_VERSION, DICTIONARY_FLAGS, keys.length]) head.uint64(value);
    for (const key of keys) writeText(head, key);
    head.uint64(rows);
  }
  return head.written();
}
