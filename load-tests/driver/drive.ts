import { setTimeout as sleep } from 'node:timers/promises';
import { WakeUp } from '../../platform/log/wake-up.js';
import { Connection } from './connection.js';
import type { Traffic } from './traffic.js';

const RETRY_PAUSE_MS = 100;
const MOST_ATTEMPTS = 3000;
const MOST_CONNECTIONS = 1000;

export interface DriveResult {
  /** Answers of 429 or 503, each of which was followed by a retry. */
  refusals: number;
}

/** Each connection sends its next request as soon as the last is answered. */
export async function driveFlatOut(
  port: number,
  traffic: Traffic,
  connections: number,
  isDone: () => boolean,
): Promise<DriveResult> {
  const result = { refusals: 0 };
  const lanes = Array.from({ length: connections }, async () => {
    const lane = new Lane(port, traffic, result);
    try {
      while (!isDone()) await lane.deliver();
    } finally {
      lane.close();
    }
  });
  await Promise.all(lanes);
  return result;
}

/**
 * Sends on a fixed schedule whatever the answers do. Each latency, in milliseconds, counts from
 * when its request was due, so a stall shows in every request that it delays.
 */
export async function driveAtRate(
  port: number,
  traffic: Traffic,
  perSecond: number,
  seconds: number,
): Promise<number[]> {
  const idle: Lane[] = [];
  const latencies: number[] = [];
  const running = new Set<Promise<void>>();
  const start = performance.now();
  let failure: unknown;
  // Racing all that are running would cost the driver a core just when the server needs it.
  const laneFreed = new WakeUp();
  for (let sent = 0; sent < perSecond * seconds && failure === undefined; sent++) {
    const due = start + (sent * 1000) / perSecond;
    if (due > performance.now()) await sleep(due - performance.now());
    while (running.size >= MOST_CONNECTIONS) await laneFreed.wait(RETRY_PAUSE_MS);
    const lane = idle.pop() ?? new Lane(port, traffic, { refusals: 0 });
    const delivery = lane
      .deliver()
      .catch((error: unknown) => {
        failure = error;
      })
      .then(() => {
        latencies.push(performance.now() - due);
        running.delete(delivery);
        idle.push(lane);
        laneFreed.wake();
      });
    running.add(delivery);
  }
  await Promise.all(running);
  for (const lane of idle) lane.close();
  if (failure !== undefined) throw failure;
  return latencies;
}

export function forSeconds(seconds: number): () => boolean {
  const end = performance.now() + seconds * 1000;
  return () => performance.now() >= end;
}

export function percentile(values: readonly number[], percent: number): number {
  const sorted = values.toSorted((left, right) => left - right);
  return sorted[Math.ceil((sorted.length * percent) / 100) - 1] ?? Number.NaN;
}

/** A client that retries as a real one would, on a new connection if its own was closed. */
class Lane {
  readonly #port: number;
  readonly #traffic: Traffic;
  readonly #result: DriveResult;
  #connection: Connection | undefined;

  constructor(port: number, traffic: Traffic, result: DriveResult) {
    this.#port = port;
    this.#traffic = traffic;
    this.#result = result;
  }

  async deliver(): Promise<void> {
    const request = this.#traffic.next();
    for (let attempt = 1; ; attempt++) {
      if (!this.#connection?.isOpen) this.#connection = await Connection.open(this.#port);
      const status = await this.#connection.send(request).catch(() => 503);
      if (status === this.#traffic.status) break;
      if ((status !== 429 && status !== 503) || attempt === MOST_ATTEMPTS) {
        throw new Error(`A request was answered with ${status}`);
      }
      this.#result.refusals++;
      await sleep(RETRY_PAUSE_MS);
    }
    this.#traffic.done(request);
  }

  close(): void {
    this.#connection?.close();
  }
}
