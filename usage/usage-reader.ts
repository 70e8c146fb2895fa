import type { Customers } from '../aggregator/partitions.js';
import type { Instant } from '../core/clock.js';
import type { UsageRequest, UsageResult } from '../core/usage.js';
import type { Transaction } from '../platform/postgres/database.js';
import type { ScannedUsage, ScanRequest } from './read/scan-usage.js';

export interface DatedUsage extends UsageResult {
  /** Every event of the request's customers that was acknowledged before this is included. */
  readonly asOf: Instant;
}

export interface Freshness {
  /**
   * 0 waits for every event acknowledged before the call and for the rules' backfills. A larger
   * age waits only if the customers' partitions are further behind. Absent, nothing is waited for.
   */
  readonly maxAgeSeconds?: number | undefined;
  /** The caller has waited for events itself, customer by customer. */
  readonly hasAwaitedEvents?: boolean;
  /** The transaction that the caller is in. It is left for the time of any wait. */
  readonly within?: Transaction;
  /** It gates live traffic, so it gets the room that is kept for that. */
  readonly isCheck?: boolean;
  /** Ends the read when nobody waits for it any more. */
  readonly signal?: AbortSignal | undefined;
}

export interface UsageAnswer {
  /** One for each request, in order. */
  readonly results: readonly DatedUsage[];
  /** Every event acknowledged before this instant is included. */
  readonly asOf: Instant;
  /** Whether every result is complete. */
  readonly complete: boolean;
}

/** The one source of usage for queries, balances, checks, alerts and invoices. */
export interface UsageReader {
  /**
   * Answers thousands of requests, of any environments, in a few queries. Voided events are left
   * out. It caches nothing, and throws a 503 when a store fails or a wait runs out.
   */
  read(requests: readonly UsageRequest[], freshness?: Freshness): Promise<UsageAnswer>;
  /** Waits as long as the freshness asks. Events acknowledged before the answer are then stored. */
  awaitEvents(customers: Customers, freshness: Freshness): Promise<Instant>;
  /** Answers what no rollup can, by measuring the stored events anew. It waits for none. */
  scan(request: ScanRequest): Promise<ScannedUsage>;
}
