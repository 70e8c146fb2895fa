import type { Instant } from '../../core/clock.js';
import { ApiError, notFound } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import type { Scope } from '../http/route.js';
import type { Platform } from '../platform.js';
import { named, nullable, TEXT, TIME } from '../postgres/columns.js';
import type { Sql, Transaction } from '../postgres/database.js';
import { RowMapping } from '../postgres/row-mapping.js';
import { Table } from '../postgres/table.js';
import {
  API_KEY_COLUMNS,
  type ApiKey,
  DEFAULT_ENVIRONMENT_ID,
  hashSecret,
  newSecret,
} from './api-key.js';
import type { KeyRing } from './key-ring.js';

const HINT_CHARACTERS = 7;

export interface StoredKey extends ApiKey {
  readonly name: string;
  /** The secret's first characters. */
  readonly hint: string;
  readonly createdAt: Instant;
  readonly revokedAt: Instant | null;
}

export interface NewKey {
  readonly environmentId: string;
  readonly name: string;
  readonly scope: Scope;
  readonly requestsPerSecond?: number;
}

export interface IssuedKey extends StoredKey {
  readonly secret: string;
}

export interface Environment {
  readonly id: string;
  readonly name: string;
  readonly createdAt: Instant;
}

const environmentTable = new Table<Environment>('environments', {
  id: TEXT,
  name: TEXT,
  createdAt: TIME,
});

const keyRows = new RowMapping<StoredKey>({
  ...API_KEY_COLUMNS,
  name: TEXT,
  hint: named('secret_hint', TEXT),
  createdAt: TIME,
  revokedAt: nullable(TIME),
});

/** Environments and their keys, for the API and the command line alike. */
export class KeyStore {
  readonly #platform: Platform;
  readonly #ring: KeyRing;

  constructor(platform: Platform, ring: KeyRing) {
    this.#platform = platform;
    this.#ring = ring;
  }

  async createEnvironment(transaction: Transaction, name: string): Promise<Environment> {
    const environment = { id: newId('env'), name, createdAt: this.#platform.clock.now() };
    const inserted = await environmentTable.insertOne(
      transaction,
      environment,
      'ON CONFLICT DO NOTHING RETURNING id',
    );
    if (inserted.length > 0) return environment;
    throw new ApiError('already_exists', `An environment ${JSON.stringify(name)} already exists`);
  }

  listEnvironments(sql: Sql): Promise<Environment[]> {
    return environmentTable.query(sql, 'SELECT * FROM environments ORDER BY id <> $1, id', [
      DEFAULT_ENVIRONMENT_ID,
    ]);
  }

  async createKey(transaction: Transaction, key: NewKey): Promise<IssuedKey> {
    const secret = newSecret();
    const secretHash = hashSecret(secret);
    const [stored] = (await keyRows.query(
      transaction,
      `INSERT INTO api_keys
         (id, environment_id, name, scope, secret_hash, secret_hint, requests_per_second, created_at)
       VALUES ($1, $2, $3, $4, $5, $6, $7, $8) RETURNING *`,
      [
        newId('key'),
        key.environmentId,
        key.name,
        key.scope,
        secretHash,
        secret.slice(0, HINT_CHARACTERS),
        key.requestsPerSecond ?? null,
        new Date(this.#platform.clock.now()),
      ],
    )) as [StoredKey];
    await this.#announce(transaction, secretHash, stored);
    return { ...stored, secret };
  }

  /** Oldest first. Without an environment, the keys of all. */
  listKeys(sql: Sql, environmentId: string | undefined): Promise<StoredKey[]> {
    return keyRows.query(
      sql,
      `SELECT * FROM api_keys
       WHERE $1::text IS NULL OR environment_id = $1 ORDER BY created_at, id`,
      [environmentId ?? null],
    );
  }

  /** Without an environment, the key may be of any. */
  async revokeKey(
    transaction: Transaction,
    environmentId: string | undefined,
    id: string,
  ): Promise<StoredKey> {
    const [row] = await transaction.query<{ secret_hash: string }>(
      `UPDATE api_keys SET revoked_at = coalesce(revoked_at, $3)
       WHERE id = $2 AND ($1::text IS NULL OR environment_id = $1)
       RETURNING *`,
      [environmentId ?? null, id, new Date(this.#platform.clock.now())],
    );
    if (row === undefined) throw notFound('API key', id);
    await this.#announce(transaction, row.secret_hash, undefined);
    return keyRows.fromRow(row);
  }

  /** The secret of a new admin key, if the default environment has no live one. */
  ensureAdminKey(): Promise<string | undefined> {
    const environmentId = DEFAULT_ENVIRONMENT_ID;
    return this.#platform.database.transaction(async (transaction) => {
      await transaction.query('SELECT FROM environments WHERE id = $1 FOR NO KEY UPDATE', [
        environmentId,
      ]);
      const keys = await this.listKeys(transaction, environmentId);
      if (keys.some((key) => key.scope === 'admin' && key.revokedAt === null)) return undefined;
      const first = { environmentId, name: 'First key', scope: 'admin' } as const;
      return (await this.createKey(transaction, first)).secret;
    });
  }

  async #announce(transaction: Transaction, hash: string, key: ApiKey | undefined): Promise<void> {
    transaction.afterCommit(() => this.#ring.apply(hash, key));
    await this.#platform.changes.publish(transaction, { topic: 'keys' });
  }
}
