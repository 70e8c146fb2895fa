import { setTimeout as sleep } from 'node:timers/promises';
import { currentRuleVersion } from '../catalog/meters/rule-set.js';
import { DAY_MS } from '../core/clock.js';
import type { PartitionLease } from '../platform/log/event-log.js';
import { type Claim, type PipelineParts, readServerClock } from './batch-writer.js';
import { BatchMemory } from './block/batch-memory.js';
import { Deduplicator } from './dedup/deduplicator.js';
import { noteDuplicateWindow } from './dedup/duplicate-windows.js';
import { BatchJournal, FencedError } from './offsets/batch-journal.js';
import { Completeness } from './offsets/completeness.js';
import { becomeTheOnlyLog, passStoredNumbers } from './offsets/store-agreement.js';
import { PartitionReader } from './partition-reader.js';

const MIB = 1024 * 1024;
const FIRST_RETRY_MS = 200;
const LONGEST_RETRY_MS = 5000;

/** Stores one partition until the lease ends. Any failure is met by claiming the partition anew. */
export async function ownPartition(parts: PipelineParts, lease: PartitionLease): Promise<void> {
  const { platform, settings, deduplicators, metrics } = parts;
  const { partition, signal } = lease;
  const memoryShare = (): number => (settings.METERLINE_DEDUP_MEMORY_MB * MIB) / deduplicators.size;
  const deduplicator = new Deduplicator(platform, partition, memoryShare);
  deduplicators.add(deduplicator);
  for (let delay = FIRST_RETRY_MS; !signal.aborted; delay = Math.min(delay * 2, LONGEST_RETRY_MS)) {
    const startedAt = performance.now();
    try {
      await new PartitionReader(parts, await claim(parts, lease, deduplicator)).run();
      delay = FIRST_RETRY_MS / 2;
    } catch (error) {
      if (signal.aborted) break;
      metrics.failures.inc();
      if (error instanceof FencedError) platform.logger.info({ partition }, error.message);
      else platform.logger.warn({ err: error, partition }, 'Storing events failed, and is retried');
      if (performance.now() - startedAt > LONGEST_RETRY_MS) delay = FIRST_RETRY_MS;
      await sleep(delay, undefined, { signal }).catch(() => {});
    }
  }
  await deduplicator.close();
  deduplicators.delete(deduplicator);
}

async function claim(
  { platform, ruleSets, settings }: PipelineParts,
  lease: PartitionLease,
  deduplicator: Deduplicator,
): Promise<Claim> {
  const { database, eventLog } = platform;
  await becomeTheOnlyLog(platform);
  await passStoredNumbers(platform);
  await noteDuplicateWindow(database, settings.METERLINE_DEDUP_WINDOW_DAYS * DAY_MS);
  ruleSets.forget();
  await ruleSets.at(await currentRuleVersion(database));
  const serverTime = await readServerClock(platform);
  lease.signal.throwIfAborted();
  const journal = await BatchJournal.claim(database, eventLog.identity, lease.partition);
  const completeness = new Completeness(platform, lease.partition, journal.position.completeAsOf);
  return { lease, journal, deduplicator, completeness, memory: new BatchMemory(), serverTime };
}
