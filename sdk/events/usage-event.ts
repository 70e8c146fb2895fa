import { randomUUID } from 'node:crypto';
import { MeterlineError, toMeterlineError } from '../errors.js';
import { toExactJson } from '../exact-json.js';

const MAX_EVENT_BYTES = 32 * 1024;

export interface UsageEvent {
  readonly event_name: string;
  readonly external_customer_id: string | number;
  /** Give your own where the same work may be tracked twice. Default: a random one. */
  readonly event_id?: string | number;
  /** Default: the moment of the call. */
  readonly timestamp?: Date | string | number;
  readonly source?: string;
  /** Give a quantity that a float cannot hold as a string or a bigint. */
  readonly properties?: Readonly<Record<string, unknown>>;
}

export interface DroppedEvent {
  /** With its id and timestamp, so that tracking it again counts it once. */
  readonly event: UsageEvent;
  readonly error: MeterlineError;
}

export type StampedEvent = UsageEvent & Required<Pick<UsageEvent, 'event_id' | 'timestamp'>>;

export function stampEvent(event: UsageEvent): StampedEvent {
  const stamped = { ...event };
  // The server would give a blank id a new value on each retry.
  const hasId = String(stamped.event_id ?? '').trim() !== '';
  const { timestamp } = stamped;
  const isInvalidDate = timestamp instanceof Date && Number.isNaN(timestamp.getTime());
  return {
    ...stamped,
    event_id: hasId ? (stamped.event_id as string | number) : randomUUID(),
    // As JSON an invalid date is null, which the server would read as the time of arrival.
    timestamp: isInvalidDate ? String(timestamp) : (timestamp ?? new Date().toISOString()),
  };
}

/** One line of JSON, or why there can be none. All other rules are the server's to apply. */
export function encodeEvent(event: StampedEvent): string | MeterlineError {
  try {
    const line = toExactJson(event);
    if (Buffer.byteLength(line) <= MAX_EVENT_BYTES) return line;
    return new MeterlineError('validation_error', 'The event is larger than the limit of 32 KiB');
  } catch (error) {
    return toMeterlineError(error, 'validation_error', 'The event cannot be written as JSON');
  }
}

/** A line from a fallback may have been damaged, and is then handed over as it is. */
export function decodeEvent(line: string): UsageEvent {
  try {
    return JSON.parse(line);
  } catch {
    return { event_name: '', external_customer_id: '', properties: { unreadable_line: line } };
  }
}
