import type { Instant, TimeRange } from '../core/clock.js';
import type { Decimal } from '../core/decimal.js';
import type { UsageEvent } from '../core/event.js';
import type { MeterRule } from '../core/meter-rule.js';

/** A customer whose usage changed at timestamps within `range`. */
export interface UsageChange {
  readonly environmentId: string;
  readonly externalCustomerId: string;
  readonly range: TimeRange;
}

export interface ChangeQuery {
  /** From the last answer. Absent: every change that there has ever been. */
  readonly cursor: string | undefined;
  /** Only events that arrived at least this long after their timestamp count as late. */
  readonly lateByMs: number;
}

export interface ChangePage {
  /** A change may be reported more than once, and is never missed. */
  readonly changes: readonly UsageChange[];
  /** A replay may have changed anyone's usage, of any time. */
  readonly hasReplayed: boolean;
  /** An operator has given up events that had been stored, and so may have been invoiced. */
  readonly hasLostEvents: boolean;
  readonly cursor: string;
}

export interface CountedEvent extends UsageEvent {
  readonly receivedAt: Instant;
  /** Before the rule's multiplier. */
  readonly quantity: Decimal;
}

export interface CountedEventQuery {
  readonly rule: MeterRule;
  readonly externalCustomerIds: readonly string[];
  readonly ranges: readonly TimeRange[];
  /** Only those that had arrived by then, such as when an invoice was made. */
  readonly receivedBefore?: Instant;
  readonly limit: number;
  readonly offset: number;
}

/** What lies behind usage figures, and what has changed them since. */
export interface UsageHistory {
  /** The customers, of every environment, who got late or voided usage since the cursor. */
  changesSince(query: ChangeQuery): Promise<ChangePage>;
  /** The events that a rule counted, the earliest first. Voided ones are left out. */
  countedEvents(query: CountedEventQuery): Promise<{ events: CountedEvent[]; total: number }>;
  /** The JSON that `GET /v1/events/arrivals` answers. */
  arrivals(environmentId: string, query: { readonly cursor?: string }): Promise<string>;
}
