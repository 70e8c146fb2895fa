import pg from 'pg';
import { type ApiError, unavailable } from '../../core/errors.js';
import { NO_TRACING, type Tracing } from '../telemetry/tracing.js';
import { connectionConfig, sqlState } from './connection.js';
import type { Database, Transaction, TransactionOptions } from './database.js';

/** Lost connections, exhausted resources, shutdowns, I/O errors, and a primary turned standby. */
const OUTAGE_STATES = /^(08(?!P01)|53|57|58|25006|25P03)/;

export class PostgresDatabase implements Database {
  readonly #reads: pg.Pool;
  readonly #snapshots: pg.Pool;
  readonly #writes: pg.Pool;
  readonly #tracing: Tracing;

  constructor(url: string, poolSize: number, tracing: Tracing = NO_TRACING) {
    this.#tracing = tracing;
    this.#reads = createPool(url, poolSize);
    this.#snapshots = createPool(url, poolSize);
    this.#writes = createPool(url, poolSize);
  }

  query<Row extends object>(text: string, values?: readonly unknown[]): Promise<Row[]> {
    return withClient(this.#reads, this.#tracing, async (send) => (await send(text, values)).rows);
  }

  async transaction<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    { snapshot = false }: TransactionOptions = {},
  ): Promise<Result> {
    const actions: (() => unknown)[] = [];
    const pool = snapshot ? this.#snapshots : this.#writes;
    const result = await withClient(pool, this.#tracing, async (send) => {
      let open = true;
      const lastSteps: (() => Promise<void>)[] = [];
      const transaction: Transaction = {
        async query<Row>(text: string, values?: readonly unknown[]): Promise<Row[]> {
          // The connection may already be serving someone else.
          if (!open) throw new Error('A query was sent after its transaction had ended');
          return (await send(text, values)).rows;
        },
        beforeCommit: (step) => lastSteps.push(step),
        afterCommit: (action) => actions.push(action),
      };
      await send(
        snapshot
          ? 'BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY'
          : 'BEGIN ISOLATION LEVEL READ COMMITTED',
      );
      let value: Result;
      try {
        value = await work(transaction);
        for (const step of lastSteps) await step();
      } catch (error) {
        open = false;
        await send('ROLLBACK').catch(() => {});
        throw error;
      }
      open = false;
      if ((await send('COMMIT')).command !== 'COMMIT') {
        throw new Error('A transaction went on after a failed statement, and was rolled back');
      }
      return value;
    });
    await Promise.all(actions.map((action) => action()));
    return result;
  }

  async close(): Promise<void> {
    await Promise.all([this.#reads.end(), this.#snapshots.end(), this.#writes.end()]);
  }
}

function createPool(url: string, max: number): pg.Pool {
  const pool = new pg.Pool({ ...connectionConfig(url), max, idleTimeoutMillis: 60_000 });
  // A broken connection fails its next query. Unheard, its error would end the process.
  pool.on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));
  return pool;
}

type Send = (text: string, values?: readonly unknown[]) => Promise<pg.QueryResult>;

/** Lends a connection, runs its statements one at a time, and discards it after an outage. */
async function withClient<Result>(
  pool: pg.Pool,
  tracing: Tracing,
  work: (send: Send) => Promise<Result>,
): Promise<Result> {
  const client = await pool.connect().catch((error: unknown) => {
    throw unavailable('PostgreSQL', error);
  });
  let outage: ApiError | undefined;
  let previous: Promise<unknown> = Promise.resolve();
  const sendNow: Send = async (text, values) => {
    if (outage !== undefined) throw outage;
    try {
      const result = await tracing.child(
        'PostgreSQL',
        { 'db.system.name': 'postgresql', 'db.query.text': text },
        () => client.query(text, values as unknown[] | undefined),
      );
      return Array.isArray(result) ? result.at(-1) : result;
    } catch (error) {
      if (!isOutage(error)) throw error;
      outage = unavailable('PostgreSQL', error);
      throw outage;
    }
  };
  try {
    return await work((text, values) => {
      const result = previous.then(() => sendNow(text, values));
      previous = result.catch(() => {});
      return result;
    });
  } finally {
    client.release(outage !== undefined);
  }
}

function isOutage(error: unknown): boolean {
  const state = sqlState(error);
  return state === undefined ? !(error instanceof TypeError) : OUTAGE_STATES.test(state);
}
