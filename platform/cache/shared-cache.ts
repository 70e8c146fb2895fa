/**
 * Redis, or memory when there is none. It holds only what can be rebuilt: when it is down or slow
 * a read misses and a write is dropped, and neither throws.
 */
export interface SharedCache {
  get(key: string): Promise<string | undefined>;
  set(key: string, value: string, ttlMs: number): Promise<void>;
  delete(keys: readonly string[]): Promise<void>;
}
