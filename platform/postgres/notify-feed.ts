import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import type { Logger } from 'pino';
import { newId } from '../../core/ids.js';
import type { Change, ChangeFeed } from '../changes.js';
import { connectionConfig } from './connection.js';
import type { Transaction } from './database.js';

const CHANNEL = 'meterline_changes_v1';
const HEARTBEAT_MS = 1000;
const HEARTBEAT_TIMEOUT_MS = 10_000;
const RECONNECT_MS = 250;

/** The change feed, over LISTEN and NOTIFY. */
export class NotifyFeed implements ChangeFeed {
  readonly #url: string;
  readonly #logger: Logger;
  readonly #origin = newId('process');
  readonly #listeners: ((change: Change) => void)[] = [];
  readonly #stopping = new AbortController();
  #watching: Promise<void> | undefined;

  constructor(url: string, logger: Logger) {
    this.#url = url;
    this.#logger = logger;
  }

  async publish(transaction: Transaction, change: Change): Promise<void> {
    const payload = JSON.stringify({ origin: this.#origin, change });
    await transaction.query('SELECT pg_notify($1, $2)', [CHANNEL, payload]);
    transaction.afterCommit(() => this.#deliver(change));
  }

  subscribe(listener: (change: Change) => void): void {
    this.#listeners.push(listener);
  }

  async start(): Promise<void> {
    this.#watching = this.#watch(await this.#listen());
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#watching;
  }

  async #listen(): Promise<pg.Client> {
    const client = new pg.Client({
      ...connectionConfig(this.#url),
      query_timeout: HEARTBEAT_TIMEOUT_MS,
    });
    client.on('error', () => {});
    client.on('notification', ({ payload }) => {
      const { origin, change } = JSON.parse(payload ?? '') as { origin: string; change: Change };
      if (origin !== this.#origin) this.#deliver(change);
    });
    try {
      await client.connect();
      await client.query(`LISTEN ${CHANNEL}`);
      return client;
    } catch (error) {
      void client.end();
      throw error;
    }
  }

  /** A connection can die in silence, so it is asked for a sign of life. */
  async #watch(first: pg.Client): Promise<void> {
    const { signal } = this.#stopping;
    let client: pg.Client | undefined = first;
    while (!signal.aborted) {
      try {
        await sleep(client === undefined ? RECONNECT_MS : HEARTBEAT_MS, undefined, { signal });
        if (client !== undefined) await client.query('SELECT 1');
        else {
          client = await this.#listen();
          this.#logger.info('PostgreSQL is back');
          this.#deliver({ topic: 'reset' });
        }
      } catch (error) {
        if (signal.aborted || client === undefined) continue;
        this.#logger.warn({ err: error }, 'Lost the connection to PostgreSQL');
        void client.end();
        client = undefined;
      }
    }
    await client?.end();
  }

  #deliver(change: Change): void {
    for (const listener of this.#listeners) {
      try {
        listener(change);
      } catch (error) {
        this.#logger.error({ err: error, topic: change.topic }, 'A change listener failed');
      }
    }
  }
}
