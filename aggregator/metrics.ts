import { Counter, Gauge, Histogram } from 'prom-client';
import { SECOND_MS } from '../core/clock.js';
import type { Platform } from '../platform/platform.js';
import type { Deduplicator } from './dedup/deduplicator.js';
import type { Progress } from './offsets/progress.js';

export interface PipelineMetrics {
  readonly events: Counter<'outcome'>;
  readonly suspects: Counter;
  readonly deadLetters: Counter;
  readonly failures: Counter;
  readonly stageSeconds: Histogram<'stage'>;
}

export function registerPipelineMetrics(
  { metrics, clock }: Platform,
  progress: Progress,
  deduplicators: ReadonlySet<Deduplicator>,
): PipelineMetrics {
  const registers = [metrics];
  const gauge = (name: string, help: string, read: () => number | Promise<number>): Gauge =>
    new Gauge({
      name,
      help,
      registers,
      async collect(): Promise<void> {
        this.set(await read());
      },
    });
  const total = (field: 'bytes' | 'ids') => (): number =>
    [...deduplicators].reduce((sum, { size }) => sum + size[field], 0);
  gauge(
    'meterline_pipeline_lag_seconds',
    'Every event acknowledged longer ago than this is stored',
    async () => (clock.now() - Math.min(...(await progress.completeAsOf()))) / SECOND_MS,
  );
  gauge('meterline_pipeline_partitions', 'Partitions owned', () => deduplicators.size);
  gauge('meterline_dedup_filter_bytes', 'Memory of the duplicate filters', total('bytes'));
  gauge('meterline_dedup_filter_ids', 'Ids in the duplicate filters', total('ids'));
  return {
    events: new Counter({
      name: 'meterline_pipeline_events_total',
      help: 'Events read from the log: stored, or dropped as duplicates',
      labelNames: ['outcome'],
      registers,
    }),
    suspects: new Counter({
      name: 'meterline_dedup_lookups_total',
      help: 'Events that a duplicate filter sent to ClickHouse to be checked',
      registers,
    }),
    deadLetters: new Counter({
      name: 'meterline_dead_letters_total',
      help: 'Records of the log that could not be processed',
      registers,
    }),
    failures: new Counter({
      name: 'meterline_pipeline_failures_total',
      help: 'Failures after which a partition was claimed again',
      registers,
    }),
    stageSeconds: new Histogram({
      name: 'meterline_pipeline_stage_seconds',
      help: "The time of each of a batch's stages",
      labelNames: ['stage'],
      buckets: [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10],
      registers,
    }),
  };
}
