import type { MeterlineError } from './errors.js';
import type { Fallback } from './events/fallback.js';
import type { DroppedEvent } from './events/usage-event.js';

export interface MeterlineOptions {
  /** Default: `METERLINE_URL`, or else `http://127.0.0.1:8080`. */
  readonly url?: string;
  /** Default: `METERLINE_API_KEY`. */
  readonly apiKey?: string;
  /** Where events wait once their retries have run out, or the queue is full. */
  readonly fallback?: Fallback;
  /** Hears of the events that will never be counted. Default: a line on standard error. */
  readonly onDrop?: (dropped: readonly DroppedEvent[]) => void;
  /** Hears of trouble that has lost nothing, such as a fallback that could not be drained. */
  readonly onWarning?: (warning: MeterlineError) => void;
  /** Events in one request, up to 1,000, which is the default. */
  readonly batchSize?: number;
  /** The longest that an event waits for its batch to fill. Default: 100. */
  readonly flushIntervalMs?: number;
  /** Batches on their way at once. Default: 4. */
  readonly concurrency?: number;
  /** Default: 100,000. */
  readonly maxQueuedEvents?: number;
  /** Default: 64 MiB. */
  readonly maxQueuedBytes?: number;
  /** Further attempts for a batch of events. Default: 8, which take about a minute. */
  readonly eventRetries?: number;
  /** Further attempts for any other call. Default: 2. */
  readonly retries?: number;
  /** The wait before the first retry. It doubles with each. Default: 250. */
  readonly retryDelayMs?: number;
  /** For one attempt. Default: 10,000. */
  readonly timeoutMs?: number;
  /** How often the fallback is drained. Default: 30,000. */
  readonly drainIntervalMs?: number;
}

export type Settings = Required<Omit<MeterlineOptions, 'fallback'>> &
  Pick<MeterlineOptions, 'fallback'>;

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function resolveOptions(options: MeterlineOptions): Settings {
  const url = options.url ?? (process.env.METERLINE_URL || 'http://127.0.0.1:8080');
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url)) {
    throw new TypeError('Meterline: url must start with http:// or https://');
  }
  const apiKey = (options.apiKey ?? process.env.METERLINE_API_KEY)?.trim();
  if (!apiKey) throw new TypeError('Meterline: give apiKey, or set METERLINE_API_KEY');

  function whole(name: keyof Settings, standard: number, least: number, most: number): number {
    const value = options[name] ?? standard;
    if (typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most) {
      return value;
    }
    throw new TypeError(`Meterline: ${name} must be a whole number from ${least} to ${most}`);
  }

  const onWarning = shielded(options.onWarning ?? logWarning);
  return {
    url: url.replace(/(\/v1)?\/*$/, ''),
    apiKey,
    fallback: options.fallback,
    onDrop: shielded(options.onDrop ?? logDropped),
    onWarning,
    batchSize: whole('batchSize', 1000, 1, 1000),
    flushIntervalMs: whole('flushIntervalMs', 100, 0, LONGEST_TIMER_MS),
    concurrency: whole('concurrency', 4, 1, 64),
    maxQueuedEvents: whole('maxQueuedEvents', 100_000, 1, Number.MAX_SAFE_INTEGER),
    maxQueuedBytes: whole('maxQueuedBytes', 64 * 1024 * 1024, 1, Number.MAX_SAFE_INTEGER),
    eventRetries: whole('eventRetries', 8, 0, 1000),
    retries: whole('retries', 2, 0, 1000),
    retryDelayMs: whole('retryDelayMs', 250, 1, LONGEST_TIMER_MS),
    timeoutMs: whole('timeoutMs', 10_000, 1, LONGEST_TIMER_MS),
    drainIntervalMs: whole('drainIntervalMs', 30_000, 1, LONGEST_TIMER_MS),
  };
}

/** A listener that throws or rejects must not stop the events behind the one it heard of. */
function shielded<Value>(listener: (value: Value) => void): (value: Value) => void {
  return (value) => {
    new Promise((resolve) => resolve(listener(value))).catch((error: unknown) =>
      console.error('Meterline: a listener failed:', error),
    );
  };
}

function logWarning(warning: MeterlineError): void {
  console.warn(`Meterline: ${warning.message}`);
}

function logDropped(dropped: readonly DroppedEvent[]): void {
  const count = dropped.length === 1 ? '1 event' : `${dropped.length} events`;
  console.error(`Meterline dropped ${count}: ${dropped[0]?.error.message}`);
}
