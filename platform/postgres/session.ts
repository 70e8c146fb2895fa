import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import pg from 'pg';
import type { Address } from './address.js';
import { INTEGER, TEXT } from './columns.js';
import { connect } from './connect.js';
import { isOutage } from './connection.js';
import { cutOnAbort } from './patience.js';
import { RowMapping } from './row-mapping.js';

const GOODBYE_MS = 500;

/** How long the server keeps the locks of a process that has frozen or been cut off. */
export const ABANDONED_MS = 20_000;

type Settings = Readonly<Record<string, string | number>>;

const STATEMENT_SETTINGS: Settings = { TimeZone: 'UTC', DateStyle: 'ISO', jit: 'off' };

/** These end a session whose peer is gone even while it waits, or sends a result. */
const TCP_SETTINGS: Settings = {
  tcp_keepalives_idle: 10,
  tcp_keepalives_interval: 5,
  tcp_keepalives_count: 2,
  tcp_user_timeout: ABANDONED_MS,
};

/** Holds until the end of the statement that follows, and gives no row. */
const FOR_ONE_STATEMENT = `SELECT WHERE ${setConfig(STATEMENT_SETTINGS, true)} IS NULL`;

/** The server's process, as `pg_stat_activity` shows it. */
export interface Backend {
  readonly pid: number;
  readonly startedAt: string;
  readonly user: string;
}

const backendRows = new RowMapping<Backend>({ pid: INTEGER, startedAt: TEXT, user: TEXT });

/**
 * One connection, which runs its statements one at a time. Behind a pooler each transaction may
 * get another backend, so the settings go with every one, and none is left on a shared backend.
 */
export class Session {
  readonly backend: Backend;
  readonly isPooled: boolean;
  /** Behind a pooler, a comment with this leads each statement, to find it on the server. */
  readonly tag = randomBytes(8).toString('hex');
  /** Why it can no longer be used. */
  failure: Error | undefined;
  readonly #client: pg.Client;
  readonly #settings: Settings;
  #previous: Promise<unknown> = Promise.resolve();

  private constructor(client: pg.Client, backend: Backend, settings: Settings) {
    this.#client = client;
    this.#settings = settings;
    this.backend = backend;
    this.isPooled = backend.pid !== announcedPid(client);
    client.on('error', (error) => this.cut(error));
  }

  static async open(
    address: Address,
    signal: AbortSignal,
    abandonedMs = ABANDONED_MS,
  ): Promise<Session> {
    const client = await connect(address, signal);
    const cut = (reason?: Error): void => void client.connection.stream.destroy(reason);
    const settings = { ...STATEMENT_SETTINGS, idle_in_transaction_session_timeout: abandonedMs };
    try {
      const { rows } = await cutOnAbort(signal, cut, () =>
        client.query(
          `SELECT pid, extract(epoch FROM backend_start)::text AS started_at, session_user AS user,
             CASE WHEN pid = $1 THEN ${setConfig({ ...settings, ...TCP_SETTINGS }, false)} END
           FROM pg_stat_get_activity(pg_backend_pid())`,
          [announcedPid(client)],
        ),
      );
      return new Session(client, backendRows.fromRow(rows[0]), settings);
    } catch (error) {
      cut();
      throw error;
    }
  }

  get bytesRead(): number {
    return (this.#client.connection.stream as Socket).bytesRead;
  }

  get bytesWritten(): number {
    return (this.#client.connection.stream as Socket).bytesWritten;
  }

  /** A statement that is a transaction by itself. */
  sendAlone(text: string, values?: readonly unknown[]): Promise<pg.QueryResult> {
    if (!this.isPooled) return this.send(text, values);
    if (!values?.length) return this.send(`${FOR_ONE_STATEMENT}; ${text}`);
    return this.#inOrder(
      () =>
        new Promise((resolve, reject) => {
          const query = new pg.Query(this.#tagged(text), values as unknown[], (error, result) =>
            error ? reject(error) : resolve(result as pg.QueryResult),
          );
          this.#client.query(withSettingsFirst(query));
        }),
    );
  }

  begin(mode: string): Promise<pg.QueryResult> {
    const settings = Object.entries(this.isPooled ? this.#settings : {});
    const more = settings.map(([name, value]) => `; SET LOCAL ${name} = '${value}'`);
    return this.send(`BEGIN ${mode}${more.join('')}`);
  }

  send(text: string, values?: readonly unknown[]): Promise<pg.QueryResult> {
    return this.#inOrder(() => this.#client.query(this.#tagged(text), values as unknown[]));
  }

  /** Cuts the connection if the signal aborts before the answer. */
  sendBefore(signal: AbortSignal, text: string, values?: unknown[]): Promise<pg.QueryResult> {
    return cutOnAbort(
      signal,
      (reason) => this.cut(reason),
      () => this.send(text, values),
    );
  }

  onNotification(listener: (notification: pg.Notification) => void): void {
    this.#client.on('notification', listener);
  }

  /** Drops the connection without a word, and fails its statements. */
  cut(reason: Error): void {
    this.failure ??= reason;
    this.#client.connection.stream.destroy();
  }

  async close(): Promise<void> {
    if (this.failure !== undefined) return;
    const closed = new Error('The connection was closed');
    this.failure = closed;
    const timer = setTimeout(() => this.cut(closed), GOODBYE_MS);
    await this.#client.end();
    clearTimeout(timer);
  }

  #tagged(text: string): string {
    return this.isPooled ? `/*${this.tag}*/${text}` : text;
  }

  #inOrder(send: () => Promise<pg.QueryResult>): Promise<pg.QueryResult> {
    const result = this.#previous.then(async () => {
      if (this.failure !== undefined) throw this.failure;
      try {
        const answer = await send();
        return Array.isArray(answer) ? answer.at(-1) : answer;
      } catch (error) {
        if (isOutage(error)) this.cut(error as Error);
        throw this.failure ?? error;
      }
    });
    this.#previous = result.catch(() => {});
    return result;
  }
}

/** A pooler announces a number of its own in place of the backend's. */
function announcedPid(client: pg.Client): number {
  return Reflect.get(client, 'processID');
}

/** All that precedes one Sync message is one transaction, and takes one round trip. */
function withSettingsFirst(query: pg.Query): pg.Query {
  const submit = query.submit.bind(query);
  query.submit = (connection): void => {
    connection.stream.cork();
    connection.parse({ name: '', text: FOR_ONE_STATEMENT, types: [] }, true);
    connection.bind({}, true);
    connection.execute({}, true);
    submit(connection);
    connection.stream.uncork();
  };
  return query;
}

function setConfig(settings: Settings, isLocal: boolean): string {
  const calls = Object.entries(settings).map(
    ([name, value]) => `set_config('${name}', '${value}', ${isLocal})`,
  );
  return `concat(${calls.join(', ')})`;
}
