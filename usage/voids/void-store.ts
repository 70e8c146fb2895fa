import type { Instant, TimeRange } from '../../core/clock.js';
import type { EventIdentity } from '../../core/event.js';
import type { PageRequest } from '../../platform/http/pagination.js';
import { named, TEXT, TIME } from '../../platform/postgres/columns.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';
import { type Columns, RowMapping } from '../../platform/postgres/row-mapping.js';

/** The timestamp tells the event from another that reuses its id after the duplicate window. */
export interface VoidedEvent extends EventIdentity {
  readonly environmentId: string;
  readonly timestamp: Instant;
}

export interface VoidRecord extends VoidedEvent {
  readonly reason: string;
  readonly keyId: string;
  readonly voidedAt: Instant;
}

export type FoundVoid = Omit<VoidRecord, 'reason' | 'keyId'>;

export interface VoidScope {
  readonly environmentId: string;
  readonly eventName: string;
  readonly externalCustomerIds: readonly string[] | 'all';
}

const FOUND_COLUMNS: Columns<FoundVoid> = {
  environmentId: TEXT,
  eventName: TEXT,
  externalCustomerId: TEXT,
  eventId: TEXT,
  timestamp: named('event_timestamp', TIME),
  voidedAt: TIME,
};
const foundRows = new RowMapping<FoundVoid>(FOUND_COLUMNS);
const voidRows = new RowMapping<VoidRecord>({ ...FOUND_COLUMNS, reason: TEXT, keyId: TEXT });

/** One query for every void that any of the scopes may hold. It may bring others along. */
export function findVoids(
  sql: Sql,
  scopes: readonly VoidScope[],
  range: TimeRange,
): Promise<FoundVoid[]> {
  const customers = scopes.some((scope) => scope.externalCustomerIds === 'all')
    ? null
    : [...new Set(scopes.flatMap((scope) => scope.externalCustomerIds))];
  return foundRows.query(
    sql,
    `SELECT ${foundRows.columns} FROM voided_events
     WHERE environment_id = ANY($1) AND event_name = ANY($2)
       AND ($3::text[] IS NULL OR external_customer_id = ANY($3))
       AND event_timestamp >= $4 AND event_timestamp < $5`,
    [
      [...new Set(scopes.map((scope) => scope.environmentId))],
      [...new Set(scopes.map((scope) => scope.eventName))],
      customers,
      new Date(range.start),
      new Date(range.end),
    ],
  );
}

/** For each of the events, in order, the record of its void if it has one. */
export async function voidRecordsOf(
  sql: Sql,
  events: readonly VoidedEvent[],
): Promise<(VoidRecord | undefined)[]> {
  if (events.length === 0) return [];
  const records = await voidRows.query(
    sql,
    `SELECT * FROM voided_events
     WHERE (environment_id, external_customer_id, event_name, event_id)
       IN (SELECT * FROM unnest($1::text[], $2::text[], $3::text[], $4::text[]))`,
    identityColumns(events),
  );
  const byKey = new Map(records.map((record) => [voidKey(record), record]));
  return events.map((event) => byKey.get(voidKey(event)));
}

/** Gives the ids of the events that were not void before. */
export async function insertVoids(
  transaction: Transaction,
  events: readonly VoidedEvent[],
  { reason, keyId, voidedAt }: Omit<VoidRecord, keyof VoidedEvent>,
): Promise<string[]> {
  // One writer at a time, so that numbers rise in order of commit and a cursor misses none.
  await transaction.query('LOCK TABLE voided_events IN SHARE ROW EXCLUSIVE MODE');
  const rows = await transaction.query<{ event_id: string }>(
    `INSERT INTO voided_events (environment_id, external_customer_id, event_name, event_id,
       event_timestamp, reason, key_id, voided_at)
     SELECT *, $6, $7, $8::timestamptz
     FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::timestamptz[])
     ON CONFLICT DO NOTHING RETURNING event_id`,
    [
      ...identityColumns(events),
      events.map((event) => new Date(event.timestamp)),
      reason,
      keyId,
      new Date(voidedAt),
    ],
  );
  return rows.map((row) => row.event_id);
}

export async function listVoids(
  sql: Sql,
  environmentId: string,
  filter: { readonly externalCustomerId?: string | null; readonly eventName?: string | null },
  { limit, offset, order }: PageRequest,
): Promise<{ records: VoidRecord[]; total: number }> {
  const matching = `FROM voided_events WHERE environment_id = $1
    AND ($2::text IS NULL OR external_customer_id = $2) AND ($3::text IS NULL OR event_name = $3)`;
  const values = [environmentId, filter.externalCustomerId ?? null, filter.eventName ?? null];
  const [count] = await sql.query<{ total: number }>(
    `SELECT count(*) AS total ${matching}`,
    values,
  );
  const records = await voidRows.query(
    sql,
    `SELECT * ${matching} ORDER BY number ${order} LIMIT $4 OFFSET $5`,
    [...values, limit, offset],
  );
  return { records, total: count?.total ?? 0 };
}

/** None of the parts can hold a NUL. */
export function voidKey(event: VoidedEvent): string {
  const { environmentId, externalCustomerId, eventName, eventId, timestamp } = event;
  return `${environmentId}\0${externalCustomerId}\0${eventName}\0${eventId}\0${timestamp}`;
}

function identityColumns(events: readonly VoidedEvent[]): string[][] {
  const names = ['environmentId', 'externalCustomerId', 'eventName', 'eventId'] as const;
  return names.map((name) => events.map((event) => event[name]));
}
