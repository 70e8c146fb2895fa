import { gunzipSync, inflateSync } from 'node:zlib';
import { ApiError } from '../../core/errors.js';

export const MAX_BODY_BYTES: number = 8 * 1024 * 1024;

export function bodyTooLarge(): ApiError {
  return new ApiError('payload_too_large', 'The body is over the limit of 8 MiB, uncompressed');
}

/** Counts the bytes of the requests in flight. */
export class ByteBudget {
  readonly #limit: number;
  used = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  take(bytes: number): void {
    if (this.used + bytes > this.#limit) {
      throw new ApiError('too_many_requests', 'Too many requests are in flight');
    }
    this.used += bytes;
  }
}

const INFLATERS = new Map([
  ['gzip', gunzipSync],
  ['x-gzip', gunzipSync],
  ['deflate', inflateSync],
]);

export type Decoder = (body: Buffer) => Buffer;

/**
 * Undoes a Content-Encoding, stopping at the size limit. It runs in line: that takes a small part
 * of the time that parsing the result does, and leaves libuv's threads to the log.
 */
export function decoderFor(header: string): Decoder | undefined {
  const encoding = header.trim().toLowerCase();
  if (encoding === 'identity') return undefined;
  const inflater = INFLATERS.get(encoding);
  if (inflater === undefined) {
    throw new ApiError('unsupported_media_type', 'Content-Encoding must be gzip or deflate');
  }
  return (body) => {
    try {
      return inflater(body, { maxOutputLength: MAX_BODY_BYTES, chunkSize: 64 * 1024 });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') throw bodyTooLarge();
      throw new ApiError('validation_error', `The body is not valid ${encoding}`);
    }
  };
}
