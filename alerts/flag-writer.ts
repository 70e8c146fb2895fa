import { setTimeout as sleep } from 'node:timers/promises';
import type { Result } from 'ioredis';
import { Counter } from 'prom-client';
import { DEFAULT_ENVIRONMENT_ID } from '../platform/keys/api-key.js';
import type { Service } from '../platform/module.js';
import type { Platform } from '../platform/platform.js';
import { connectRedis, type RedisClient } from '../platform/redis/connect-redis.js';
import { firstOf, WorkLoop } from '../platform/work-loop.js';
import type { Findings } from './evaluation/alert.js';
import type { CustomerKey } from './evaluation/state-store.js';

const WRITES_AT_ONCE = 250;
/** Past this many customers, those left out get their flags from the next sweep. */
const MOST_PENDING = 200_000;
const SHUTDOWN_GRACE_MS = 1000;

/** The first key and argument are the version, and the rest are flags with their values. */
const WRITE_UNLESS_STALE = `
  if (tonumber(redis.call('GET', KEYS[1])) or 0) > tonumber(ARGV[1]) then return 0 end
  for index = 1, #KEYS do redis.call('SET', KEYS[index], ARGV[index]) end
  return 1`;

declare module 'ioredis' {
  interface RedisCommander<Context> {
    writeFlags(keyCount: number, ...keysThenValues: string[]): Result<number, Context>;
  }
}

export interface FlagUpdate extends CustomerKey {
  readonly version: number;
  readonly flags: Findings['flags'];
}

/** Copies flags to the user's Redis. While that is down it keeps each customer's newest. */
export class FlagWriter implements Service {
  readonly name = 'flag-writer';
  readonly #url: string;
  readonly #loop: WorkLoop;
  readonly #writes: Counter<'result'>;
  /** By the start of the customer's keys. */
  readonly #pending = new Map<string, FlagUpdate>();
  #redis: RedisClient | undefined;

  constructor({ logger, metrics }: Pick<Platform, 'logger' | 'metrics'>, url: string) {
    this.#url = url;
    this.#loop = new WorkLoop('Writing flags to Redis', logger, () => this.#writeSome());
    this.#writes = new Counter({
      name: 'meterline_flag_writes_total',
      help: "Writes of one customer's flags to Redis: written, stale or failed",
      labelNames: ['result'],
      registers: [metrics],
    });
  }

  async start(): Promise<void> {
    this.#redis = connectRedis(this.#url);
    this.#redis.defineCommand('writeFlags', { lua: WRITE_UNLESS_STALE });
    this.#redis.on('ready', () => this.#loop.wake());
    this.#loop.start();
  }

  async stop(): Promise<void> {
    await this.#loop.stop();
    const grace = sleep(SHUTDOWN_GRACE_MS, undefined, { ref: false });
    await Promise.race([this.#writeSome().catch(() => {}), grace]);
    this.#redis?.disconnect();
  }

  write(updates: readonly FlagUpdate[]): void {
    for (const update of updates) {
      if (Object.keys(update.flags).length > 0) this.#enqueue(update);
    }
    this.#loop.wake();
  }

  #enqueue(update: FlagUpdate): void {
    const prefix = prefixOf(update);
    const queued = this.#pending.get(prefix);
    const isWanted = queued ? queued.version < update.version : this.#pending.size < MOST_PENDING;
    if (isWanted) this.#pending.set(prefix, update);
  }

  async #writeSome(): Promise<void> {
    const redis = this.#redis;
    if (redis === undefined) return;
    const writes = firstOf(this.#pending, WRITES_AT_ONCE).map(async ([prefix, update]) => {
      this.#pending.delete(prefix);
      const keys = ['version', ...Object.keys(update.flags)].map((name) => prefix + name);
      const values = [update.version, ...Object.values(update.flags).map(Number)].map(String);
      try {
        const written = await redis.writeFlags(keys.length, ...keys, ...values);
        this.#writes.inc({ result: written === 1 ? 'written' : 'stale' });
      } catch (error) {
        this.#writes.inc({ result: 'failed' });
        // An id that starts with a closing brace is no hash tag, and a cluster always refuses it.
        if (String(error).includes('CROSSSLOT')) return;
        this.#enqueue(update);
        throw error;
      }
    });
    const failure = (await Promise.allSettled(writes)).find((each) => each.status === 'rejected');
    if (failure !== undefined) throw failure.reason;
    if (this.#pending.size > 0) this.#loop.wake();
  }
}

/** Another environment may have customers of the same name, and must not gate the live ones. */
export function prefixOf({ environmentId, externalCustomerId }: CustomerKey): string {
  const environment = environmentId === DEFAULT_ENVIRONMENT_ID ? '' : `${environmentId}:`;
  return `meterline:${environment}{${externalCustomerId}}:`;
}
