import { Counter, type Registry } from 'prom-client';
import { createRedisCache } from '../cache/redis-cache.js';
import type { SharedCache } from '../cache/shared-cache.js';
import type { SharedCounter } from '../keys/rate-limiter.js';
import type { Sql } from '../postgres/database.js';
import { connectRedis } from './connect-redis.js';

const COUNT_SCRIPT = `local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('EXPIRE', KEYS[1], 10) end
return count`;
const FIRST_CONNECTION_MS = 1000;

export interface SharedState {
  readonly cache: SharedCache;
  readonly counter: SharedCounter;
  isConnected(): boolean;
  close(): void;
}

/** What processes share through Redis. A Redis that is down, even at start, only slows them. */
export async function openSharedState(
  url: string,
  database: Sql,
  metrics: Registry,
): Promise<SharedState> {
  const [installation] = await database.query<{ id: string }>('SELECT id FROM installation');
  const namespace = `meterline:v1:${installation?.id.slice(0, 8)}`;
  const failures = new Counter({
    name: 'meterline_redis_failures_total',
    help: 'Cache and rate-limit commands that Redis did not answer',
    registers: [metrics],
  });
  const onFailure = (): undefined => void failures.inc();
  const redis = connectRedis(url);
  await new Promise((resolve) => {
    redis.once('ready', resolve);
    setTimeout(resolve, FIRST_CONNECTION_MS).unref();
  });
  return {
    cache: createRedisCache(redis, namespace, onFailure),
    counter: (keyId, second) =>
      redis.eval(COUNT_SCRIPT, 1, `${namespace}:rate:${keyId}:${second}`).then(Number, onFailure),
    isConnected: () => redis.status === 'ready',
    close: () => redis.disconnect(),
  };
}
