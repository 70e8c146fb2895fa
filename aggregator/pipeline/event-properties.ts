import { type Decimal, parseDecimal } from '../../core/decimal.js';
import { JsonMembers } from '../../core/json-members.js';
import { JsonKind, JsonScanner, type JsonSpan } from '../../core/json-scanner.js';

/** Past this a number's plain form would be too long to build, so it stays as it was written. */
const LARGEST_EXPONENT = 100;

/** Finds the top-level properties that some rules ask for, in one pass over an event's JSON. */
export class EventProperties {
  readonly scanner: JsonScanner = new JsonScanner();
  readonly #spansByName = new Map<string, JsonSpan>();
  readonly #members = new JsonMembers();

  /** The span that each `load` points at this property. */
  want(name: string): JsonSpan {
    let span = this.#spansByName.get(name);
    if (span === undefined) {
      span = this.#members.want(name);
      this.#spansByName.set(name, span);
    }
    return span;
  }

  /** A name that occurs twice has its last value, as with `JSON.parse`. */
  load(bytes: Buffer, start: number): void {
    if (this.#spansByName.size === 0) return;
    this.scanner.reset(bytes, start);
    this.#members.read(this.scanner);
  }

  /** What filters and groups see of a string, number or boolean. Anything else has no text. */
  text(span: JsonSpan): string | undefined {
    if (span.kind <= JsonKind.Null || span.kind >= JsonKind.Object) return undefined;
    const text = this.scanner.text(span);
    return span.kind === JsonKind.Number ? shortestNumber(text) : text;
  }

  value(span: JsonSpan): string | boolean | Decimal | undefined {
    if (span.kind === JsonKind.Number) return parseDecimal(this.scanner.text(span));
    const text = this.text(span);
    return span.kind === JsonKind.Boolean ? text === 'true' : text;
  }
}

/** `1.50` and `15e-1` are both `1.5`: senders' JSON libraries differ in how they write a number. */
export function shortestNumber(text: string): string {
  if (/^-?[1-9]\d*$/.test(text)) return text;
  const value = parseDecimal(text);
  return value !== undefined && Math.abs(value.e) <= LARGEST_EXPONENT ? value.toString() : text;
}
