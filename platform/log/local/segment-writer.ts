import { type FileHandle, open } from 'node:fs/promises';
import type { Segment } from './segment.js';
import { encodeRecords } from './segment-format.js';

/** Appends to one segment, one write at a time. */
export class SegmentWriter {
  readonly #file: FileHandle;
  #hasFailedWrite = false;

  private constructor(
    readonly segment: Segment,
    file: FileHandle,
  ) {
    this.#file = file;
  }

  static async open(segment: Segment): Promise<SegmentWriter> {
    return new SegmentWriter(segment, await open(segment.path, 'r+'));
  }

  /** Resolves, once the records are durable, to the segment's new size. */
  async write(payloads: readonly Buffer[], firstOffset: number): Promise<number> {
    await this.discardFailedWrite();
    const parts = encodeRecords(payloads, firstOffset, this.segment.header.marker);
    const length = parts.reduce((sum, part) => sum + part.length, 0);
    try {
      const { bytesWritten } = await this.#file.writev(parts, this.segment.size);
      if (bytesWritten < length) {
        throw new Error(`No room for ${length} more bytes in ${this.segment.path}`);
      }
      await this.#file.datasync();
      return this.segment.size + length;
    } catch (error) {
      this.#hasFailedWrite = true;
      // If this fails too, the next write tries again before it adds anything.
      await this.discardFailedWrite().catch(() => undefined);
      throw error;
    }
  }

  /**
   * After a failed fsync the kernel may call pages clean that it never wrote, so a second fsync
   * proves nothing about them. They are cut off instead.
   */
  async discardFailedWrite(): Promise<void> {
    if (!this.#hasFailedWrite) return;
    await this.#file.truncate(this.segment.size);
    await this.#file.sync();
    this.#hasFailedWrite = false;
  }

  close(): Promise<void> {
    return this.#file.close();
  }
}
