import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from './address.js';
import { withPatience } from './patience.js';
import { Session } from './session.js';

/**
 * A connection apart from the pools, for questions that a live server answers at once. It can be
 * lost in silence like any other, so new ones race it when it is slow.
 */
export class Lookout {
  readonly #addresses: readonly Address[];
  readonly #timeoutMs: number;
  readonly #closing = new AbortController();
  #session: Session | undefined;

  /** Each address leads to the same server. */
  constructor(addresses: readonly Address[], timeoutMs: number, session?: Session) {
    this.#addresses = addresses;
    this.#timeoutMs = timeoutMs;
    this.#session = session;
  }

  /** One question at a time. Rejects with an AggregateError if no connection brings an answer. */
  async ask<Row>(text: string, values?: unknown[]): Promise<Row[]> {
    const connected = this.#session?.failure === undefined ? this.#session : undefined;
    let winner: Session | undefined;
    const race = (signal: AbortSignal): Promise<Row[]> => {
      const through = async (session: Session): Promise<Row[]> => {
        try {
          const { rows } = await session.sendBefore(signal, text, values);
          winner ??= session;
          return rows;
        } finally {
          if (session !== winner) void session.close();
        }
      };
      const throughNew = async (address: Address): Promise<Row[]> => {
        if (connected !== undefined) await sleep(this.#timeoutMs / 3, undefined, { signal });
        return through(await Session.open(address, signal));
      };
      return Promise.any([
        ...this.#addresses.map(throughNew),
        ...(connected ? [through(connected)] : []),
      ]);
    };
    const rows = await withPatience(this.#timeoutMs, race, this.#closing.signal);
    this.#session = winner;
    return rows;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#session?.close();
  }
}
