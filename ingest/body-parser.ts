import { isUtf8 } from 'node:buffer';
import type { Instant } from '../core/clock.js';
import { type FieldProblem, invalidField, invalidFields } from '../core/errors.js';
import {
  JsonKind,
  JsonScanner,
  JsonSpan,
  JsonSyntaxError,
  JsonTooDeepError,
  OPEN_BRACE,
  OPEN_BRACKET,
  startOfJson,
} from '../core/json-scanner.js';
import { atOnce, runYielding, type Yielding } from '../core/yielding.js';
import { EncodedEvents } from './encoded-events.js';
import { EventEncoder, TOO_LARGE } from './event-encoder.js';
import { MAX_BULK_EVENTS, MAX_EVENT_BYTES, MAX_NESTING } from './limits.js';

const BULK_MEMBERS = [Buffer.from('events'), Buffer.from('idempotency_key')];
const STEP_BYTES = 32 * 1024;
const MOST_QUICK_BYTES = 2 * 1024 * 1024;
const QUICK_MS = 15;

export interface RejectedEvent {
  readonly index: number;
  readonly problems: readonly FieldProblem[];
}

export interface ParsedBody {
  /** The valid events. They last only until the next body is parsed. */
  readonly events: EncodedEvents;
  readonly rejected: readonly RejectedEvent[];
  /** By index, the ids given to events that came without one. For one event, its id in any case. */
  readonly ids: ReadonlyArray<string | undefined>;
  readonly idempotencyKey: string | undefined;
}

type MakeId = (index: number) => string;
type EventList = Pick<ParsedBody, 'rejected' | 'ids'>;

export type BodyParser = (body: Buffer, now: Instant, makeId: MakeId) => ParsedBody;

const NONE_REJECTED: readonly RejectedEvent[] = [];

/** Parses one body at a time, into buffers that it keeps. */
class Parser {
  readonly #scanner = new JsonScanner();
  readonly #events = new EncodedEvents(256 * 1024);
  readonly #encoder = new EventEncoder(this.#scanner, this.#events);
  #stepEndsAt = 0;

  single(body: Buffer, now: Instant, makeId: MakeId): ParsedBody {
    this.#begin(body, now, makeId);
    try {
      return this.#readSingle();
    } catch (error) {
      throw toBodyRefusal(error);
    }
  }

  *bulk(body: Buffer, now: Instant, makeId: MakeId): Yielding<ParsedBody> {
    this.#begin(body, now, makeId);
    try {
      return yield* this.#readBulk();
    } catch (error) {
      throw toBodyRefusal(error);
    }
  }

