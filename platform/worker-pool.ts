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
/** One may be busy with a large read, while the other takes short tasks in turn. */
const SIDE_THREADS = 2;
const IDLE_SIDE_THREAD_MS = 30_000;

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
  /** From the package's root, without an extension: `aggregator/worker`. */
  readonly module: string;
  readonly name: string;
  readonly signature?: (input: Input) => Output;
}

/** Threads for work that would block the event loop. None starts before the first task. */
export class WorkerPool {
  readonly #threads: number;
  #batches: Piscina | undefined;
  #side: Piscina | undefined;

  constructor(threads: number) {
    this.#threads = threads;
  }

  /** For the pipeline. Input and output are cloned, so a Decimal must travel as text. */
  run<Input, Output>(
    task: WorkerTask<Input, Output>,
    input: Input,
    transfer: Transferable[] = [],
  ): Promise<Output> {
    this.#batches ??= new Piscina({
      minThreads: 1,
      maxThreads: this.#threads,
      maxQueue: MAX_QUEUED_TASKS,
      idleTimeout: IDLE_THREAD_MS,
    });
    return runOn(this.#batches, task, input, transfer);
  }

  /** For queries, backfills and audits, on threads that no batch ever waits for. */
  runAside<Input, Output>(task: WorkerTask<Input, Output>, input: Input): Promise<Output> {
    this.#side ??= new Piscina({
      minThreads: 0,
      maxThreads: SIDE_THREADS,
      maxQueue: MAX_QUEUED_TASKS,
      idleTimeout: IDLE_SIDE_THREAD_MS,
    });
    return runOn(this.#side, task, input, []);
  }

  async close(): Promise<void> {
    await Promise.all([this.#batches?.destroy(), this.#side?.destroy()]);
  }
}

function runOn<Input, Output>(
  pool: Piscina,
  { module, name }: WorkerTask<Input, Output>,
  input: Input,
  transferList: Transferable[],
): Promise<Output> {
  if (pool.queueSize >= MAX_QUEUED_TASKS) return Promise.reject(unavailable('The worker pool'));
  const filename = pathToFileURL(path.join(packageRoot, 'dist', `${module}.js`)).href;
  return pool.run(input, { filename, name, transferList });
}
