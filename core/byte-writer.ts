/** Below this a loop beats the call into `memcpy`. */
const SHORT_COPY_BYTES = 256;

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function sameBytes(
  left: DataView,
  leftStart: number,
  right: DataView,
  rightStart: number,
  length: number,
): boolean {
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    if (left.getInt32(leftStart + at, true) !== right.getInt32(rightStart + at, true)) return false;
  }
  for (; at < length; at++) {
    if (left.getUint8(leftStart + at) !== right.getUint8(rightStart + at)) return false;
  }
  return true;
}

/** To or from shared memory, `set` and `copy` go byte by byte, and take four times as long. */
export function copyShared(source: Uint8Array, target: Buffer, at: number): void {
  if (source.length > 0) target.fill(source, at, at + source.length);
}

/** A buffer that grows as it is written. Numbers are little-endian. */
export class ByteWriter {
  bytes: Buffer;
  view: DataView;
  length = 0;

  constructor(capacity: number) {
    this.bytes = Buffer.allocUnsafeSlow(capacity);
    this.view = viewOf(this.bytes);
  }

  /** Valid until the next write. */
  written(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** Seven bits a byte, lowest first, as Avro and ClickHouse both write lengths. */
  varint(value: number): void {
    this.#reserve(8);
    if (value < 0x80) this.bytes[this.length++] = value;
    else this.#longVarint(value);
  }

  #longVarint(value: number): void {
    let rest = value;
    for (; rest > 0x7f; rest = Math.floor(rest / 0x80)) {
      this.bytes[this.length++] = (rest & 0x7f) | 0x80;
    }
    this.bytes[this.length++] = rest;
  }

  uint16(value: number): void {
    this.#reserve(2);
    this.view.setUint16(this.length, value, true);
    this.length += 2;
  }

  uint32(value: number): void {
    this.#reserve(4);
    this.view.setUint32(this.length, value, true);
    this.length += 4;
  }

  /** For a safe integer that is not negative. */
  uint64(value: number): void {
    this.#reserve(8);
    this.view.setUint32(this.length, value, true);
    this.view.setUint32(this.length + 4, value / 2 ** 32, true);
    this.length += 8;
  }

  append(source: Uint8Array): void {
    this.#reserve(source.length);
    this.bytes.set(source, this.length);
    this.length += source.length;
  }

  copy(source: DataView, start: number, end: number): void {
    const count = end - start;
    if (count > SHORT_COPY_BYTES) {
      this.append(new Uint8Array(source.buffer, source.byteOffset + start, count));
      return;
    }
    this.#reserve(count);
    const { view, length } = this;
    let at = 0;
    for (; at + 4 < count; at += 4) {
      view.setInt32(length + at, source.getInt32(start + at, true), true);
    }
    // The last word may overlap the one before it.
    if (count >= 4) view.setInt32(length + count - 4, source.getInt32(end - 4, true), true);
    else for (; at < count; at++) view.setUint8(length + at, source.getUint8(start + at));
    this.length = length + count;
  }

  #reserve(count: number): void {
    if (this.length + count > this.bytes.length) this.#grow(this.length + count);
  }

  #grow(needed: number): void {
    const larger = Buffer.allocUnsafeSlow(Math.max(needed, this.bytes.length * 2));
    larger.set(this.written());
    this.bytes = larger;
    this.view = viewOf(larger);
  }
}
