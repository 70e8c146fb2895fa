import type { Catalog } from '../../catalog/catalog.js';
import type { Job, Service } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import { WorkLoop } from '../../platform/work-loop.js';
import { type CustomerKey, customersAfter, markDue } from '../evaluation/state-store.js';

const PAGE_SIZE = 2000;
const PAUSE_MS = 1000;
const EVERY_ENVIRONMENT = '';

/**
 * Every evaluation sets the next for one sweep later at most, so the sweep itself is spread over
 * time and workers. This job adds the customers whose first evaluation a crash has dropped.
 */
export function sweepJob(
  { database, clock }: Platform,
  catalog: Pick<Catalog, 'customersAfter'>,
  everyMs: number,
): Job {
  return {
    name: 'alert-sweep',
    everyMs,
    async run(signal): Promise<void> {
      for (let afterId: string | undefined = ''; afterId !== undefined && !signal.aborted; ) {
        const page = await catalog.customersAfter(database, afterId, PAGE_SIZE);
        const customers = page.map(({ environmentId, externalId }) => ({
          environmentId,
          externalCustomerId: externalId,
        }));
        await markDue(database, customers, clock.now(), { onlyNew: true });
        afterId = page.length === PAGE_SIZE ? page.at(-1)?.id : undefined;
      }
    },
  };
}

/**
 * Brings the sweep forward: for an environment whose catalog has changed, and for all when this
 * process starts or has missed changes, since marks that were only in memory may have been lost.
 */
export class EarlySweep implements Service {
  readonly name = 'alert-early-sweep';
  readonly #platform: Platform;
  readonly #loop: WorkLoop;
  readonly #environments = new Set([EVERY_ENVIRONMENT]);
  #stopping = false;

  constructor(platform: Platform) {
    this.#platform = platform;
    this.#loop = new WorkLoop('The alert sweep', platform.logger, () => this.#step());
  }

  async start(): Promise<void> {
    this.#loop.start();
    if (!this.#platform.roles.has('worker')) return;
    this.#platform.changes.subscribe((change) => {
      if (change.topic !== 'catalog' && change.topic !== 'reset') return;
      this.#environments.add(change.topic === 'reset' ? EVERY_ENVIRONMENT : change.environmentId);
      this.#loop.wake();
    });
  }

  stop(): Promise<void> {
    this.#stopping = true;
    return this.#loop.stop();
  }

  async #step(): Promise<void> {
    if (this.#environments.size === 0) return;
    for (const environmentId of [...this.#environments]) {
      this.#environments.delete(environmentId);
      await this.#markAllDue(environmentId).catch((error: unknown) => {
        this.#environments.add(environmentId);
        throw error;
      });
    }
    await this.#loop.rest(PAUSE_MS);
  }

  async #markAllDue(environmentId: string): Promise<void> {
    const { database, clock } = this.#platform;
    let after: CustomerKey | undefined = { environmentId, externalCustomerId: '' };
    while (after !== undefined && !this.#stopping) {
      const page: CustomerKey[] = (await customersAfter(database, after, PAGE_SIZE)).filter(
        (each) => environmentId === EVERY_ENVIRONMENT || each.environmentId === environmentId,
      );
      await markDue(database, page, clock.now());
      after = page.length === PAGE_SIZE ? page.at(-1) : undefined;
    }
  }
}
