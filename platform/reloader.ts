import { setTimeout as sleep } from 'node:timers/promises';

interface ReloaderOptions {
  load(): Promise<void>;
  /** The load is tried again `retryMs` later, until it succeeds or the reloader stops. */
  onFailure(error: unknown): void;
  readonly retryMs: number;
}

/** Keeps a copy in memory current: one load at a time, and one more if a change came during it. */
export class Reloader {
  readonly #options: ReloaderOptions;
  #isStale = false;
  #isStopped = false;
  #loading: Promise<void> | undefined;

  constructor(options: ReloaderOptions) {
    this.#options = options;
  }

  /** During a load, whether a change has come since it began. */
  get isStale(): boolean {
    return this.#isStale;
  }

  /** Resolves once the copy is current, or the reloader has stopped. */
  reload(): Promise<void> {
    this.#isStale = true;
    this.#loading ??= this.#loadUntilFresh().finally(() => {
      this.#loading = undefined;
    });
    return this.#loading;
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#loading;
  }

  async #loadUntilFresh(): Promise<void> {
    const { load, onFailure, retryMs } = this.#options;
    while (this.#isStale && !this.#isStopped) {
      this.#isStale = false;
      try {
        await load();
      } catch (error) {
        onFailure(error);
        this.#isStale = true;
        await sleep(retryMs);
      }
    }
  }
}
