import type { Instant } from '../core/clock.js';
import type { TaskReporter } from '../platform/module.js';
import type { Transaction } from '../platform/postgres/database.js';
import type { ConfirmLock } from '../platform/postgres/long-lock.js';
import type { DuplicateWindows } from './dedup/duplicate-windows.js';
import type { Customers } from './partitions.js';
import type { RowCounts } from './row-counts/row-counts.js';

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

export interface CaughtUp {
  has(externalCustomerId: string): boolean;
  /** Why some customers' events are not stored. Undefined if all are. */
  readonly failure: unknown;
}

/** The path from the log into ClickHouse, as the rest of the program sees it. */
export interface Pipeline {
  readonly rowCounts: RowCounts;
  /**
   * Waits until these customers' events that were acknowledged before the call are stored, or
   * throws a 503. Answers the instant of the call. Only their own partitions are waited for.
   */
  catchUp(customers?: Customers): Promise<Instant>;
  /** The same, for a caller that can go on with some of the customers while others lag. */
  catchUpEach(customers: Customers): Promise<CaughtUp>;
  /** The same for work in a transaction, which is left for the time of the wait. */
  catchUpOutside(transaction: Transaction, customers: Customers): Instant;
  /**
   * Gives, for any customers, an instant before which all their acknowledged events are stored.
   * Cheap enough for each request.
   */
  completeAsOf(): Promise<(customers: Customers) => Instant>;
  /** A batch number up to which every batch is stored, or never will be. */
  storedThrough(): Promise<number>;
  /** Whether a batch measured by a rule set older than `version` may still be inserted. */
  hasUnfinishedBatchBefore(version: number): Promise<boolean>;
  /** Runs `work` while no process is inserting events. Ingestion goes on. */
  whilePaused<Result>(work: (confirm: ConfirmLock) => Promise<Result>): Promise<Result>;
  /** Reads the retained log again and stores the events that ClickHouse lacks. */
  replayLog(reporter: TaskReporter): Promise<void>;
  /** Runs `work`, and stores events in this process for as long as it finds that no other does. */
  whileStoring<Result>(work: () => Promise<Result>): Promise<Result>;
  /** The duplicate window that was in force for each batch. */
  duplicateWindows(): Promise<DuplicateWindows>;
  /** Hears of each batch that this process stores, once it is readable. */
  onBatch(listener: (activity: BatchActivity) => void): void;
}
