import { setTimeout as sleep } from 'node:timers/promises';
import type { LogConsumer } from '../platform/log/event-log.js';
import type { Service } from '../platform/module.js';
import type { PipelineParts } from './batch-writer.js';
import { isBeingStored, waitToBeTheOnlyLog } from './offsets/store-agreement.js';
import { ownPartition } from './partition-owner.js';

const LOOK_EVERY_MS = 1000;

/** This process's place among the aggregators. */
export class Consumer implements Service {
  readonly name = 'pipeline';
  readonly role = 'aggregator';
  readonly #parts: PipelineParts;
  #consumer: LogConsumer | undefined;

  constructor(parts: PipelineParts) {
    this.#parts = parts;
  }

  async start(): Promise<void> {
    const parts = this.#parts;
    await waitToBeTheOnlyLog(parts.platform);
    this.#consumer = await parts.platform.eventLog.consume((lease) => ownPartition(parts, lease));
  }

  async stop(): Promise<void> {
    await this.#consumer?.stop();
    this.#consumer = undefined;
  }

  /** Joining moves partitions and reloads their filters, so a command joins only if it must. */
  async whileStoring<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#consumer !== undefined) return work();
    const ending = new AbortController();
    const standIn = this.#standIn(ending.signal).catch((error: unknown) => {
      this.#parts.platform.logger.warn({ err: error }, 'This process cannot store events');
    });
    try {
      return await work();
    } finally {
      ending.abort();
      await standIn;
      await this.stop();
    }
  }

  async #standIn(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      if (!(await isBeingStored(this.#parts.platform))) return this.start();
      await sleep(LOOK_EVERY_MS, undefined, { signal }).catch(() => {});
    }
  }
}
