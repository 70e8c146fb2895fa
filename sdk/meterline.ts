import { MeterlineError } from './errors.js';
import type { Outcome } from './events/batch.js';
import { EventQueue } from './events/event-queue.js';
import type { FlushReport } from './events/tally.js';
import { stampEvent, type UsageEvent } from './events/usage-event.js';
import type { Operations } from './operations.js';
import { type MeterlineOptions, resolveOptions, type Settings } from './options.js';
import { type CallOptions, type RequestInput, request } from './request.js';

export type Route = keyof Operations;
export type Input<Name extends Route> = Operations[Name]['input'];
export type Output<Name extends Route> = Operations[Name]['output'];

type Arguments<Name extends Route> =
  Record<never, never> extends Input<Name>
    ? [input?: Input<Name> & CallOptions]
    : [input: Input<Name> & CallOptions];

export type Quantity = number | string | bigint;

export interface Receipt {
  readonly eventId: string;
  readonly outcome: Outcome;
}

export type CheckQuery = NonNullable<Input<'GET /v1/check'>['query']>;
export type CheckAnswer = Output<'GET /v1/check'>;
export type ReservationRequest = Input<'POST /v1/reservations'>['body'];

export type Reservation =
  | { readonly granted: false; readonly refusal: MeterlineError }
  | {
      readonly granted: true;
      readonly id: string;
      /** Records the quantity that was really used, exactly once, and ends the hold. */
      commit(quantity: Quantity, options?: CallOptions): Promise<void>;
      release(options?: CallOptions): Promise<void>;
    };

/** One client for a whole process. Call `close` before the process ends. */
export class Meterline {
  readonly #settings: Settings;
  readonly #queue: EventQueue;

  constructor(options: MeterlineOptions = {}) {
    this.#settings = resolveOptions(options);
    this.#queue = new EventQueue(this.#settings);
  }

  /** Queues a copy of the event and answers its id. It never waits and never throws. */
  track(event: UsageEvent): string {
    const stamped = stampEvent(event);
    this.#queue.add(stamped);
    return String(stamped.event_id);
  }

  /** Resolves once the event is durable, and rejects if it is lost. Concurrent calls share a batch. */
  trackAndWait(event: UsageEvent): Promise<Receipt> {
    const stamped = stampEvent(event);
    return new Promise((resolve, reject) => {
      this.#queue.add(stamped, (result) => {
        if (result instanceof MeterlineError) reject(result);
        else resolve({ eventId: String(stamped.event_id), outcome: result });
      });
    });
  }

  /** Resolves once every event tracked so far is accepted, in the fallback, or reported dropped. */
  flush(): Promise<FlushReport> {
    return this.#queue.flush();
  }

  /** Flushes, and takes no more events. After `timeoutMs` what is left goes to the fallback. */
  close({ timeoutMs = 10_000 }: { readonly timeoutMs?: number } = {}): Promise<FlushReport> {
    return this.#queue.close(timeoutMs);
  }

  /** Sends what the fallback holds now, and answers how many events the server accepted. */
  drain(): Promise<number> {
    return this.#queue.drain();
  }

  /** May the customer use this much of a feature or, without `feature`, spend from their wallet? */
  check(query: CheckQuery, options: CallOptions = {}): Promise<CheckAnswer> {
    return this.request('GET /v1/check', { ...options, query });
  }

  /** Holds a quantity against the limit and the wallet. A refusal is an answer, not an error. */
  async reserve(body: ReservationRequest, options: CallOptions = {}): Promise<Reservation> {
    const call = (route: string, input: RequestInput): Promise<unknown> =>
      request(this.#settings, route, input);
    try {
      const { id } = (await call('POST /v1/reservations', { ...options, body })) as { id: string };
      const params = { id };
      return {
        granted: true,
        id,
        async commit(quantity, more): Promise<void> {
          await call('POST /v1/reservations/{id}/commit', { ...more, params, body: { quantity } });
        },
        async release(more): Promise<void> {
          await call('POST /v1/reservations/{id}/release', { ...more, params });
        },
      };
    } catch (error) {
      if (!(error instanceof MeterlineError) || error.status !== 402) throw error;
      return { granted: false, refusal: error };
    }
  }

  /** Any route of the API, as in `request('GET /v1/customers/{id}', { params: { id } })`. */
  request<Name extends Route>(route: Name, ...[input]: Arguments<Name>): Promise<Output<Name>> {
    return request(this.#settings, route, input ?? {}) as Promise<Output<Name>>;
  }
}
