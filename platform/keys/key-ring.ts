import type { Platform } from '../platform.js';
import { TEXT } from '../postgres/columns.js';
import { RowMapping } from '../postgres/row-mapping.js';
import { Reloader } from '../reloader.js';
import { API_KEY_COLUMNS, type ApiKey, DEFAULT_ENVIRONMENT_ID, hashSecret } from './api-key.js';

const RETRY_MS = 500;

const SETTINGS_KEY: ApiKey = {
  id: 'key_settings',
  environmentId: DEFAULT_ENVIRONMENT_ID,
  scope: 'admin',
  requestsPerSecond: null,
};

const keyRows = new RowMapping<ApiKey & { secretHash: string }>({
  ...API_KEY_COLUMNS,
  secretHash: TEXT,
});

/** Every live key, in memory, so that no request waits for PostgreSQL or fails with it. */
export class KeyRing {
  readonly #platform: Platform;
  readonly #settingsHash: string | undefined;
  #byHash = new Map<string, ApiKey>();
  /** Secrets that have matched, so that each is hashed once. No larger than the ring. */
  readonly #verified = new Map<string, ApiKey>();
  readonly #reloader: Reloader;

  /** The key of the settings is never stored, so changing the setting revokes it. */
  constructor(platform: Platform, settingsSecret: string | undefined) {
    this.#platform = platform;
    this.#settingsHash = settingsSecret && hashSecret(settingsSecret);
    this.#reloader = new Reloader({
      load: () => this.#load(),
      onFailure: (error) => platform.logger.warn({ err: error }, 'Could not reload the API keys'),
      retryMs: RETRY_MS,
    });
  }

  async start(): Promise<void> {
    this.#platform.changes.subscribe(({ topic }) => {
      if (topic === 'keys' || topic === 'reset') void this.#reloader.reload();
    });
    await this.#reloader.reload();
  }

  stop(): Promise<void> {
    return this.#reloader.stop();
  }

  find(secret: string): ApiKey | undefined {
    const verified = this.#verified.get(secret);
    if (verified !== undefined) return verified;
    const key = this.#byHash.get(hashSecret(secret));
    if (key !== undefined) this.#verified.set(secret, key);
    return key;
  }

  /** Makes this process's own change hold at once. Without a key, it is a revocation. */
  apply(secretHash: string, key: ApiKey | undefined): void {
    if (key === undefined) this.#byHash.delete(secretHash);
    else this.#byHash.set(secretHash, key);
    this.#verified.clear();
  }

  async #load(): Promise<void> {
    const rows = await keyRows.query(
      this.#platform.database,
      `SELECT ${keyRows.columns} FROM api_keys WHERE revoked_at IS NULL`,
    );
    // A change came meanwhile, and these rows might undo it.
    if (this.#reloader.isStale) return;
    this.#byHash = new Map(rows.map(({ secretHash, ...key }) => [secretHash, key]));
    if (this.#settingsHash && !this.#byHash.has(this.#settingsHash)) {
      this.#byHash.set(this.#settingsHash, SETTINGS_KEY);
    }
    this.#verified.clear();
  }
}
