import { viewOf } from '../../core/byte-writer.js';
import type { Instant } from '../../core/clock.js';
import type { EventIdentity } from '../../core/event.js';
import { BadFrameError } from './frame.js';

/** Finds the fields of one encoded event after another, allocating nothing. */
export class EventCursor {
  readonly bytes: Buffer;
  readonly view: DataView;
  customerStart = 0;
  customerEnd = 0;
  nameStart = 0;
  nameEnd = 0;
  idStart = 0;
  /** The identity is every byte from the event's start to here. */
  idEnd = 0;
  timestamp: Instant = 0;
  sourceStart = 0;
  sourceEnd = 0;
  propertiesStart = 0;
  /** Also the end of the event. */
  propertiesEnd = 0;
  #position = 0;
  #limit = 0;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
    this.view = viewOf(bytes);
  }

  /** Reads the event at `start`, which must end by `limit`. */
  moveTo(start: number, limit: number = this.bytes.length): void {
    this.#position = start;
    this.#limit = limit;
    this.customerStart = this.#skipString();
    this.customerEnd = this.#position;
    this.nameStart = this.#skipString();
    this.nameEnd = this.#position;
    this.idStart = this.#skipString();
    this.idEnd = this.#position;
    this.timestamp = this.#readLong();
    this.sourceStart = this.#skipString();
    this.sourceEnd = this.#position;
    this.propertiesStart = this.#skipString();
    this.propertiesEnd = this.#position;
  }

  identity(): EventIdentity {
    return {
      externalCustomerId: this.bytes.toString('utf8', this.customerStart, this.customerEnd),
      eventName: this.bytes.toString('utf8', this.nameStart, this.nameEnd),
      eventId: this.bytes.toString('utf8', this.idStart, this.idEnd),
    };
  }

  /** Returns where the string's text starts. */
  #skipString(): number {
    const first = this.#position < this.#limit ? (this.bytes[this.#position] as number) : 0xff;
    // Most lengths take one byte, and this keeps them small integers.
    let length = first >> 1;
    if ((first & 0x81) === 0) this.#position++;
    else length = this.#readLong();
    const start = this.#position;
    if (length > this.#limit - start) throw new BadFrameError('The frame is cut short');
    this.#position = (start + length) | 0;
    return start;
  }

  #readLong(): number {
    const negative = ((this.bytes[this.#position] ?? 0) & 1) === 1;
    let zigzag = 0;
    for (
      let scale = 1;
      !negative && scale < 2 ** 49 && this.#position < this.#limit;
      scale *= 128
    ) {
      const byte = this.bytes[this.#position++] as number;
      zigzag += (byte & 0x7f) * scale;
      if (byte < 0x80) return zigzag / 2;
    }
    throw new BadFrameError('The frame holds an impossible length or time');
  }
}
