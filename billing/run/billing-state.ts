import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { BOOLEAN, nullAs, TEXT, TIME } from '../../platform/postgres/columns.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';
import { Table } from '../../platform/postgres/table.js';

/** How far one subscription is billed. An instant that does not exist is infinite. */
export interface BillingState {
  readonly subscriptionId: string;
  readonly environmentId: string;
  /** Every charge that fell due up to this instant is on a document. */
  readonly billedThrough: Instant;
  /** The usage from here on may no longer be what was billed. */
  readonly reviewUsageFrom: Instant;
  readonly reviewFixed: boolean;
  /** The usage of periods up to here may have lost events since it was billed. */
  readonly lostUsageThrough: Instant;
  readonly hasDrafts: boolean;
  readonly nextRunAt: Instant;
}

const stateTable = new Table<BillingState>('billing_accounts', {
  subscriptionId: TEXT,
  environmentId: TEXT,
  billedThrough: nullAs(-FOREVER, TIME),
  reviewUsageFrom: nullAs(FOREVER, TIME),
  reviewFixed: BOOLEAN,
  lostUsageThrough: nullAs(-FOREVER, TIME),
  hasDrafts: BOOLEAN,
  nextRunAt: nullAs(FOREVER, TIME),
});

export function blankState(subscription: { id: string; environmentId: string }): BillingState {
  return {
    subscriptionId: subscription.id,
    environmentId: subscription.environmentId,
    billedThrough: -FOREVER,
    reviewUsageFrom: FOREVER,
    reviewFixed: false,
    lostUsageThrough: -FOREVER,
    hasDrafts: false,
    nextRunAt: FOREVER,
  };
}

/** `clauses` is what follows WHERE. */
export function selectStates(
  sql: Sql,
  clauses: string,
  values: readonly unknown[],
): Promise<BillingState[]> {
  return stateTable.query(sql, `SELECT * FROM billing_accounts WHERE ${clauses}`, values);
}

export function lockStates(
  transaction: Transaction,
  ids: readonly string[],
): Promise<BillingState[]> {
  const clauses = 'subscription_id = ANY($1) ORDER BY subscription_id FOR UPDATE';
  return selectStates(transaction, clauses, [ids]);
}

/** The external ids of those whose usage the subscriptions bill. */
export async function billedCustomers(sql: Sql, ids: readonly string[]): Promise<string[]> {
  const rows = await sql.query<{ id: string }>(
    'SELECT external_customer_id AS id FROM billing_accounts WHERE subscription_id = ANY($1)',
    [ids],
  );
  return rows.map(({ id }) => id);
}

export async function saveStates(
  transaction: Transaction,
  states: readonly BillingState[],
): Promise<void> {
  const rows = states.map((state) => stateTable.toRow(state));
  await transaction.query(
    `UPDATE billing_accounts state
     SET billed_through = given.billed_through, review_usage_from = given.review_usage_from,
       review_fixed = given.review_fixed, has_drafts = given.has_drafts,
       next_run_at = given.next_run_at, lost_usage_through = given.lost_usage_through,
       last_error = NULL
     FROM json_populate_recordset(NULL::billing_accounts, $1) given
     WHERE state.subscription_id = given.subscription_id AND state.subscription_id = ANY($2)`,
    [JSON.stringify(rows), states.map(({ subscriptionId }) => subscriptionId)],
  );
}

/** An instant as PostgreSQL reads it, the infinite ones too. */
export function sqlInstant(instant: Instant): string {
  if (Number.isFinite(instant)) return formatTimestamp(instant);
  return instant > 0 ? 'infinity' : '-infinity';
}
