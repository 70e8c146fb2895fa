import { type FileHandle, open, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { OperatorError } from '../../../core/errors.js';
import type { LogRecord } from '../event-log.js';
import { writeFileDurably } from './durable-file.js';
import {
  declaredSize,
  decodeRecord,
  decodeSegmentHeader,
  encodeSegmentHeader,
  RECORD_HEADER_BYTES,
  SEGMENT_HEADER_BYTES,
  type SegmentHeader,
  type StoredRecord,
  salvageRecords,
} from './segment-format.js';

const FILE_NAME = /^\d{16}\.segment$/;
const BOOKMARKS_KEPT = 32;
const SEEK_STEP_BYTES = 1024 * 1024;

export class DamagedLogError extends OperatorError {
  constructor(path: string, offset: number) {
    super(
      `${path} is damaged or incomplete at record ${offset}, which had been written in full. ` +
        'Restore it, or set METERLINE_LOG_SKIP_DAMAGED=true to go on without the damaged records',
    );
  }
}

interface Bookmark {
  readonly offset: number;
  readonly position: number;
}

/** One file of the log. */
export class Segment {
  /** Where recent reads ended. Reading is nearly always sequential, so there is no index. */
  readonly #bookmarks: Bookmark[] = [];

  constructor(
    readonly path: string,
    readonly header: SegmentHeader,
    /** How much of the file is durable. Readers never look further. */
    public size: number,
  ) {}

  static async create(directory: string, header: SegmentHeader): Promise<Segment> {
    const path = join(directory, `${String(header.baseOffset).padStart(16, '0')}.segment`);
    await writeFileDurably(path, encodeSegmentHeader(header));
    return new Segment(path, header, SEGMENT_HEADER_BYTES);
  }

  /** The folder's segments, oldest first. Only their headers are read. */
  static async list(directory: string): Promise<Segment[]> {
    const segments: Segment[] = [];
    for (const name of (await readdir(directory)).filter((name) => FILE_NAME.test(name)).sort()) {
      const path = join(directory, name);
      const file = await open(path, 'r');
      try {
        const header = decodeSegmentHeader(await readAt(file, 0, SEGMENT_HEADER_BYTES), path);
        segments.push(new Segment(path, header, (await file.stat()).size));
      } finally {
        await file.close();
      }
    }
    return segments;
  }

  /**
   * About `maxBytes` of records from `fromOffset` on, which share one buffer. The records stop
   * before any damage; with `salvage` they step over it, and `fromOffset` may be missing.
   */
  async read(
    fromOffset: number,
    maxBytes: number,
    salvage: boolean,
    space?: Buffer,
  ): Promise<LogRecord[]> {
    const file = await open(this.path, 'r');
    try {
      let { offset, position } = this.#nearestBookmark(fromOffset);
      while (position < this.size) {
        const wanted = offset < fromOffset ? Math.max(maxBytes, SEEK_STEP_BYTES) : maxBytes;
        let found = await this.#readSound(file, position, wanted, space);
        // Damage that lies before the wanted record is no reason to fail.
        if (found.length === 0 && (salvage || offset < fromOffset)) {
          found = await this.#readPastDamage(file, position);
        }
        const before = found.findLast((record) => record.offset < fromOffset);
        const last = before ?? found.at(-1);
        if (!last) break;
        offset = last.offset + 1;
        position += last.end;
        if (offset < fromOffset) continue;
        this.#remember({ offset, position });
        if (!before) return found;
      }
      return [];
    } finally {
      await file.close();
    }
  }

  async #readSound(
    file: FileHandle,
    position: number,
    maxBytes: number,
    space?: Buffer,
  ): Promise<StoredRecord[]> {
    const left = this.size - position;
    let bytes = await readAt(file, position, Math.min(left, maxBytes + RECORD_HEADER_BYTES), space);
    const firstSize = declaredSize(bytes, 0) ?? 0;
    if (firstSize > bytes.length && firstSize <= left) {
      bytes = await readAt(file, position, firstSize, space);
    }
    const records: StoredRecord[] = [];
    let record = decodeRecord(bytes, 0, this.header.marker);
    while (record) {
      records.push(record);
      record = decodeRecord(bytes, record.end, this.header.marker);
    }
    return records;
  }

  async #readPastDamage(file: FileHandle, position: number): Promise<StoredRecord[]> {
    const rest = await readAt(file, position, this.size - position);
    const [first] = salvageRecords(rest, 0, this.header.marker);
    return first ? [first] : [];
  }

  #nearestBookmark(offset: number): Bookmark {
    return this.#bookmarks.reduce(
      (best, mark) => (mark.offset <= offset && mark.offset > best.offset ? mark : best),
      { offset: this.header.baseOffset, position: SEGMENT_HEADER_BYTES },
    );
  }

  #remember(bookmark: Bookmark): void {
    if (this.#bookmarks.push(bookmark) > BOOKMARKS_KEPT) this.#bookmarks.shift();
  }
}

async function readAt(
  file: FileHandle,
  position: number,
  length: number,
  space?: Buffer,
): Promise<Buffer> {
  const bytes = space && space.length >= length ? space : Buffer.allocUnsafeSlow(length);
  let filled = 0;
  while (filled < length) {
    const { bytesRead } = await file.read(bytes, filled, length - filled, position + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return bytes.subarray(0, filled);
}
