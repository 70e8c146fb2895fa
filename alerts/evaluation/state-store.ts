import type { Instant } from '../../core/clock.js';
import { INTEGER, JSON_VALUE, nullable, TEXT, TIME } from '../../platform/postgres/columns.js';
import type { Sql } from '../../platform/postgres/database.js';
import { RowMapping } from '../../platform/postgres/row-mapping.js';
import type { Findings } from './alert.js';

export interface CustomerKey {
  readonly environmentId: string;
  readonly externalCustomerId: string;
}

export interface StoredState {
  readonly externalCustomerId: string;
  readonly revision: number;
  readonly findings: Findings | null;
  readonly evaluatedAt: Instant | null;
}

export interface NewState {
  readonly externalCustomerId: string;
  /** The revision that the evaluation began from, or 0 if there was none. */
  readonly basedOn: number;
  readonly findings: Findings;
  readonly dueAt: Instant;
}

/** By external id, for each row that was written, the version of its flags. */
export type FlagVersions = Map<string, number>;

type VersionRow = { id: string; version: number };

const MICROSECONDS = '(extract(epoch FROM clock_timestamp()) * 1000000)::bigint';

const keyRows = new RowMapping<CustomerKey>({ environmentId: TEXT, externalCustomerId: TEXT });
const stateRows = new RowMapping<StoredState>({
  externalCustomerId: TEXT,
  revision: INTEGER,
  findings: nullable(JSON_VALUE),
  evaluatedAt: nullable(TIME),
});

export async function loadStates(
  sql: Sql,
  environmentId: string,
  externalCustomerIds: readonly string[],
): Promise<Map<string, StoredState>> {
  const states = await stateRows.query(
    sql,
    `SELECT ${stateRows.columns}
     FROM alert_states WHERE environment_id = $1 AND external_customer_id = ANY($2)`,
    [environmentId, externalCustomerIds],
  );
  return new Map(states.map((state) => [state.externalCustomerId, state]));
}

/** Leaves out each state whose row has moved on. Like every write here, it locks in key order. */
export async function saveStates(
  sql: Sql,
  environmentId: string,
  states: readonly NewState[],
  now: Instant,
): Promise<FlagVersions> {
  const rows = await sql.query<VersionRow>(
    `INSERT INTO alert_states AS stored (environment_id, external_customer_id, revision,
       flags_version, findings, evaluated_at, due_at)
     SELECT $1, "externalCustomerId", "basedOn" + 1, ${MICROSECONDS}, findings, $2,
       to_timestamp("dueAt" / 1000)
     FROM jsonb_to_recordset($3)
       AS given ("externalCustomerId" text, "basedOn" bigint, findings jsonb, "dueAt" numeric)
     ORDER BY 2
     ON CONFLICT (environment_id, external_customer_id) DO UPDATE SET
       revision = excluded.revision, findings = excluded.findings, due_at = excluded.due_at,
       evaluated_at = excluded.evaluated_at,
       flags_version = greatest(stored.flags_version + 1, excluded.flags_version)
     WHERE stored.revision = excluded.revision - 1
     RETURNING external_customer_id AS id, flags_version AS version`,
    [environmentId, new Date(now), JSON.stringify(states)],
  );
  return new Map(rows.map(({ id, version }) => [id, version]));
}

export async function deleteStates(
  sql: Sql,
  environmentId: string,
  states: readonly StoredState[],
): Promise<FlagVersions> {
  if (states.length === 0) return new Map();
  const rows = await sql.query<VersionRow>(
    `DELETE FROM alert_states WHERE environment_id = $1 AND external_customer_id IN (
       SELECT external_customer_id FROM alert_states
       JOIN unnest($2::text[], $3::bigint[]) AS given (external_customer_id, revision)
         USING (external_customer_id, revision)
       WHERE environment_id = $1 ORDER BY 1 FOR UPDATE OF alert_states
     ) RETURNING external_customer_id AS id, greatest(flags_version + 1, ${MICROSECONDS}) AS version`,
    [
      environmentId,
      states.map((state) => state.externalCustomerId),
      states.map((state) => state.revision),
    ],
  );
  return new Map(rows.map(({ id, version }) => [id, version]));
}

/** Takes the longest overdue. If their evaluation is lost, they fall due again at `retryAt`. */
export function claimDue(
  sql: Sql,
  now: Instant,
  retryAt: Instant,
  limit: number,
): Promise<CustomerKey[]> {
  return keyRows.query(
    sql,
    `WITH due AS MATERIALIZED (
       SELECT environment_id, external_customer_id FROM alert_states
       WHERE due_at <= $1 ORDER BY due_at LIMIT $3 FOR UPDATE SKIP LOCKED
     )
     UPDATE alert_states SET due_at = $2
     WHERE (environment_id, external_customer_id) IN (SELECT * FROM due) RETURNING ${keyRows.columns}`,
    [new Date(now), new Date(retryAt), limit],
  );
}

/**
 * Makes these customers due, and voids any evaluation of them that is under way. With `onlyNew`
 * it does so just for those who have never been evaluated.
 */
export async function markDue(
  sql: Sql,
  customers: readonly CustomerKey[],
  now: Instant,
  { onlyNew = false } = {},
): Promise<void> {
  const onConflict = onlyNew
    ? 'NOTHING'
    : 'UPDATE SET due_at = least(stored.due_at, excluded.due_at), revision = stored.revision + 1';
  await sql.query(
    `INSERT INTO alert_states AS stored (environment_id, external_customer_id, due_at)
     SELECT *, $3 FROM unnest($1::text[], $2::text[]) ORDER BY 1, 2
     ON CONFLICT (environment_id, external_customer_id) DO ${onConflict}`,
    [
      customers.map((customer) => customer.environmentId),
      customers.map((customer) => customer.externalCustomerId),
      new Date(now),
    ],
  );
}

/** Walks the known customers in key order. */
export function customersAfter(
  sql: Sql,
  after: CustomerKey,
  limit: number,
): Promise<CustomerKey[]> {
  return keyRows.query(
    sql,
    `SELECT ${keyRows.columns} FROM alert_states
     WHERE (environment_id, external_customer_id) > ($1, $2)
     ORDER BY environment_id, external_customer_id LIMIT $3`,
    [after.environmentId, after.externalCustomerId, limit],
  );
}
