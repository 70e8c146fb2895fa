import { type Decimal, parseDecimal } from '../core/decimal.js';
import { JsonMembers } from '../core/json-members.js';
import { JsonKind, JsonScanner, type JsonSpan } from '../core/json-scanner.js';
import { shortMember } from './members.js';

/** Past this a number's plain form would be too long to build, so it stays as it was written. */
const LARGEST_EXPONENT = 100;
/** What is made of a longer value is kept for the event's other rules, which may be thousands. */
const LONG_BYTES = 64;

/** Finds the top-level properties that some rules ask for, in one pass over an event's JSON. */
export class EventProperties {
  readonly scanner: JsonScanner = new JsonScanner();
  readonly #spansByName = new Map<string, JsonSpan>();
  readonly #members = new JsonMembers();
  readonly #longTexts = new Map<JsonSpan, string>();
  readonly #longMembers = new Map<JsonSpan, string>();
  readonly #longNumbers = new Map<JsonSpan, Decimal | undefined>();
  #hasLongValues = false;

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
    if (this.#hasLongValues) {
      for (const kept of [this.#longTexts, this.#longMembers, this.#longNumbers]) kept.clear();
      this.#hasLongValues = false;
    }
    this.scanner.reset(bytes, start);
    this.#members.read(this.scanner);
  }

  /** What filters and groups see of a string, number or boolean. Anything else has no text. */
  text(span: JsonSpan): string | undefined {
    if (span.kind <= JsonKind.Null || span.kind >= JsonKind.Object) return undefined;
    return this.#once(this.#longTexts, span, textOf);
  }

  /** The text as COUNT_UNIQUE and groups store it. Empty where there is none. */
  member(span: JsonSpan): string {
    return this.#once(this.#longMembers, span, memberOf);
  }

  /** Of a number, or of a string that holds one. */
  number(span: JsonSpan): Decimal | undefined {
    return this.#once(this.#longNumbers, span, numberOf);
  }

  value(span: JsonSpan): string | boolean | Decimal | undefined {
    if (span.kind === JsonKind.Number) return this.number(span);
    const text = this.text(span);
    return span.kind === JsonKind.Boolean ? text === 'true' : text;
  }

  #once<Made>(
    kept: Map<JsonSpan, Made>,
    span: JsonSpan,
    make: (properties: EventProperties, span: JsonSpan) => Made,
  ): Made {
    if (span.kind <= JsonKind.Null || span.end - span.start <= LONG_BYTES) return make(this, span);
    if (!kept.has(span)) kept.set(span, make(this, span));
    this.#hasLongValues = true;
    return kept.get(span) as Made;
  }
}

function textOf({ scanner }: EventProperties, span: JsonSpan): string {
  const text = scanner.text(span);
  return span.kind === JsonKind.Number ? shortestNumber(text) : text;
}

function memberOf(properties: EventProperties, span: JsonSpan): string {
  return shortMember(properties.text(span) ?? '');
}

function numberOf({ scanner }: EventProperties, span: JsonSpan): Decimal | undefined {
  return parseDecimal(scanner.text(span).trim());
}

/** `1.50` and `15e-1` are both `1.5`: senders' JSON libraries differ in how they write a number. */
export function shortestNumber(text: string): string {
  if (/^-?[1-9]\d*$/.test(text)) return text;
  const value = parseDecimal(text);
  return value !== undefined && Math.abs(value.e) <= LARGEST_EXPONENT ? value.toString() : text;
}
