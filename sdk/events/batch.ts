import type { MeterlineError } from '../errors.js';

/** `accepted`: the server has it on disk. `deferred`: the fallback has it, to be sent later. */
export type Outcome = 'accepted' | 'deferred';

export type Waiter = (result: Outcome | MeterlineError) => void;

/** Well under the server's 8 MiB, and under the default limit of common proxies once gzipped. */
const FULL_BYTES = 2 * 1024 * 1024;

/** Events that travel together, and the callers who wait for some of them. */
export class Batch {
  readonly lines: string[] = [];
  /** By position in `lines`. */
  readonly waiters: Map<number, Waiter> = new Map();
  bytes = 0;
  finish: () => void = () => {};
  readonly finished: Promise<void> = new Promise((resolve) => {
    this.finish = resolve;
  });

  add(line: string, waiter?: Waiter): void {
    if (waiter !== undefined) this.waiters.set(this.lines.length, waiter);
    this.lines.push(line);
    this.bytes += Buffer.byteLength(line);
  }

  isFull(size: number): boolean {
    return this.lines.length >= size || this.bytes >= FULL_BYTES;
  }
}
