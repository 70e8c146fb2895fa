import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { PartitionLease } from './event-log.js';

const RESTART_DELAY_MS = 1000;

/** Runs a lease's owner until the abort, and again if it ends early: no partition sits unread. */
export async function keepOwning(
  own: (lease: PartitionLease) => Promise<void>,
  lease: PartitionLease,
  logger: Logger,
): Promise<void> {
  const { partition, signal } = lease;
  while (!signal.aborted) {
    try {
      await own(lease);
    } catch (error) {
      if (!signal.aborted) logger.error({ err: error, partition }, 'A reader of the log failed');
    }
    await sleep(RESTART_DELAY_MS, undefined, { signal }).catch(() => undefined);
  }
}
