import { isUtf8 } from 'node:buffer';
import { batchesOf } from '../core/batches.js';
import { ApiError, type FieldProblem, invalidField, invalidFields } from '../core/errors.js';
import {
  JsonScanner,
  JsonSpan,
  JsonTooDeepError,
  OPEN_BRACKET,
  startOfJson,
} from '../core/json-scanner.js';
import type { Yielding } from '../core/yielding.js';
import type { RawRequest } from '../platform/http/route.js';
import { toBodyRefusal } from './body-parser.js';
import { translateCloudEvents } from './cloud-events.js';
import { MAX_BULK_EVENTS, MAX_CLOUD_EVENT_BYTES, MAX_EVENT_BYTES } from './limits.js';

const SLICE_BYTES = 16 * 1024;
const MOST_PROBLEMS = 100;

type Translation = ReturnType<typeof translateCloudEvents>;

/** `translateCloudEvents`, within the limits and a few events at each step. */
export function* translateInSlices(request: RawRequest): Yielding<Translation> {
  const scanner = new JsonScanner();
  scanner.reset(request.body, startOfJson(request.body));
  if (request.headers['ce-specversion'] || scanner.peek() !== OPEN_BRACKET) {
    if (request.body.length <= MAX_CLOUD_EVENT_BYTES) return translate(request);
    throw invalidField('body', `is larger than the limit of ${MAX_EVENT_BYTES / 1024} KiB`);
  }
  if (!isUtf8(request.body)) throw invalidField('body', 'must be UTF-8');
  scanner.reset(Buffer.from(request.body), scanner.position);
  const translated: string[] = [];
  const problems: FieldProblem[] = [];
  let first = 0;
  const sent = yield* findEvents(scanner);
  for (const slice of batchesOf(sent, (event) => event.length, SLICE_BYTES)) {
    const events = slice.join();
    // Passed on as it is, it is refused for its size as any event would be, and by itself.
    if (isOversize(slice[0])) translated.push(events);
    else translated.push(translateSlice(request, events, first, problems));
    if (problems.length >= MOST_PROBLEMS) break;
    first += slice.length;
    yield;
  }
  if (problems.length > 0) throw invalidFields(problems.slice(0, MOST_PROBLEMS));
  return { isBatch: true, body: Buffer.from(`{"events":[${translated.join()}]}`) };
}

function translate(request: RawRequest): Translation {
  try {
    return translateCloudEvents(request);
  } catch (error) {
    // Data that nests thousands deep overflows the stack.
    throw error instanceof RangeError ? toBodyRefusal(new JsonTooDeepError()) : error;
  }
}

function* findEvents(scanner: JsonScanner): Yielding<Buffer[]> {
  const events: Buffer[] = [];
  const span = new JsonSpan();
  try {
    for (let more = scanner.firstItem(); more; more = scanner.nextItem()) {
      if (events.length === MAX_BULK_EVENTS) {
        throw invalidField('events', `holds more than the limit of ${MAX_BULK_EVENTS} events`);
      }
      scanner.peek();
      const start = scanner.position;
      yield* scanner.readValueYielding(span);
      events.push(scanner.bytes.subarray(start, scanner.position));
      yield;
    }
    scanner.expectEnd();
  } catch (error) {
    throw toBodyRefusal(error);
  }
  return events;
}

function isOversize(event: Buffer | undefined): boolean {
  return event !== undefined && event.length > MAX_CLOUD_EVENT_BYTES;
}

/** The translated events, joined by commas. `first` is the place of the first in its batch. */
function translateSlice(
  request: RawRequest,
  events: string,
  first: number,
  problems: FieldProblem[],
): string {
  try {
    const slice = { ...request, body: Buffer.from(`[${events}]`) };
    const { body } = translate(slice);
    return body.toString('utf8', body.indexOf('[') + 1, body.lastIndexOf(']'));
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    for (const { path, message } of error.problems) {
      const inBatch = path.replace(/(?<=^events\[)\d+/, (index) => `${first + Number(index)}`);
      problems.push({ path: inBatch, message });
    }
    return '';
  }
}
