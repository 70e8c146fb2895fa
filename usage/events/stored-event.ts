import type { Instant } from '../../core/clock.js';
import type { UsageEvent } from '../../core/event.js';
import { TIMESTAMP_MS } from '../../platform/clickhouse/sql.js';

export interface StoredEvent extends UsageEvent {
  readonly environmentId: string;
  readonly receivedAt: Instant;
  /** A 64-bit number that no other event has. For one customer it rises with arrival. */
  readonly sequence: string;
  /** The rule set that measured it on arrival. */
  readonly ruleVersion: number;
  /** The rules of that book that counted it. */
  readonly ruleNumbers: readonly number[];
}

export interface EventRow {
  readonly environment_id: string;
  readonly external_customer_id: string;
  readonly event_name: string;
  readonly event_id: string;
  readonly timestamp_ms: string;
  readonly received_ms: string;
  readonly source: string;
  readonly properties: string;
  readonly sequence: string;
  readonly rule_version: number;
  readonly rule_numbers: number[];
}

export const EVENT_COLUMNS = `environment_id, external_customer_id, event_name, event_id,
  ${TIMESTAMP_MS} AS timestamp_ms, toUnixTimestamp64Milli(received_at) AS received_ms, source,
  properties, sequence, rule_version, rule_numbers`;

export function toStoredEvent(row: EventRow): StoredEvent {
  return {
    environmentId: row.environment_id,
    externalCustomerId: row.external_customer_id,
    eventName: row.event_name,
    eventId: row.event_id,
    timestamp: Number(row.timestamp_ms),
    receivedAt: Number(row.received_ms),
    source: row.source,
    properties: row.properties,
    sequence: row.sequence,
    ruleVersion: row.rule_version,
    ruleNumbers: row.rule_numbers,
  };
}
