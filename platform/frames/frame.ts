import avro from 'avsc';
import { ByteWriter } from '../../core/byte-writer.js';
import type { Instant } from '../../core/clock.js';

/** A frame is the letters `ML`, a version byte, and one Avro datum of `FRAME_SCHEMA`. */
const FRAME_VERSION = 1;
const PREFIX = Buffer.from([0x4d, 0x4c, FRAME_VERSION]);
const END_OF_ARRAY = Buffer.from([0]);

export const MAX_FRAME_EVENTS = 2000;
/** Room enough for the prefix, the header and the end of the array. */
export const FRAME_OVERHEAD_BYTES = 512;

/** ClickHouse's 32-bit times end in 2106. */
const END_OF_TIME = Date.UTC(2106, 0);

const INSTANT = { type: 'long', logicalType: 'timestamp-millis' } as const;
const HEADER_FIELDS = [
  { name: 'environment_id', type: 'string' },
  { name: 'received_at', type: INSTANT },
  { name: 'traceparent', type: 'string' },
];

/**
 * An event's identity comes first, so that it is one run of bytes. Events are copied in and out
 * without ever becoming objects; avsc reads the same bytes with this schema.
 */
export const FRAME_SCHEMA: avro.Schema = {
  type: 'record',
  name: 'meterline.Frame',
  fields: [
    ...HEADER_FIELDS,
    {
      name: 'events',
      type: {
        type: 'array',
        items: {
          type: 'record',
          name: 'meterline.Event',
          fields: [
            { name: 'external_customer_id', type: 'string' },
            { name: 'event_name', type: 'string' },
            { name: 'event_id', type: 'string' },
            { name: 'timestamp', type: INSTANT },
            { name: 'source', type: 'string' },
            { name: 'properties', type: 'string' },
          ],
        },
      },
    },
  ],
};

/** The frame up to its first event: an Avro array opens with the length of its block. */
const headerType = avro.Type.forSchema({
  type: 'record',
  name: 'meterline.FrameHeader',
  fields: [...HEADER_FIELDS, { name: 'event_count', type: 'long' }],
});

export interface FrameHeader {
  readonly environmentId: string;
  readonly receivedAt: Instant;
  readonly eventCount: number;
  /** The span that appended the frame, if it was traced. */
  readonly traceparent?: string;
}

export class BadFrameError extends Error {}

export function encodeFrame(header: FrameHeader, events: Buffer): Buffer {
  const writer = new ByteWriter(FRAME_OVERHEAD_BYTES + events.length + 1);
  writer.length = FRAME_OVERHEAD_BYTES;
  writer.append(events);
  return closeFrame(header, writer);
}

/** Builds the frame in place, around events that start `FRAME_OVERHEAD_BYTES` into the writer. */
export function closeFrame(header: FrameHeader, writer: ByteWriter): Buffer {
  const encodedHeader = headerType.toBuffer({
    environment_id: header.environmentId,
    received_at: header.receivedAt,
    traceparent: header.traceparent ?? '',
    event_count: header.eventCount,
  });
  const start = FRAME_OVERHEAD_BYTES - encodedHeader.length - PREFIX.length;
  writer.append(END_OF_ARRAY);
  writer.bytes.set(PREFIX, start);
  writer.bytes.set(encodedHeader, start + PREFIX.length);
  return writer.written().subarray(start);
}

export function decodeFrameHeader(frame: Buffer): FrameHeader & { readonly eventsStart: number } {
  if (frame[0] !== PREFIX[0] || frame[1] !== PREFIX[1]) {
    throw new BadFrameError('The record is not a Meterline frame');
  }
  if (frame[2] !== FRAME_VERSION) {
    throw new BadFrameError(`Frame version ${frame[2]} is unknown to this release`);
  }
  try {
    const { value, offset } = headerType.decode(frame, PREFIX.length);
    if (offset < 0 || value.event_count < 1 || value.event_count > MAX_FRAME_EVENTS) {
      throw new RangeError('cut short, or with an impossible number of events');
    }
    if (value.received_at < 0 || value.received_at >= END_OF_TIME) {
      throw new RangeError('with an impossible time of arrival');
    }
    return {
      environmentId: value.environment_id,
      receivedAt: value.received_at,
      traceparent: value.traceparent,
      eventCount: value.event_count,
      eventsStart: offset,
    };
  } catch (cause) {
    throw new BadFrameError('The frame has a damaged header', { cause });
  }
}

/** Avro's zigzag form of a length or an instant, neither of which is ever negative. */
export function writeAvroLong(writer: ByteWriter, value: number): void {
  writer.varint(value * 2);
}
