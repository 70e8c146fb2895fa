import { isUtf8 } from 'node:buffer';
import { isDeepStrictEqual } from 'node:util';
import { isSafeNumber } from 'lossless-json';
import { ApiError, invalidField } from '../../core/errors.js';
import {
  JsonKind,
  JsonScanner,
  JsonSpan,
  JsonSyntaxError,
  OPEN_BRACE,
  OPEN_BRACKET,
  startOfJson,
} from '../../core/json-scanner.js';
import { atOnce, runYielding, type Yielding } from '../../core/yielding.js';
import { formatPath, UNSTORABLE_PROBLEM } from './field-path.js';

const MOST_LEVELS = 16;
const MOST_VALUES = 200_000;
const MOST_MEMBERS = 10_000;
const MOST_SCALAR_BYTES = 1024 * 1024;
/** Reading so much takes well under a millisecond. */
const STEP_BYTES = 4096;
const UNSTORABLE_TEXT = /[\0\p{Surrogate}]/u;

/**
 * JSON in which a number that a float would change is kept as its text. The bytes need last only
 * until this returns.
 */
export async function readJsonBody(body: Buffer): Promise<unknown> {
  if (!isUtf8(body)) throw new ApiError('validation_error', 'The body must be UTF-8');
  try {
    return body.length <= STEP_BYTES
      ? atOnce(new BodyReader(body).read())
      : await runYielding(new BodyReader(Buffer.from(body)).read());
  } catch (error) {
    if (!(error instanceof JsonSyntaxError)) throw error;
    throw new ApiError('validation_error', `The body is not valid JSON: ${error.message}`);
  }
}

/** A library's parser cannot pause, nor stop at a limit before it has built what lies past it. */
class BodyReader {
  readonly #scanner = new JsonScanner();
  readonly #span = new JsonSpan();
  readonly #path: (string | number)[] = [];
  #values = 0;
  #stepEndsAt = STEP_BYTES;

  constructor(body: Buffer) {
    this.#scanner.reset(body, startOfJson(body));
  }

  *read(): Yielding<unknown> {
    if (this.#scanner.peek() === -1) return {};
    const value = yield* this.#readValue();
    this.#scanner.expectEnd();
    return value ?? {};
  }

  *#readValue(): Yielding<unknown> {
    const scanner = this.#scanner;
    if (++this.#values > MOST_VALUES) {
      throw this.#refusal(`takes the body past the limit of ${MOST_VALUES} values`);
    }
    if (scanner.position > this.#stepEndsAt) {
      this.#stepEndsAt = scanner.position + STEP_BYTES;
      yield;
    }
    const first = scanner.peek();
    if (first !== OPEN_BRACE && first !== OPEN_BRACKET) return this.#readScalar();
    if (this.#path.length >= MOST_LEVELS) {
      throw this.#refusal(`The body nests deeper than ${MOST_LEVELS} levels`);
    }
    return yield* first === OPEN_BRACE ? this.#readObject() : this.#readList();
  }

  *#readList(): Yielding<unknown[]> {
    const items: unknown[] = [];
    for (let more = this.#scanner.firstItem(); more; more = this.#scanner.nextItem()) {
      this.#path.push(items.length);
      items.push(yield* this.#readValue());
      this.#path.pop();
    }
    return items;
  }

  *#readObject(): Yielding<object> {
    const scanner = this.#scanner;
    const members: Record<string, unknown> = {};
    let count = 0;
    for (let more = scanner.firstMember(); more; more = scanner.nextMember()) {
      if (++count > MOST_MEMBERS) throw this.#refusal(`must have at most ${MOST_MEMBERS} keys`);
      const name = this.#textOf(scanner.key);
      this.#path.push(name);
      if (name === '__proto__') throw this.#refusal('is not allowed as a name');
      const value = yield* this.#readValue();
      if (Object.hasOwn(members, name) && !isDeepStrictEqual(members[name], value)) {
        throw this.#refusal('is given twice, with different values');
      }
      members[name] = value;
      this.#path.pop();
    }
    return members;
  }

  #readScalar(): unknown {
    const span = this.#span;
    this.#scanner.readValue(span);
    if (span.kind === JsonKind.Null) return null;
    const text = this.#textOf(span);
    if (span.kind === JsonKind.Boolean) return text === 'true';
    return span.kind === JsonKind.Number && isSafeNumber(text) ? Number(text) : text;
  }

  #textOf(span: JsonSpan): string {
    if (span.end - span.start > MOST_SCALAR_BYTES) {
      throw this.#refusal('holds a text or number that is longer than the limit of 1 MiB');
    }
    const text = this.#scanner.text(span);
    // Valid UTF-8 in a JSON string can hold neither, but for an escape.
    if (span.kind === JsonKind.EscapedString && UNSTORABLE_TEXT.test(text)) {
      throw this.#refusal(UNSTORABLE_PROBLEM);
    }
    return text;
  }

  #refusal(message: string): ApiError {
    return invalidField(formatPath(this.#path), message);
  }
}
