import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import iconv from 'iconv-lite';
import { OperatorError } from '../../core/errors.js';

const BYTE_ORDER_MARKS = Object.entries({
  'utf-32le': 'fffe0000',
  'utf-32be': '0000feff',
  'utf-8': 'efbbbf',
  'utf-16le': 'fffe',
  'utf-16be': 'feff',
});
const OTHER_FORMATS = Object.entries({
  '504b0304': 'a workbook or a zip archive',
  d0cf11e0: 'an Excel workbook',
  '50415231': 'a Parquet file',
});

export interface Source {
  /** What messages call it. */
  readonly name: string;
  readonly path: string;
  readonly bytes: number;
}

/** The file as text whose lines end in `\n`, after gzip is undone. `onRead` hears of bytes read. */
export async function* readText(
  source: Source,
  encoding: string | undefined,
  onRead: (bytes: number) => void = () => {},
): AsyncGenerator<string> {
  let decode: Decoder | undefined;
  let heldReturn = '';
  let line = 1;
  const tidy = (bytes: Buffer | undefined): string => {
    const decoded = decode?.(bytes) ?? '';
    if (typeof decoded !== 'string') {
      const at = line + countLines(decoded.before);
      throw new OperatorError(
        `${source.name}, line ${at}: the text is not UTF-8, and does not say what it is. ` +
          'Name its code page, as in --encoding windows-1252',
      );
    }
    const text = heldReturn + decoded;
    heldReturn = bytes !== undefined && text.endsWith('\r') ? '\r' : '';
    const tidied = text.slice(0, text.length - heldReturn.length).replace(/\r\n?/g, '\n');
    line += countLines(tidied);
    return tidied;
  };
  for await (const bytes of readBytes(source, onRead)) {
    decode ??= decoderFor(source, bytes, encoding);
    yield tidy(bytes);
  }
  yield tidy(undefined);
}

export function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

async function* readBytes(source: Source, onRead: (bytes: number) => void): AsyncGenerator<Buffer> {
  try {
    const handle = await open(source.path);
    const { buffer: head } = await handle.read(Buffer.alloc(2)).finally(() => handle.close());
    const file = createReadStream(source.path);
    const isGzip = head.toString('hex') === '1f8b';
    for await (const bytes of isGzip ? pipeline(file, createGunzip(), () => {}) : file) {
      onRead(file.bytesRead);
      yield bytes;
    }
  } catch (error) {
    throw new OperatorError(`Cannot read ${source.name}: ${(error as Error).message}`);
  }
}

/** Takes undefined at the end. Bad UTF-8 gives the text before the fault. */
type Decoder = (bytes: Buffer | undefined) => string | { before: string };

function decoderFor({ name }: Source, first: Buffer, given: string | undefined): Decoder {
  const start = first.subarray(0, 4).toString('hex');
  const other = OTHER_FORMATS.find(([magic]) => start === magic)?.[1];
  if (other !== undefined) throw new OperatorError(`${name} is ${other}: save it as CSV`);
  const marked = BYTE_ORDER_MARKS.find(([, mark]) => start.startsWith(mark))?.[0];
  const unmarked = first[1] === 0 ? 'utf-16le' : first[0] === 0 ? 'utf-16be' : 'utf-8';
  const encoding = marked ?? given ?? unmarked;
  if (!/^utf-?8$/i.test(encoding)) {
    const decoder = iconv.getDecoder(encoding as Parameters<typeof iconv.getDecoder>[0]);
    return (bytes) => (bytes ? decoder.write(bytes) : decoder.end()) ?? '';
  }
  const strict = new TextDecoder('utf-8', { fatal: true });
  return (bytes) => {
    try {
      return strict.decode(bytes, { stream: bytes !== undefined });
    } catch {
      return { before: /^\ufffd{0,3}([^\ufffd]*)/.exec(String(bytes ?? ''))?.[1] ?? '' };
    }
  };
}
