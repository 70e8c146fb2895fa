import type { Instant } from '../../core/clock.js';
import type { TaskReporter } from '../../platform/module.js';

/**
 * What one stored batch added for each customer. Floats, and a batch may be reported twice: it says
 * when to look at a customer, and never what they owe.
 */
export interface BatchActivity {
  /** One entry for each customer in the batch. */
  readonly environmentIds: readonly string[];
  readonly externalCustomerIds: readonly string[];
  /** One entry for each pair of customer and rule. `customerIndexes` points into the lists above. */
  readonly customerIndexes: Uint32Array;
  readonly ruleNumbers: Uint32Array;
  readonly eventCounts: Uint32Array;
  /** The sum of the quantities' absolute values, before any multiplier. */
  readonly magnitudes: Float64Array;
  /** The largest of those absolute values. */
  readonly peaks: Float64Array;
}

/** The path from the log into ClickHouse, as the rest of the program sees it. */
export interface Pipeline {
  /** Waits until every event acknowledged before the call is stored, or throws a 503. */
  catchUp(): Promise<void>;
  /** Every event acknowledged before this instant is stored. Cheap enough for each request. */
  completeAsOf(): Promise<Instant>;
  /** A batch number up to which every batch is stored, or never will be. */
  storedThrough(): Promise<number>;
  /** Whether a batch measured by a rule book older than `version` may still be inserted. */
  hasUnfinishedBatchBefore(version: number): Promise<boolean>;
  /** Runs `work` while no process is inserting events. Ingestion goes on. */
  whilePaused<Result>(work: () => Promise<Result>): Promise<Result>;
  /** Reads the retained log again and stores the events that ClickHouse lacks. */
  replayLog(reporter: TaskReporter): Promise<void>;
  /** Hears of each batch that this process stores, once it is readable. */
  onBatch(listener: (activity: BatchActivity) => void): void;
}
