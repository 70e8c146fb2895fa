import {
  BULK_EVENTS,
  checkPath,
  eventAt,
  hex,
  isRetry,
  ROUND_DIGITS,
  type Spread,
  tokensAt,
} from '../workload.js';
import { renderRequest } from './connection.js';

const BULK_TEMPLATES = 400;
const SINGLE_TEMPLATES = 100_000;
const CHECK_TEMPLATES = 100_000;
/** A retry repeats a request from this many events ago, or the first. */
const RETRY_DISTANCE_EVENTS = 40_000;
const TIME_FIELD = '"timestamp":"';
const AFTER_ID = '","event_name"';

/** Requests rendered ahead, so that the driver's own work stays small. */
export interface Traffic {
  /** The status of a success. */
  readonly status: number;
  /** The distinct events, or the checks, handed out so far. */
  readonly count: number;
  next(): Buffer;
  /** The request has its answer, so its bytes may be used again. */
  done(request: Buffer): void;
}

export interface Totals {
  events: number;
  tokens: number;
}

interface Template {
  bytes: Buffer;
  /** Where each event's round and time stand. */
  readonly roundsAt: number[];
  readonly timesAt: number[];
}

let nextRound = 0;

/** Goes round its templates, each time with new ids and the present time written into them. */
export class EventTraffic implements Traffic {
  readonly status = 202;
  readonly #spread: Spread;
  readonly #size: number;
  readonly #ageMs: number;
  readonly #templates: Template[];
  readonly #inFlight = new Map<Buffer, number>();
  #requests = 0;
  #distinct = 0;
  #round = Buffer.alloc(0);
  #time = { instant: 0, bytes: Buffer.alloc(0) };

  /** Its events are stamped `ageMs` before the time at which they are sent. */
  constructor(kind: 'bulk' | 'single', spread: Spread, key: string, ageMs = 0) {
    this.#ageMs = ageMs;
    this.#spread = spread;
    this.#size = kind === 'bulk' ? BULK_EVENTS : 1;
    const length = kind === 'bulk' ? BULK_TEMPLATES : SINGLE_TEMPLATES;
    this.#templates = Array.from({ length }, (_, number) => {
      const events = Array.from({ length: this.#size }, (_, index) =>
        eventAt(spread, number * this.#size + index, 0, new Date()),
      );
      const [path, body] =
        kind === 'bulk' ? ['/v1/events/bulk', { events }] : ['/v1/events', events[0]];
      const bytes = renderRequest('POST', path, key, JSON.stringify(body));
      return {
        bytes,
        roundsAt: positionsOf(bytes, AFTER_ID, -ROUND_DIGITS),
        timesAt: positionsOf(bytes, TIME_FIELD, TIME_FIELD.length),
      };
    });
  }

  get count(): number {
    return this.#distinct * this.#size;
  }

  next(): Buffer {
    const earlier = Math.max(0, this.#distinct - RETRY_DISTANCE_EVENTS / this.#size);
    const { bytes } = isRetry(this.#requests++) ? this.#template(earlier) : this.#fresh();
    this.#inFlight.set(bytes, (this.#inFlight.get(bytes) ?? 0) + 1);
    return bytes;
  }

  done(request: Buffer): void {
    const senders = this.#inFlight.get(request) ?? 1;
    if (senders === 1) this.#inFlight.delete(request);
    else this.#inFlight.set(request, senders - 1);
  }

  /** What has been handed out, worked out from the workload alone. */
  totals(isCounted: (customer: number) => boolean): Totals {
    const totals = { events: 0, tokens: 0 };
    const period = this.#templates.length * this.#size;
    for (let index = 0; index < Math.min(period, this.count); index++) {
      if (!isCounted(this.#spread(index))) continue;
      const times = Math.ceil((this.count - index) / period);
      totals.events += times;
      totals.tokens += times * tokensAt(index);
    }
    return totals;
  }

  #template(number: number): Template {
    return this.#templates[number % this.#templates.length] as Template;
  }

  #fresh(): Template {
    if (this.#distinct % this.#templates.length === 0) this.#round = Buffer.from(hex(nextRound++));
    const template = this.#template(this.#distinct++);
    if (this.#inFlight.has(template.bytes)) template.bytes = Buffer.from(template.bytes);
    const instant = Date.now() - this.#ageMs;
    if (instant !== this.#time.instant) {
      this.#time = { instant, bytes: Buffer.from(new Date(instant).toISOString()) };
    }
    for (const at of template.roundsAt) template.bytes.set(this.#round, at);
    for (const at of template.timesAt) template.bytes.set(this.#time.bytes, at);
    return template;
  }
}

export class CheckTraffic implements Traffic {
  readonly status = 200;
  count = 0;
  readonly #requests: Buffer[];

  /** Without `maxAgeSeconds`, the route's own default holds. */
  constructor(spread: Spread, key: string, maxAgeSeconds?: number) {
    const freshness = maxAgeSeconds === undefined ? '' : `&max_age=${maxAgeSeconds}`;
    this.#requests = Array.from({ length: CHECK_TEMPLATES }, (_, index) =>
      renderRequest('GET', checkPath(spread(index)) + freshness, key),
    );
  }

  next(): Buffer {
    return this.#requests[this.count++ % CHECK_TEMPLATES] as Buffer;
  }

  done(): void {}
}

function positionsOf(bytes: Buffer, text: string, shift: number): number[] {
  const positions: number[] = [];
  for (let at = bytes.indexOf(text); at !== -1; at = bytes.indexOf(text, at + 1)) {
    positions.push(at + shift);
  }
  return positions;
}
