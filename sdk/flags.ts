/** What ioredis, node-redis and Upstash clients all offer. */
export interface RedisReader {
  get(key: string): Promise<unknown>;
}

export interface FlagReaderOptions {
  /** Only for an environment other than the default one. */
  readonly environmentId?: string;
}

/**
 * Reads the flags that the server keeps in your Redis. An answer is undefined where there is no
 * flag, and a Redis failure is thrown, so whether to fail open or closed stays your choice.
 */
export class FlagReader {
  readonly #redis: RedisReader;
  readonly #prefix: string;

  constructor(redis: RedisReader, { environmentId }: FlagReaderOptions = {}) {
    this.#redis = redis;
    this.#prefix = environmentId === undefined ? 'meterline:' : `meterline:${environmentId}:`;
  }

  hasBalance(externalCustomerId: string | number): Promise<boolean | undefined> {
    return this.#read(externalCustomerId, 'has_balance');
  }

  hasFeature(externalCustomerId: string | number, lookupKey: string): Promise<boolean | undefined> {
    return this.#read(externalCustomerId, `feature:${lookupKey}`);
  }

  async #read(externalCustomerId: string | number, flag: string): Promise<boolean | undefined> {
    const value = await this.#redis.get(`${this.#prefix}{${externalCustomerId}}:${flag}`);
    return value === null || value === undefined ? undefined : String(value) === '1';
  }
}
