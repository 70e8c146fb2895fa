import { once } from 'node:events';
import { createGunzip, createInflate, type Gunzip, gunzipSync, inflateSync } from 'node:zlib';
import { ApiError } from '../../core/errors.js';
import { bodyTooLarge, MAX_BODY_BYTES } from './body-limits.js';

/** zlib's time goes by its input: blocks that hold nothing take as long as any. */
const PIECE_BYTES = 64 * 1024;
const INLINE_BYTES = 1024 * 1024;
const CHUNK = { chunkSize: 64 * 1024 };

const GZIP = { whole: gunzipSync, stream: createGunzip };
const INFLATERS = new Map([
  ['gzip', GZIP],
  ['x-gzip', GZIP],
  ['deflate', { whole: inflateSync, stream: createInflate }],
]);

/** `countBytes` hears of the bytes as they are made, and may refuse them. The body may go on return. */
export type Decoder = (
  body: Buffer,
  countBytes: (bytes: number) => void,
) => Buffer | Promise<Buffer>;

/**
 * Undoes a Content-Encoding, stopping at the size limit. A usual body is done in line, which is
 * quicker than a trip to another thread.
 */
export function decoderFor(header: string): Decoder | undefined {
  const encoding = header.trim().toLowerCase();
  if (encoding === 'identity') return undefined;
  const inflater = INFLATERS.get(encoding);
  if (inflater === undefined) {
    throw new ApiError('unsupported_media_type', 'Content-Encoding must be gzip or deflate');
  }
  const refuse = (error: unknown): never => {
    if (error instanceof ApiError) throw error;
    throw new ApiError('validation_error', `The body is not valid ${encoding}`);
  };
  return (body, countBytes) => {
    const inPieces = (): Promise<Buffer> =>
      inflateInPieces(inflater.stream(CHUNK), Buffer.from(body), countBytes).catch(refuse);
    if (body.length > PIECE_BYTES) return inPieces();
    try {
      const inflated = inflater.whole(body, { ...CHUNK, maxOutputLength: INLINE_BYTES });
      countBytes(inflated.length);
      return inflated;
    } catch (error) {
      const isLarge = (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
      return isLarge ? inPieces() : refuse(error);
    }
  };
}

/** All requests together take one of libuv's threads, and leave the others to the log. */
let lastPiece: Promise<unknown> = Promise.resolve();

async function inflateInPieces(
  stream: Gunzip,
  body: Buffer,
  countBytes: (bytes: number) => void,
): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  stream.on('data', (chunk: Buffer) => {
    try {
      bytes += chunk.length;
      if (bytes > MAX_BODY_BYTES) throw bodyTooLarge();
      countBytes(chunk.length);
      chunks.push(chunk);
    } catch (error) {
      stream.destroy(error as Error);
    }
  });
  // A stream that fails or ends early may never call back for the piece that it was given.
  const ended = once(stream, 'end');
  for (let at = 0; at < body.length && stream.readable; at += PIECE_BYTES) {
    const piece = body.subarray(at, at + PIECE_BYTES);
    const written = lastPiece.then(() =>
      Promise.race([ended, new Promise((resolve) => stream.write(piece, resolve))]),
    );
    lastPiece = written.catch(() => {});
    await written;
  }
  stream.end();
  await ended.finally(() => stream.destroy());
  return Buffer.concat(chunks);
}
