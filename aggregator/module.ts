import { setTimeout as sleep } from 'node:timers/promises';
import { CostlyNames } from '../catalog/meters/costly-names.js';
import { DAY_MS, type Instant } from '../core/clock.js';
import type { Measuring } from '../core/event.js';
import type { Module, Service } from '../platform/module.js';
import { type Platform, platformFor } from '../platform/platform.js';
import { waitOutside } from '../platform/postgres/wait-outside.js';
import { readSettings } from '../platform/read-settings.js';
import type { PipelineParts } from './batch-writer.js';
import { Consumer } from './consumer.js';
import type { Deduplicator } from './dedup/deduplicator.js';
import { type DuplicateWindows, loadDuplicateWindows } from './dedup/duplicate-windows.js';
import { registerPipelineMetrics } from './metrics.js';
import { whilePaused } from './offsets/pause.js';
import { Progress } from './offsets/progress.js';
import { rewindRestoredLog } from './offsets/restored-log.js';
import { passStoredNumbers } from './offsets/store-agreement.js';
import { type Customers, partitionOf, partitionsOf } from './partitions.js';
import type { BatchActivity, CaughtUp, Pipeline } from './pipeline.js';
import { logAudit } from './replay/log-audit.js';
import { replayLog } from './replay/replay-log.js';
import { pipelineRoutes } from './routes.js';
import { hasTakenCensus, takeCensus } from './row-counts/census.js';
import { MissingRowsError, RowCounts } from './row-counts/row-counts.js';
import { RuleSets } from './rule-sets.js';
import { pipelineSettings } from './settings.js';

const LOG_PATIENCE_MS = 3000;

export interface PipelineDependencies {
  readonly platform: Platform;
}

export type PipelineModule = Module & Pipeline & Measuring;

export function createPipeline({ platform }: PipelineDependencies): PipelineModule {
  const { database, logger } = platform;
  const { partitionCount } = platform.eventLog;
  const progress = new Progress(platform);
  const rowCounts = new RowCounts(platform);
  const deduplicators = new Set<Deduplicator>();
  const listeners: ((activity: BatchActivity) => void)[] = [];
  const parts: PipelineParts = {
    platform,
    progress,
    rowCounts,
    deduplicators,
    settings: readSettings(pipelineSettings, platform.variables),
    ruleSets: new RuleSets(database),
    metrics: registerPipelineMetrics(platform, progress, deduplicators),
    announce(activity): void {
      try {
        for (const listener of listeners) listener(activity);
      } catch (error) {
        logger.error({ err: error }, 'A listener to stored batches failed');
      }
    },
  };
  const costlyNames = new CostlyNames(platform);
  const consumer = new Consumer(parts);
  const background = platformFor(platform, { lane: 'long' });
  const duplicateWindows = (): Promise<DuplicateWindows> =>
    loadDuplicateWindows(database, parts.settings.METERLINE_DEDUP_WINDOW_DAYS * DAY_MS);
  const widestWindowMs = async (): Promise<number> => (await duplicateWindows()).widestMs;
  /** Nothing is stored while rows are missing, so the wait would only hide the reason. */
  async function catchUp(partitions: readonly number[]): Promise<Instant> {
    if (rowCounts.isShort) await rowCounts.assertWhole();
    return progress.catchUp(partitions).catch(async (error: unknown) => {
      const shortfall = await rowCounts.shortfall().catch(() => undefined);
      throw shortfall === undefined ? error : new MissingRowsError(shortfall);
    });
  }
  return {
    routes: pipelineRoutes(platform, progress),
    services: [agreementService(platform), costlyNames, consumer],
    jobs: [{ name: 'census', everyMs: DAY_MS, run: () => takeCensus(background) }],
    audits: [logAudit(background, rowCounts, widestWindowMs)],
    rowCounts,
    duplicateWindows,
    extraCosts: (environmentId) => costlyNames.of(environmentId),
    whileStoring: (work) => consumer.whileStoring(work),
    catchUp: (customers: Customers = 'all') => catchUp(partitionsOf(customers, partitionCount)),
    async catchUpEach(customers): Promise<CaughtUp> {
      const stored = new Set<number>();
      const outcomes = await Promise.allSettled(
        partitionsOf(customers, partitionCount).map((partition) =>
          catchUp([partition]).then(() => stored.add(partition)),
        ),
      );
      return {
        has: (customer) => stored.has(partitionOf(customer, partitionCount)),
        failure: outcomes.find((outcome) => outcome.status === 'rejected')?.reason,
      };
    },
    catchUpOutside(transaction, customers): Instant {
      const partitions = partitionsOf(customers, partitionCount);
      return waitOutside(transaction, `partitions ${partitions}`, () => catchUp(partitions));
    },
    async completeAsOf(): Promise<(customers: Customers) => Instant> {
      const now = platform.clock.now();
      const instants = await progress.completeAsOf();
      return (customers) =>
        partitionsOf(customers, partitionCount).reduce(
          (least, partition) => Math.min(least, instants[partition] as Instant),
          now,
        );
    },
    whilePaused: (work) => whilePaused(platform, work),
    replayLog: async (reporter) => replayLog(background, await widestWindowMs(), reporter),
    onBatch: (listener) => listeners.push(listener),
    async storedThrough(): Promise<number> {
      const [row] = await database.query<{ through: number }>(
        `SELECT coalesce((SELECT min(number) - 1 FROM pending_batches), last_number) AS through
         FROM batch_counter`,
      );
      return row?.through ?? 0;
    },
    async hasUnfinishedBatchBefore(version): Promise<boolean> {
      const sql = 'SELECT FROM pending_batches WHERE rule_version < $1 LIMIT 1';
      return (await database.query(sql, [version])).length > 0;
    },
  };
}

/** Before anything is read or stored, after an upgrade or a restore of PostgreSQL or the log. */
function agreementService(platform: Platform): Service {
  return {
    name: 'store-agreement',
    async start(): Promise<void> {
      await passStoredNumbers(platform);
      // A gateway must start while Kafka is down. Each owner makes the same test.
      const rewinding = rewindRestoredLog(platform).catch((error: unknown) =>
        platform.logger.debug({ err: error }, 'The log was not compared with its offsets'),
      );
      await Promise.race([rewinding, sleep(LOG_PATIENCE_MS, undefined, { ref: false })]);
      if (!(await hasTakenCensus(platform.database))) await takeCensus(platform);
    },
    stop: async () => {},
  };
}
