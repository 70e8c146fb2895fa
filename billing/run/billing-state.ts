import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { formatTimestamp } from '../../core/timestamp.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';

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

interface StateRow {
  subscription_id: string;
  environment_id: string;
  billed_through: Instant | null;
  review_usage_from: Instant | null;
  review_fixed: boolean;
  lost_usage_through: Instant | null;
  has_drafts: boolean;
  next_run_at: Instant | null;
}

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
export async function selectStates(
  sql: Sql,
  clauses: string,
  values: readonly unknown[],
): Promise<BillingState[]> {
  const rows = await sql.query<StateRow>(`SELECT * FROM billing_accounts WHERE ${clauses}`, values);
  return rows.map((row) => ({
    subscriptionId: row.subscription_id,
    environmentId: row.environment_id,
    billedThrough: row.billed_through ?? -FOREVER,
    reviewUsageFrom: row.review_usage_from ?? FOREVER,
    reviewFixed: row.review_fixed,
    lostUsageThrough: row.lost_usage_through ?? -FOREVER,
    hasDrafts: row.has_drafts,
    nextRunAt: row.next_run_at ?? FOREVER,
  }));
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
  const finite = (instant: Instant): string | null =>
    Number.isFinite(instant) ? formatTimestamp(instant) : null;
  const rows = states.map((state) => ({
    subscription_id: state.subscriptionId,
    billed_through: finite(state.billedThrough),
    review_usage_from: finite(state.reviewUsageFrom),
    review_fixed: state.reviewFixed,
    lost_usage_through: finite(state.lostUsageThrough),
    has_drafts: state.hasDrafts,
    next_run_at: finite(state.nextRunAt),
  }));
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
