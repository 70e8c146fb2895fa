import { setTimeout as sleep } from 'node:timers/promises';
import { OperatorError } from '../../core/errors.js';
import type { Platform } from '../../platform/platform.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { type ConfirmLock, whileLocked } from '../../platform/postgres/long-lock.js';
import { PAUSE_LOCK } from './batch-journal.js';

const POLL_MS = 100;
const PATIENCE_MS = 180_000;

export function whilePaused<Result>(
  { database }: Platform,
  work: (confirm: ConfirmLock) => Promise<Result>,
): Promise<Result> {
  const pause = async (transaction: Transaction): Promise<void> => {
    await transaction.query(`SELECT pg_advisory_xact_lock(${PAUSE_LOCK})`);
    await untilNoneLeft(async () => (await database.query('SELECT FROM pending_batches')).length);
  };
  return whileLocked(database, pause, work);
}

/** Waits for aggregators to bring a count to zero, for as long as it keeps falling. */
export async function untilNoneLeft(countLeft: () => Promise<number>): Promise<void> {
  let least = Number.POSITIVE_INFINITY;
  let deadline = 0;
  for (let left = await countLeft(); left > 0; left = await countLeft()) {
    if (left < least) {
      least = left;
      deadline = performance.now() + PATIENCE_MS;
    }
    if (performance.now() > deadline) {
      throw new OperatorError('No aggregator is storing events. Start one, and see its log');
    }
    await sleep(POLL_MS);
  }
}
