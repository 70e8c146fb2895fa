import { viewOf } from './byte-writer.js';
import type { Yielding } from './yielding.js';

const QUOTE = 0x22;
export const OPEN_BRACE = 0x7b;
export const OPEN_BRACKET = 0x5b;
const CLOSE_BRACE = 0x7d;
const CLOSE_BRACKET = 0x5d;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;
const COLON = 0x3a;
const MINUS = 0x2d;
const PLUS = 0x2b;
const DOT = 0x2e;
const DIGIT_ZERO = 0x30;
const TOP_BITS = 0x80808080 | 0;
const LETTER_U = 0x75;
/** By the byte after a backslash, the byte that the two stand for, or else 0. */
const SIMPLE_ESCAPES = new Uint8Array(256);
for (const letter of '"\\/bfnrt') {
  SIMPLE_ESCAPES[letter.charCodeAt(0)] = JSON.parse(`"\\${letter}"`).charCodeAt(0);
}
const HEX_VALUES = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
);

/** Far past any limit of the API. It only keeps a hostile body from exhausting the stack. */
const DEEPEST = 512;
const STEP_BYTES = 16 * 1024;

export const JsonKind = {
  Absent: 0,
  Null: 1,
  Boolean: 2,
  Number: 3,
  /** Its bytes between the quotes are its text. */
  PlainString: 4,
  EscapedString: 5,
  Object: 6,
  Array: 7,
} as const;
export type JsonKind = (typeof JsonKind)[keyof typeof JsonKind];

export class JsonSyntaxError extends Error {}
export class JsonTooDeepError extends Error {}
export class JsonTooLongError extends Error {}

/** Where a text starts, after any byte-order mark. */
export function startOfJson(bytes: Buffer): number {
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? 3 : 0;
}

/** Where one value lies in the scanned bytes. A string's span leaves out its quotes. */
export class JsonSpan {
  kind: JsonKind = JsonKind.Absent;
  start = 0;
  end = 0;
}

/**
 * Checks JSON and finds its values without building them. `JSON.parse` would round numbers to
 * floats and make an object for every event. It accepts exactly what `JSON.parse` accepts, given
 * valid UTF-8.
 */
export class JsonScanner {
  bytes: Buffer = Buffer.alloc(0);
  position = 0;
  /** The name of the member that `firstMember` or `nextMember` has just entered. */
  readonly key: JsonSpan = new JsonSpan();
  /** How deeply the last value that `readValue` read is nested: 0 for a scalar. */
  depth = 0;
  view: DataView = viewOf(this.bytes);
  /** Going on with an object or a list past this position throws `JsonTooLongError`. */
  limit = 0;
  #stepEndsAt = 0;

  reset(bytes: Buffer, position: number): void {
    if (bytes !== this.bytes) this.view = viewOf(bytes);
    this.bytes = bytes;
    this.position = position;
    this.limit = bytes.length;
  }

  /** The next byte that is not white space, or -1 at the end. */
  peek(): number {
    const { bytes, position } = this;
    const next = position < bytes.length ? (bytes[position] as number) : 0;
    return next > 0x20 ? next : this.#peekPastSpace();
  }

