import { setMaxListeners } from 'node:events';
import { MeterlineError, toMeterlineError } from '../errors.js';
import type { Settings } from '../options.js';
import { Batch, type Outcome, type Waiter } from './batch.js';
import { drainBatches, type Fallback, saveBatch } from './fallback.js';
import { sendBatch } from './send-batch.js';
import { type FlushReport, Tally } from './tally.js';
import { decodeEvent, encodeEvent, type StampedEvent } from './usage-event.js';

/** With a fallback, waiting batches move there from this fullness on, before any is dropped. */
const SPILL_FROM = 0.5;

type Verdict = (position: number) => Outcome | MeterlineError;

/** Takes events without waiting, and sees each to the server, the fallback or `onDrop`. */
export class EventQueue {
  readonly #settings: Settings;
  readonly #tally: Tally;
  readonly #givingUp = new AbortController();
  readonly #unfinished = new Set<Batch>();
  readonly #waiting: Batch[] = [];
  readonly #drainTimer: NodeJS.Timeout | undefined;
  #filling: Batch | undefined;
  #fillTimer: NodeJS.Timeout | undefined;
  #sending = 0;
  #spilling = 0;
  #events = 0;
  #bytes = 0;
  #lastSendFailed = false;
  #draining: Promise<number> | undefined;
  #closed = false;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#tally = new Tally(settings.onDrop);
    setMaxListeners(0, this.#givingUp.signal);
    if (settings.fallback === undefined) return;
    this.#drainTimer = setInterval(() => this.#drainQuietly(), settings.drainIntervalMs).unref();
    this.#drainQuietly();
  }

  add(event: StampedEvent, waiter?: Waiter): void {
    const line = this.#refusal() ?? encodeEvent(event);
    if (line instanceof MeterlineError) {
      this.#tally.record(line, () => event, waiter);
      return;
    }
    const batch = this.#filling ?? this.#openBatch();
    const bytesBefore = batch.bytes;
    batch.add(line, waiter);
    this.#events++;
    this.#bytes += batch.bytes - bytesBefore;
    if (batch.isFull(this.#settings.batchSize) || this.#fullness() >= 1) this.#seal();
    else if (waiter !== undefined && batch.waiters.size === 1) setImmediate(() => this.#seal());
  }

  async flush(): Promise<FlushReport> {
    this.#seal();
    await Promise.all([...this.#unfinished].map((batch) => batch.finished));
    return this.#tally.report();
  }

  async close(timeoutMs: number): Promise<FlushReport> {
    this.#closed = true;
    clearInterval(this.#drainTimer);
    const reason = new MeterlineError('closed', 'The client closed before the server answered');
    const deadline = setTimeout(() => this.#givingUp.abort(reason), timeoutMs);
    const report = await this.flush();
    await this.#draining?.catch(() => {});
    clearTimeout(deadline);
    return report;
  }

  /** A drain that is under way may have listed the fallback already, so another follows it. */
  async drain(): Promise<number> {
    const earlier = await this.#draining?.catch(() => 0);
    return (earlier ?? 0) + (await this.#startDrain());
  }

  #refusal(): MeterlineError | undefined {
    if (this.#closed) return new MeterlineError('closed', 'The client is closed');
    if (this.#fullness() < 1) return undefined;
    return new MeterlineError('queue_full', `The queue is full at ${this.#events} events`);
  }

  #fullness(): number {
    const { maxQueuedEvents, maxQueuedBytes } = this.#settings;
    return Math.max(this.#events / maxQueuedEvents, this.#bytes / maxQueuedBytes);
  }

  #openBatch(): Batch {
    this.#filling = new Batch();
    this.#unfinished.add(this.#filling);
    // This timer keeps the process alive, so a script that never closes still sends its events.
    this.#fillTimer = setTimeout(() => this.#seal(), this.#settings.flushIntervalMs);
    return this.#filling;
  }

  #seal(): void {
    if (this.#filling === undefined) return;
    clearTimeout(this.#fillTimer);
    this.#waiting.push(this.#filling);
    this.#filling = undefined;
    this.#advance();
  }

  #advance(): void {
    const { concurrency, fallback } = this.#settings;
    while (this.#sending < concurrency && this.#waiting.length > 0) {
      const batch = this.#waiting.shift() as Batch;
      this.#sending++;
      this.#send(batch).then((verdict) => {
        this.#sending--;
        this.#finish(batch, verdict);
      });
    }
    if (fallback === undefined || this.#fullness() < SPILL_FROM) return;
    while (this.#spilling < concurrency && this.#waiting.length > 0) {
      const batch = this.#waiting.shift() as Batch;
      this.#spilling++;
      this.#defer(fallback, batch).then((verdict) => {
        this.#spilling--;
        this.#finish(batch, verdict);
      });
    }
  }

  async #send(batch: Batch): Promise<Verdict> {
    const { fallback, eventRetries, onWarning } = this.#settings;
    // Once one batch has waited out its retries, those behind it need not each wait as long.
    const retries = this.#lastSendFailed && fallback !== undefined ? 0 : eventRetries;
    try {
      const refusals = await sendBatch(this.#settings, batch.lines, retries, this.#givingUp.signal);
      this.#lastSendFailed = false;
      return (position) => refusals.get(position) ?? 'accepted';
    } catch (cause) {
      const error = toMeterlineError(cause, 'bad_response', 'The batch was not stored');
      if (fallback === undefined) return () => error;
      if (!this.#lastSendFailed) {
        const message = `Events are going to the fallback. ${error.message}`;
        onWarning(new MeterlineError(error.code, message, { status: error.status, cause }));
      }
      this.#lastSendFailed = true;
      return this.#defer(fallback, batch);
    }
  }

  async #defer(fallback: Fallback, batch: Batch): Promise<Verdict> {
    try {
      await saveBatch(fallback, batch.lines);
      return () => 'deferred';
    } catch (cause) {
      const error = toMeterlineError(cause, 'fallback_failed', 'The fallback failed too');
      return () => error;
    }
  }

  #finish(batch: Batch, verdict: Verdict): void {
    this.#unfinished.delete(batch);
    this.#events -= batch.lines.length;
    this.#bytes -= batch.bytes;
    for (const [position, line] of batch.lines.entries()) {
      this.#tally.record(verdict(position), () => decodeEvent(line), batch.waiters.get(position));
    }
    batch.finish();
    this.#advance();
  }

  #drainQuietly(): void {
    this.#startDrain().catch((error: unknown) =>
      this.#settings.onWarning(toMeterlineError(error, 'fallback_failed', 'Draining failed')),
    );
  }

  #startDrain(): Promise<number> {
    this.#draining ??= this.#drainOnce().finally(() => {
      this.#draining = undefined;
    });
    return this.#draining;
  }

  async #drainOnce(): Promise<number> {
    const { fallback, retries, onDrop } = this.#settings;
    let accepted = 0;
    if (fallback === undefined) return accepted;
    await drainBatches(fallback, async (lines) => {
      const refusals = await sendBatch(this.#settings, lines, retries, this.#givingUp.signal);
      accepted += lines.length - refusals.size;
      if (refusals.size === 0) return;
      onDrop([...refusals].map(([at, error]) => ({ event: decodeEvent(lines[at] ?? ''), error })));
    });
    return accepted;
  }
}
