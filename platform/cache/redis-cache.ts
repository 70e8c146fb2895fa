import type { RedisClient } from '../redis/connect-redis.js';
import type { SharedCache } from './shared-cache.js';

/** `namespace` keeps apart the installations that share one Redis. */
export function createRedisCache(
  redis: RedisClient,
  namespace: string,
  onFailure: () => void,
): SharedCache {
  const name = (key: string): string => `${namespace}:cache:${key}`;
  const miss = (): undefined => void onFailure();
  return {
    get: async (key) => (await redis.get(name(key)).catch(miss)) ?? undefined,
    async set(key, value, ttlMs): Promise<void> {
      await redis.set(name(key), value, 'PX', Math.max(1, Math.ceil(ttlMs))).catch(miss);
    },
    async delete(keys): Promise<void> {
      // One command each, since a cluster keeps them in different slots.
      await Promise.all(keys.map((key) => redis.unlink(name(key)).catch(miss)));
    },
  };
}