  #peekPastSpace(): number {
    const bytes = this.bytes;
    for (let at = this.position; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (byte > 0x20 || (byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09)) {
        this.position = at;
        return byte;
      }
    }
    this.position = bytes.length;
    return -1;
  }

  /** Enters an object. False when it is empty; otherwise the scanner stands at a value. */
  firstMember(): boolean {
    this.#expect(OPEN_BRACE);
    return !this.#accept(CLOSE_BRACE) && this.#readKey();
  }

  nextMember(): boolean {
    if (this.position > this.limit) throw new JsonTooLongError();
    if (this.#accept(COMMA)) return this.#readKey();
    this.#expect(CLOSE_BRACE);
    return false;
  }

  firstItem(): boolean {
    this.#expect(OPEN_BRACKET);
    return !this.#accept(CLOSE_BRACKET);
  }

  nextItem(): boolean {
    if (this.position > this.limit) throw new JsonTooLongError();
    if (this.#accept(COMMA)) return true;
    this.#expect(CLOSE_BRACKET);
    return false;
  }

  readValue(into: JsonSpan): void {
    const quoted = this.peek() === QUOTE ? 1 : 0;
    into.start = this.position + quoted;
    this.depth = 0;
    into.kind = quoted === 1 ? this.#skipString() : this.#skipValue(1);
    into.end = this.position - quoted;
  }

  /** `readValue`, for a value of any size. It does not tell the depth. */
  *readValueYielding(into: JsonSpan): Yielding<void> {
    const first = this.peek();
    if (first !== OPEN_BRACE && first !== OPEN_BRACKET) return this.readValue(into);
    into.start = this.position;
    into.kind = first === OPEN_BRACE ? JsonKind.Object : JsonKind.Array;
    this.#stepEndsAt = this.position + STEP_BYTES;
    yield* this.#skipYielding(first === OPEN_BRACE, 1);
    into.end = this.position;
  }

  expectEnd(): void {
    if (this.peek() !== -1) throw this.#unexpected(this.position);
  }

  /** A string's text, or the source text of any other value. */
  text(span: JsonSpan): string {
    return span.kind === JsonKind.EscapedString
      ? JSON.parse(this.bytes.toString('utf8', span.start - 1, span.end + 1))
      : this.bytes.toString('utf8', span.start, span.end);
  }

  /** Which of `names` the current member has, or `names.length` for none. */
  indexOfKey(names: readonly Buffer[]): number {
    let index = 0;
    while (index < names.length && !this.textEquals(this.key, names[index] as Buffer)) index++;
    return index;
  }

  textEquals(span: JsonSpan, expected: Buffer): boolean {
    if (span.kind === JsonKind.EscapedString) return this.#escapedTextEquals(span, expected);
    const { start } = span;
    if (span.end - start !== expected.length) return false;
    const bytes = this.bytes;
    for (let at = 0; at < expected.length; at++) {
      if (bytes[start + at] !== expected[at]) return false;
    }
    return true;
  }

  /** Decoding each of a million names, for each name that is wanted, would take seconds. */
  #escapedTextEquals(span: JsonSpan, expected: Buffer): boolean {
    let index = 0;
    for (let at = span.start; at < span.end; at++, index++) {
      if (index === expected.length) return false;
      const wanted = expected[index] as number;
      let code = this.#byteAt(at);
      if (code === BACKSLASH) {
        const letter = this.#byteAt(++at);
        code = letter === LETTER_U ? this.#hexAt(at + 1) : (SIMPLE_ESCAPES[letter] as number);
        if (code >= 0x80) return wanted >= 0x80 && this.text(span) === expected.toString();
        if (letter === LETTER_U) at += 4;
      }
      if (code !== wanted) return false;
    }
    return index === expected.length;
  }

  #skipValue(level: number): JsonKind {
    const first = this.peek();
    if (first === QUOTE) return this.#skipString();
    if (first === OPEN_BRACE || first === OPEN_BRACKET) return this.#skipContainer(first, level);
    if (first === 0x74) return this.#skipWord('true', JsonKind.Boolean);
    if (first === 0x66) return this.#skipWord('false', JsonKind.Boolean);
    if (first === 0x6e) return this.#skipWord('null', JsonKind.Null);
    return this.#skipNumber();
  }

  #skipContainer(opening: number, level: number): JsonKind {
    if (level > DEEPEST) throw new JsonTooDeepError();
    if (level > this.depth) this.depth = level;
    if (opening === OPEN_BRACE) {
      for (let more = this.firstMember(); more; more = this.nextMember())
        this.#skipValue(level + 1);
      return JsonKind.Object;
    }
    for (let more = this.firstItem(); more; more = this.nextItem()) this.#skipValue(level + 1);
    return JsonKind.Array;
  }

  *#skipYielding(isObject: boolean, level: number): Yielding<void> {
    if (level > DEEPEST) throw new JsonTooDeepError();
    let more = isObject ? this.firstMember() : this.firstItem();
    for (; more; more = isObject ? this.nextMember() : this.nextItem()) {
      const first = this.peek();
      if (first !== OPEN_BRACE && first !== OPEN_BRACKET) this.#skipValue(level);
      else yield* this.#skipYielding(first === OPEN_BRACE, level + 1);
      if (this.position < this.#stepEndsAt) continue;
      this.#stepEndsAt = this.position + STEP_BYTES;
      yield;
    }
  }

  #readKey(): true {
    if (this.peek() !== QUOTE) throw this.#unexpected(this.position);
    const key = this.key;
    key.start = this.position + 1;
    key.kind = this.#skipString();
    key.end = this.position - 1;
    this.#expect(COLON);
    return true;
  }

  #skipString(): JsonKind {
    const bytes = this.bytes;
    const length = bytes.length;
    let kind: JsonKind = JsonKind.PlainString;
    for (let at = this.#afterPlainText(this.position + 1); at < length; at++) {
      const byte = bytes[at] as number;
      if (byte === QUOTE) {
        this.position = at + 1;
        return kind;
      }
      if (byte === BACKSLASH) {
        kind = JsonKind.EscapedString;
        at = this.#lastByteOfEscape(at + 1);
      } else if (byte < 0x20) {
        throw this.#unexpected(at);
      }
    }
    throw this.#unexpected(length);
  }

  /** Passes four bytes at a time, up to the first quote, backslash or control character. */
  #afterPlainText(start: number): number {
    const view = this.view;
    const lastWord = this.bytes.length - 4;
    let at = start;
    for (; at <= lastWord; at += 4) {
      const word = view.getInt32(at, true);
      // Each subtraction borrows, and so sets the top bit, in a byte that is one of those.
      const borrows =
        ((word ^ 0x22222222) - 0x01010101) |
        ((word ^ 0x5c5c5c5c) - 0x01010101) |
        (word - 0x20202020);
      const found = borrows & ~word & TOP_BITS;
      if (found !== 0) return at + ((31 - Math.clz32(found & (0 - found))) >> 3);
    }
    return at;
  }

  #lastByteOfEscape(at: number): number {
    const letter = this.#byteAt(at);
    if (SIMPLE_ESCAPES[letter]) return at;
    if (letter === LETTER_U && this.#hexAt(at + 1) >= 0) return at + 4;
    throw this.#unexpected(at);
  }

  /** The value of four hexadecimal digits. Negative if they are anything else. */
  #hexAt(start: number): number {
    let value = 0;
    for (let at = start; at < start + 4; at++) {
      value = (value << 4) | (HEX_VALUES[this.#byteAt(at)] ?? -1);
    }
    return value;
  }

  #skipNumber(): JsonKind {
    let at = this.position;
    if (this.#byteAt(at) === MINUS) at++;
    at = this.#byteAt(at) === DIGIT_ZERO ? at + 1 : this.#afterDigits(at);
    if (this.#byteAt(at) === DOT) at = this.#afterDigits(at + 1);
    if ((this.#byteAt(at) | 0x20) === 0x65) {
      const sign = this.#byteAt(at + 1);
      at = this.#afterDigits(sign === PLUS || sign === MINUS ? at + 2 : at + 1);
    }
    this.position = at;
    return JsonKind.Number;
  }

  #afterDigits(start: number): number {
    let at = start;
    while ((this.#byteAt(at) - DIGIT_ZERO) >>> 0 <= 9) at++;
    if (at === start) throw this.#unexpected(at);
    return at;
  }

  #skipWord(word: string, kind: JsonKind): JsonKind {
    for (let at = 0; at < word.length; at++, this.position++) {
      if (this.#byteAt(this.position) !== word.charCodeAt(at))
        throw this.#unexpected(this.position);
    }
    return kind;
  }

  #byteAt(at: number): number {
    return at < this.bytes.length ? (this.bytes[at] as number) : -1;
  }

  #accept(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.position++;
    return true;
  }

  #expect(byte: number): void {
    if (!this.#accept(byte)) throw this.#unexpected(this.position);
  }

  #unexpected(at: number): JsonSyntaxError {
    return new JsonSyntaxError(
      at >= this.bytes.length ? 'it ends too early' : `unexpected character at byte ${at}`,
    );
  }
}
