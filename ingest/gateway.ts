import { setImmediate as nextTurn } from 'node:timers/promises';
import { ByteHash, customerSlot, environmentSeed } from '../core/byte-hash.js';
import type { Instant } from '../core/clock.js';
import { ApiError } from '../core/errors.js';
import { EventCursor } from '../platform/frames/event-cursor.js';
import type { EventLog } from '../platform/log/event-log.js';
import { NO_TRACING, type Tracing } from '../platform/telemetry/tracing.js';
import type { EncodedEvents } from './encoded-events.js';
import { OpenFrame, type Sender } from './open-frame.js';
import { RecentIds } from './recent-ids.js';

const RECENT_IDS_BYTES = 64 * 1024 * 1024;
const SPARE_FRAMES = 32;
const ALREADY_DURABLE = Promise.resolve();

/** The requests that share one append. */
interface Group {
  readonly frames: OpenFrame[];
  readonly durable: Promise<void>;
  /** Those of its requests that are traced. */
  readonly traces: string[];
  bytes: number;
  events: number;
}

export interface GatewayTotals {
  appended: number;
  duplicates: number;
  waitingBytes: number;
}

/** Gathers events into frames while one append is under way, and sends them all with the next. */
export class Gateway {
  readonly totals: GatewayTotals = { appended: 0, duplicates: 0, waitingBytes: 0 };
  readonly #log: EventLog;
  readonly #tracing: Tracing;
  readonly #maxWaitingBytes: number;
  readonly #recentIds = new RecentIds(RECENT_IDS_BYTES);
  readonly #senders = new Map<string, Sender>();
  readonly #spareFrames: OpenFrame[] = [];
  readonly #hash = new ByteHash();
  #hashes = new Int32Array(0);
  #cursor = new EventCursor(Buffer.alloc(0));
  #gathering: Group | undefined;
  #lastAppend: Promise<void> = ALREADY_DURABLE;

  constructor(log: EventLog, maxWaitingBytes: number, tracing: Tracing = NO_TRACING) {
    this.#tracing = tracing;
    this.#log = log;
    this.#maxWaitingBytes = maxWaitingBytes;
  }

  refuseWhenFull(): void {
    if (this.totals.waitingBytes < this.#maxWaitingBytes) return;
    throw new ApiError('too_many_requests', 'Events are arriving faster than they can be stored', {
      retryAfterSeconds: 1,
    });
  }

  /** Copies the events at once, and resolves when each is durable or known to have been. */
  accept(environmentId: string, events: EncodedEvents, now: Instant): Promise<void> {
    const sender = this.#senders.get(environmentId) ?? this.#addSender(environmentId);
    const { view } = events.writer;
    let group: Group | undefined;
    this.#recentIds.forgetOld(now);
    const hashes = this.#hashAll(events, sender);
    this.#recentIds.warmUp(hashes, 0, events.count, 1);
    for (let index = 0; index < events.count; index++) {
      const start = events.startOf(index);
      const identityEnd = events.identityEnds[index] as number;
      const end = events.ends[index] as number;
      const hash = hashes[index] as number;
      if (this.#recentIds.has(sender.number, hash, view, start, identityEnd)) {
        this.totals.duplicates++;
        continue;
      }
      group ??= this.#gathering ?? this.#beginGroup();
      const partition = this.#partitionOf(events, start);
      this.#frameFor(group, sender, partition, end - start, now).add(view, start, end, hash);
      group.events++;
      group.bytes += end - start;
      this.totals.waitingBytes += end - start;
    }
    const trace = this.#tracing.current();
    if (trace !== '') group?.traces.push(trace);
    return group?.durable ?? ALREADY_DURABLE;
  }

  /** Resolves when everything accepted so far has been written or has failed. */
  drained(): Promise<void> {
    return this.#lastAppend;
  }

  #hashAll(events: EncodedEvents, { seed }: Sender): Int32Array {
    if (this.#hashes.length < events.count) this.#hashes = new Int32Array(events.count);
    for (let index = 0; index < events.count; index++) {
      const end = events.identityEnds[index] as number;
      this.#hashes[index] = this.#hash.of(events.writer.view, events.startOf(index), end, seed).low;
    }
    return this.#hashes;
  }

  #partitionOf({ writer }: EncodedEvents, start: number): number {
    const { partitionCount } = this.#log;
    if (partitionCount === 1) return 0;
    if (this.#cursor.bytes !== writer.bytes) this.#cursor = new EventCursor(writer.bytes);
    const cursor = this.#cursor;
    cursor.moveTo(start);
    return customerSlot(cursor.view, cursor.customerStart, cursor.customerEnd) % partitionCount;
  }

  #frameFor(
    group: Group,
    sender: Sender,
    partition: number,
    eventBytes: number,
    now: Instant,
  ): OpenFrame {
    const current = sender.openFrames[partition];
    if (current?.fits(eventBytes, this.#log.maxFrameBytes)) return current;
    const frame = (this.#spareFrames.pop() ?? new OpenFrame()).open(sender, partition, now);
    sender.openFrames[partition] = frame;
    group.frames.push(frame);
    return frame;
  }

  #beginGroup(): Group {
    // Waiting out the turn lets in every request that has already arrived.
    const durable = this.#lastAppend.then(() => nextTurn()).then(() => this.#append(group));
    const group: Group = { frames: [], traces: [], durable, bytes: 0, events: 0 };
    // Each request in the group hears of a failure through `durable`.
    this.#lastAppend = durable.catch(() => {});
    this.#gathering = group;
    return group;
  }

  async #append(group: Group): Promise<void> {
    this.#gathering = undefined;
    try {
      await this.#tracing.follow('append to the log', group.traces, (trace) =>
        this.#log.append(group.frames.map((frame) => frame.seal(trace))),
      );
      for (const frame of group.frames) frame.rememberIn(this.#recentIds);
      this.totals.appended += group.events;
    } finally {
      this.totals.waitingBytes -= group.bytes;
      this.#spareFrames.push(...group.frames.slice(0, SPARE_FRAMES - this.#spareFrames.length));
    }
  }

  #addSender(environmentId: string): Sender {
    const number = this.#senders.size + 1;
    const sender = { environmentId, number, seed: environmentSeed(environmentId), openFrames: [] };
    this.#senders.set(environmentId, sender);
    return sender;
  }
}
