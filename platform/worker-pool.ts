import { availableParallelism } from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Transferable } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { z } from 'zod';
import { unavailable } from '../core/errors.js';
import { packageRoot } from './package-root.js';
import { wholeNumberSetting } from './read-settings.js';

const MAX_QUEUED_TASKS = 256;
const IDLE_THREAD_MS = 10 * 60_000;

export const workerSettings = z.object({
  METERLINE_WORKER_THREADS: wholeNumberSetting(1, 64)
    .default(Math.min(8, Math.max(2, availableParallelism() - 1)))
    .meta({
      description: 'Threads that deduplicate and measure events',
      shownDefault: 'Cores − 1, from 2 to 8',
    }),
});

/** Names a function that a compiled module exports, and carries its types. */
export interface WorkerTask<Input, Output> {
  /** From the package's root, without an extension: `aggregator/pipeline/worker`. */
  readonly module: string;
  readonly name: string;
  readonly signature?: (input: Input) => Output;
}

/** Threads for work that would block the event loop. None starts before the first task. */
export class WorkerPool {
  readonly #threads: number;
  #piscina: Piscina | undefined;

  constructor(threads: number) {
    this.#threads = threads;
  }

  /** Input and output are cloned, so a Decimal must travel as text. */
  run<Input, Output>(
    task: WorkerTask<Input, Output>,
    input: Input,
    transfer: Transferable[] = [],
  ): Promise<Output> {
    this.#piscina ??= new Piscina({
      minThreads: 1,
      maxThreads: this.#threads,
      maxQueue: MAX_QUEUED_TASKS,
      idleTimeout: IDLE_THREAD_MS,
    });
    if (this.#piscina.queueSize >= MAX_QUEUED_TASKS) {
      return Promise.reject(unavailable('The worker pool'));
    }
    const filename = pathToFileURL(path.join(packageRoot, 'dist', `${task.module}.js`)).href;
    return this.#piscina.run(input, { filename, name: task.name, transferList: transfer });
  }

  async close(): Promise<void> {
    await this.#piscina?.destroy();
  }
}
