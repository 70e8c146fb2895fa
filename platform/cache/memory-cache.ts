import { LRUCache } from 'lru-cache';
import type { SharedCache } from './shared-cache.js';

const MAX_CHARACTERS = 64 * 1024 * 1024;
const ENTRY_OVERHEAD = 100;

export function createMemoryCache(): SharedCache {
  const entries = new LRUCache<string, string>({
    maxSize: MAX_CHARACTERS,
    sizeCalculation: (value, key) => value.length + key.length + ENTRY_OVERHEAD,
  });
  return {
    get: async (key) => entries.get(key),
    async set(key, value, ttlMs): Promise<void> {
      entries.set(key, value, { ttl: Math.max(1, Math.ceil(ttlMs)) });
    },
    async delete(keys): Promise<void> {
      for (const key of keys) entries.delete(key);
    },
  };
}
