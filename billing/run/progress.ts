import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { formatTimestamp } from '../../core/timestamp.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';

/** How far one subscription is billed. An instant that does not exist is infinite. */
export interface Account {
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

interface AccountRow {
  subscription_id: string;
  environment_id: string;
  billed_through: Instant | null;
  review_usage_from: Instant | null;
  review_fixed: boolean;
  lost_usage_through: Instant | null;
  has_drafts: boolean;
  next_run_at: Instant | null;
}

export function blankAccount(subscription: { id: string; environmentId: string }): Account {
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
export async function selectAccounts(
  sql: Sql,
  clauses: string,
  values: readonly unknown[],
): Promise<Account[]> {
  const rows = await sql.query<AccountRow>(
    `SELECT * FROM billing_accounts WHERE ${clauses}`,
    values,
  );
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

export function lockAccounts(transaction: Transaction, ids: readonly string[]): Promise<Account[]> {
  const clauses = 'subscription_id = ANY($1) ORDER BY subscription_id FOR UPDATE';
  return selectAccounts(transaction, clauses, [ids]);
}

/** The external ids of those whose usage the subscriptions bill. */
export async function customersOfAccounts(sql: Sql, ids: readonly string[]): Promise<string[]> {
  const rows = await sql.query<{ id: string }>(
    'SELECT external_customer_id AS id FROM billing_accounts WHERE subscription_id = ANY($1)',
    [ids],
  );
  return rows.map(({ id }) => id);
}

export async function saveAccounts(
  transaction: Transaction,
  accounts: readonly Account[],
): Promise<void> {
  const finite = (instant: Instant): string | null =>
    Number.isFinite(instant) ? formatTimestamp(instant) : null;
  const rows = accounts.map((account) => ({
    subscription_id: account.subscriptionId,
    billed_through: finite(account.billedThrough),
    review_usage_from: finite(account.reviewUsageFrom),
    review_fixed: account.reviewFixed,
    lost_usage_through: finite(account.lostUsageThrough),
    has_drafts: account.hasDrafts,
    next_run_at: finite(account.nextRunAt),
  }));
  await transaction.query(
    `UPDATE billing_accounts account
     SET billed_through = given.billed_through, review_usage_from = given.review_usage_from,
       review_fixed = given.review_fixed, has_drafts = given.has_drafts,
       next_run_at = given.next_run_at, lost_usage_through = given.lost_usage_through,
       last_error = NULL
     FROM json_populate_recordset(NULL::billing_accounts, $1) given
     WHERE account.subscription_id = given.subscription_id AND account.subscription_id = ANY($2)`,
    [JSON.stringify(rows), accounts.map(({ subscriptionId }) => subscriptionId)],
  );
}

/** An instant as PostgreSQL reads it, the infinite ones too. */
export function sqlInstant(instant: Instant): string {
  if (Number.isFinite(instant)) return formatTimestamp(instant);
  return instant > 0 ? 'infinity' : '-infinity';
}
