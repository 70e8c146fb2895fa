import { unavailable } from '../../core/errors.js';
import type { ClickHouse, Insert } from './clickhouse.js';

const MOST_TOKENS = 10;

/**
 * Stores a block once, unless `isStored` finds it there. ClickHouse notes a token before it keeps
 * the block, so after a crash between the two that token drops every retry, and the next is used.
 * The block must go to one partition of one table.
 */
export async function insertUntilStored(
  clickhouse: ClickHouse,
  insert: Insert,
  isStored: () => Promise<boolean>,
): Promise<void> {
  for (let attempt = 1; !(await isStored()); attempt++) {
    const deduplicationToken = `${insert.deduplicationToken}#${attempt}`;
    if (attempt > MOST_TOKENS) {
      throw unavailable('ClickHouse', new Error(`${deduplicationToken} cannot be read back`));
    }
    await clickhouse.insert({ ...insert, deduplicationToken });
  }
}