  #begin(body: Buffer, now: Instant, makeId: MakeId): void {
    if (!isUtf8(body)) throw invalidField('body', 'must be UTF-8');
    this.#scanner.reset(body, startOfJson(body));
    this.#encoder.beginRequest(body, now, makeId);
    this.#events.clear();
    this.#stepEndsAt = STEP_BYTES;
  }

  #readSingle(): ParsedBody {
    const encoder = this.#encoder;
    const problems = encoder.encode(0);
    if (problems !== TOO_LARGE) this.#scanner.expectEnd();
    if (problems !== undefined) {
      throw invalidFields(problems.map(({ path, message }) => ({ path: path || 'body', message })));
    }
    const { id, idempotencyKey } = encoder.members;
    return {
      events: this.#events,
      rejected: NONE_REJECTED,
      ids: [encoder.givenId ?? this.#scanner.text(id)],
      idempotencyKey: this.#keyOf(idempotencyKey),
    };
  }

  *#readBulk(): Yielding<ParsedBody> {
    const scanner = this.#scanner;
    if (scanner.peek() !== OPEN_BRACE) {
      throw invalidField('body', 'must be a JSON object with an "events" list');
    }
    const key = new JsonSpan();
    const unwanted = new JsonSpan();
    let list: EventList | undefined;
    for (let more = scanner.firstMember(); more; more = scanner.nextMember()) {
      const member = scanner.indexOfKey(BULK_MEMBERS);
      if (member === 0 && list !== undefined) throw invalidField('events', 'must be given once');
      if (member === 0) list = yield* this.#readEventList();
      else yield* scanner.readValueYielding(member === 1 ? key : unwanted);
      if (this.#endsStep()) yield;
    }
    scanner.expectEnd();
    if (list === undefined) throw invalidField('events', 'is required');
    if (key.end - key.start > MAX_EVENT_BYTES) {
      throw invalidField('idempotency_key', `is longer than ${MAX_EVENT_BYTES / 1024} KiB`);
    }
    return { events: this.#events, ...list, idempotencyKey: this.#keyOf(key) };
  }

  *#readEventList(): Yielding<EventList> {
    const scanner = this.#scanner;
    const encoder = this.#encoder;
    if (scanner.peek() !== OPEN_BRACKET) throw invalidField('events', 'must be a list');
    const rejected: RejectedEvent[] = [];
    const ids: (string | undefined)[] = [];
    let index = 0;
    for (let more = scanner.firstItem(); more; more = scanner.nextItem(), index++) {
      if (index === MAX_BULK_EVENTS) {
        throw invalidField('events', `holds more than the limit of ${MAX_BULK_EVENTS} events`);
      }
      const problems = encoder.encode(index);
      if (problems === TOO_LARGE) yield* scanner.readValueYielding(new JsonSpan());
      if (problems !== undefined) rejected.push(rejection(index, problems));
      else if (encoder.givenId !== undefined) ids[index] = encoder.givenId;
      if (this.#endsStep()) yield;
    }
    if (index === 0) throw invalidField('events', 'must hold at least one event');
    return { rejected, ids };
  }

  #endsStep(): boolean {
    if (this.#scanner.position < this.#stepEndsAt) return false;
    this.#stepEndsAt = this.#scanner.position + STEP_BYTES;
    return true;
  }

  #keyOf(span: JsonSpan): string | undefined {
    return span.kind > JsonKind.Null ? this.#scanner.text(span) || undefined : undefined;
  }
}

/** These never pause, so all their requests can share one set of buffers. */
const shared = new Parser();

export const parseSingleEvent: BodyParser = (body, now, makeId) => shared.single(body, now, makeId);

export const parseBulkEvents: BodyParser = (body, now, makeId) =>
  atOnce(shared.bulk(body, now, makeId));

/** `parseBulkEvents`, unless the body proves too slow to be parsed without a pause. */
export function parseBulkIfQuick(
  body: Buffer,
  now: Instant,
  makeId: MakeId,
): ParsedBody | undefined {
  if (body.length > MOST_QUICK_BYTES) return undefined;
  const parsing = shared.bulk(body, now, makeId);
  for (const givesUpAt = performance.now() + QUICK_MS; performance.now() < givesUpAt; ) {
    const next = parsing.next();
    if (next.done) return next.value;
  }
  return undefined;
}

/** For a large body, which must last until this resolves. The events are the caller's to keep. */
export function parseBulkYielding(body: Buffer, now: Instant, makeId: MakeId): Promise<ParsedBody> {
  return runYielding(new Parser().bulk(body, now, makeId));
}

function rejection(index: number, problems: readonly FieldProblem[]): RejectedEvent {
  return {
    index,
    problems: problems.map(({ path, message }) => ({
      path: path === '' ? `events[${index}]` : `events[${index}].${path}`,
      message,
    })),
  };
}

/** What the caller is told when the scanner fails. */
export function toBodyRefusal(error: unknown): unknown {
  if (error instanceof JsonSyntaxError) {
    return invalidField('body', `is not valid JSON: ${error.message}`);
  }
  if (error instanceof JsonTooDeepError) {
    return invalidField('body', `is nested deeper than the limit of ${MAX_NESTING} levels`);
  }
  return error;
}
