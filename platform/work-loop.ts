import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';

const IDLE_MS = 1000;
const PAUSE_AFTER_FAILURE_MS = 1000;

/** Runs one step at a time: as soon as it is woken, and otherwise once a second. */
export class WorkLoop {
  readonly #name: string;
  readonly #logger: Logger;
  readonly #step: () => Promise<void>;
  readonly #stopping = new AbortController();
  #running: Promise<void> | undefined;
  #woken = false;
  #endIdling: (() => void) | undefined;

  constructor(name: string, logger: Logger, step: () => Promise<void>) {
    this.#name = name;
    this.#logger = logger;
    this.#step = step;
  }

  start(): void {
    this.#running = this.#run();
  }

  /** During a step, this asks for one more. */
  wake(): void {
    this.#woken = true;
    this.#endIdling?.();
  }

  /** A pause that waking does not shorten, though stopping does. */
  async rest(milliseconds: number): Promise<void> {
    await sleep(milliseconds, undefined, { signal: this.#stopping.signal }).catch(() => {});
  }

  /** Resolves when the step in progress has ended. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    this.wake();
    await this.#running;
  }

  async #run(): Promise<void> {
    while (!this.#stopping.signal.aborted) {
      this.#woken = false;
      try {
        await this.#step();
      } catch (error) {
        this.#logger.warn({ err: error }, `${this.#name} failed and will be tried again`);
        await this.rest(PAUSE_AFTER_FAILURE_MS);
        this.#woken = true;
      }
      if (!this.#woken) await this.#idle();
    }
  }

  async #idle(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#endIdling = resolve;
      timer = setTimeout(resolve, IDLE_MS);
    });
    this.#endIdling = undefined;
    clearTimeout(timer);
  }
}

/** The first `count` of a queue, which keeps them. */
export function firstOf<Item>(queue: Iterable<Item>, count: number): Item[] {
  const items: Item[] = [];
  for (const item of queue) {
    if (items.length >= count) break;
    items.push(item);
  }
  return items;
}
