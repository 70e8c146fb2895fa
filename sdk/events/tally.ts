import { MeterlineError } from '../errors.js';
import type { Outcome, Waiter } from './batch.js';
import type { DroppedEvent, UsageEvent } from './usage-event.js';

/** What has become of the events since the last report. */
export interface FlushReport {
  readonly accepted: number;
  readonly deferred: number;
  readonly dropped: number;
}

const DROPS_PER_NOTICE = 1000;

/** Tells the caller what became of each event. */
export class Tally {
  readonly #onDrop: (dropped: readonly DroppedEvent[]) => void;
  #counts = { accepted: 0, deferred: 0, dropped: 0 };
  #untold: DroppedEvent[] = [];

  constructor(onDrop: (dropped: readonly DroppedEvent[]) => void) {
    this.#onDrop = onDrop;
  }

  /** A caller who waits for an event hears of its loss in place of `onDrop`. */
  record(result: Outcome | MeterlineError, event: () => UsageEvent, waiter?: Waiter): void {
    const isLost = result instanceof MeterlineError;
    this.#counts[isLost ? 'dropped' : result]++;
    if (waiter !== undefined) waiter(result);
    else if (isLost) this.#gather({ event: event(), error: result });
  }

  report(): FlushReport {
    this.#tell();
    const counts = this.#counts;
    this.#counts = { accepted: 0, deferred: 0, dropped: 0 };
    return counts;
  }

  #gather(dropped: DroppedEvent): void {
    const count = this.#untold.push(dropped);
    if (count === 1) setImmediate(() => this.#tell());
    else if (count === DROPS_PER_NOTICE) this.#tell();
  }

  #tell(): void {
    if (this.#untold.length > 0) this.#onDrop(this.#untold.splice(0));
  }
}
