import type { LogConsumer } from '../../platform/log/event-log.js';
import type { Module, Service } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import { readSettings } from '../../platform/read-settings.js';
import type { PipelineParts } from './batch-writer.js';
import type { Deduplicator } from './dedup/deduplicator.js';
import { registerPipelineMetrics } from './metrics.js';
import { replayLog, whilePaused } from './offsets/pause.js';
import { Progress } from './offsets/progress.js';
import { waitToBeTheOnlyLog } from './offsets/store-agreement.js';
import { ownPartition } from './partition-owner.js';
import type { BatchActivity, Pipeline } from './pipeline.js';
import { pipelineRoutes } from './routes.js';
import { RuleBooks } from './rule-books.js';
import { pipelineSettings } from './settings.js';

export interface PipelineDependencies {
  readonly platform: Platform;
}

export type PipelineModule = Module & Pipeline;

export function createPipeline({ platform }: PipelineDependencies): PipelineModule {
  const { database, logger } = platform;
  const progress = new Progress(platform);
  const deduplicators = new Set<Deduplicator>();
  const listeners: ((activity: BatchActivity) => void)[] = [];
  const parts: PipelineParts = {
    platform,
    progress,
    deduplicators,
    settings: readSettings(pipelineSettings, platform.variables),
    ruleBooks: new RuleBooks(database),
    metrics: registerPipelineMetrics(platform, progress, deduplicators),
    announce(activity): void {
      try {
        for (const listener of listeners) listener(activity);
      } catch (error) {
        logger.error({ err: error }, 'A listener to stored batches failed');
      }
    },
  };
  return {
    routes: pipelineRoutes(platform, progress),
    services: [consumerService(parts)],
    catchUp: () => progress.catchUp(),
    completeAsOf: () => progress.completeAsOf(),
    whilePaused: (work) => whilePaused(platform, work),
    replayLog: (reporter) => replayLog(platform, progress, reporter),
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

function consumerService(parts: PipelineParts): Service {
  let consumer: LogConsumer | undefined;
  return {
    name: 'pipeline',
    role: 'aggregator',
    async start(): Promise<void> {
      await waitToBeTheOnlyLog(parts.platform);
      consumer = await parts.platform.eventLog.consume((lease) => ownPartition(parts, lease));
    },
    stop: async () => consumer?.stop(),
  };
}
