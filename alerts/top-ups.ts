import type { Logger } from 'pino';
import type { InvoicedCredits } from '../balances/wallets/invoiced-credits.js';
import type { Service } from '../platform/module.js';
import { firstOf, WorkLoop } from '../platform/work-loop.js';

const AT_ONCE = 4;
const MOST_PENDING = 100_000;

/**
 * Each top-up is a transaction of its own, so they queue here and hold up no evaluation. One that
 * fails or is lost is found again: a wallet that is due for one is soon evaluated once more.
 */
export class TopUps implements Service {
  readonly name = 'auto-top-ups';
  readonly #logger: Logger;
  readonly #credits: InvoicedCredits;
  readonly #loop: WorkLoop;
  /** The environment's id by the wallet's. */
  readonly #pending = new Map<string, string>();

  constructor(logger: Logger, credits: InvoicedCredits) {
    this.#logger = logger;
    this.#credits = credits;
    this.#loop = new WorkLoop('Auto top-up', logger, async () => {
      await Promise.all(firstOf(this.#pending, AT_ONCE).map((entry) => this.#topUp(...entry)));
      if (this.#pending.size > 0) this.#loop.wake();
    });
  }

  async start(): Promise<void> {
    this.#loop.start();
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  request(environmentId: string, walletIds: readonly string[]): void {
    for (const walletId of walletIds) {
      if (this.#pending.size < MOST_PENDING) this.#pending.set(walletId, environmentId);
    }
    if (walletIds.length > 0) this.#loop.wake();
  }

  async #topUp(walletId: string, environmentId: string): Promise<void> {
    this.#pending.delete(walletId);
    try {
      await this.#credits.autoTopUp(environmentId, walletId);
    } catch (error) {
      this.#logger.warn({ err: error, walletId }, 'An auto top-up will be tried again');
    }
  }
}
