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
} from '../core/json-scanner.js';
import { EncodedEvents } from './encoded-events.js';
import { EventEncoder } from './event-encoder.js';
import { MAX_BULK_EVENTS, MAX_NESTING } from './limits.js';

const BULK_MEMBERS = [Buffer.from('events'), Buffer.from('idempotency_key')];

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

export type BodyParser = (
  body: Buffer,
  now: Instant,
  makeId: (index: number) => string,
) => ParsedBody;

// Parsing never pauses, so all requests can share one set of buffers.
const scanner = new JsonScanner();
const events = new EncodedEvents(256 * 1024);
const encoder = new EventEncoder(scanner, events);
const NONE_REJECTED: readonly RejectedEvent[] = [];

export const parseSingleEvent: BodyParser = bodyParser(() => {
  const problems = encoder.encode(0);
  scanner.expectEnd();
  if (problems !== undefined) {
    throw invalidFields(problems.map(({ path, message }) => ({ path: path || 'body', message })));
  }
  const { id, idempotencyKey } = encoder.members;
  return {
    events,
    rejected: NONE_REJECTED,
    ids: [encoder.givenId ?? scanner.text(id)],
    idempotencyKey: keyOf(idempotencyKey),
  };
});

export const parseBulkEvents: BodyParser = bodyParser(() => {
  if (scanner.peek() !== OPEN_BRACE) {
    throw invalidField('body', 'must be a JSON object with an "events" list');
  }
  const key = new JsonSpan();
  let list: Pick<ParsedBody, 'rejected' | 'ids'> | undefined;
  for (let more = scanner.firstMember(); more; more = scanner.nextMember()) {
    const member = scanner.indexOfKey(BULK_MEMBERS);
    if (member === 0 && list !== undefined) throw invalidField('events', 'must be given once');
    if (member === 0) list = readEventList();
    else scanner.readValue(member === 1 ? key : new JsonSpan());
  }
  scanner.expectEnd();
  if (list === undefined) throw invalidField('events', 'is required');
  return { events, ...list, idempotencyKey: keyOf(key) };
});

function readEventList(): Pick<ParsedBody, 'rejected' | 'ids'> {
  if (scanner.peek() !== OPEN_BRACKET) throw invalidField('events', 'must be a list');
  const rejected: RejectedEvent[] = [];
  const ids: (string | undefined)[] = [];
  let index = 0;
  for (let more = scanner.firstItem(); more; more = scanner.nextItem(), index++) {
    if (index === MAX_BULK_EVENTS) {
      throw invalidField('events', `holds more than the limit of ${MAX_BULK_EVENTS} events`);
    }
    const problems = encoder.encode(index);
    if (problems !== undefined) rejected.push(rejection(index, problems));
    else if (encoder.givenId !== undefined) ids[index] = encoder.givenId;
  }
  if (index === 0) throw invalidField('events', 'must hold at least one event');
  return { rejected, ids };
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

function keyOf(span: JsonSpan): string | undefined {
  return span.kind > JsonKind.Null ? scanner.text(span) || undefined : undefined;
}

function bodyParser(read: () => ParsedBody): BodyParser {
  return (body, now, makeId) => {
    if (!isUtf8(body)) throw invalidField('body', 'must be UTF-8');
    const hasByteOrderMark = body[0] === 0xef && body[1] === 0xbb && body[2] === 0xbf;
    scanner.reset(body, hasByteOrderMark ? 3 : 0);
    encoder.beginRequest(body, now, makeId);
    events.clear();
    try {
      return read();
    } catch (error) {
      if (error instanceof JsonSyntaxError) {
        throw invalidField('body', `is not valid JSON: ${error.message}`);
      }
      if (error instanceof JsonTooDeepError) {
        throw invalidField('body', `is nested deeper than the limit of ${MAX_NESTING} levels`);
      }
      throw error;
    }
  };
}
