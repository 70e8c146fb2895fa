import { SECOND_MS } from '../../core/clock.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { BillingContext } from './context.js';

const USAGE_LOCK = "hashtext('meterline billing usage')";

/**
 * Taken before any billing state by whoever reads usage in order to bill it. Usage that changes after
 * that read is then flagged only once the period is seen to be closed, and so is never missed.
 */
export async function shareLockUsage(transaction: Transaction): Promise<void> {
  await transaction.query(`SELECT pg_advisory_xact_lock_shared(${USAGE_LOCK})`);
}

/**
 * Flags for review every subscription that got late or voided usage in a closed period, and all of
 * them after a replay. Throws while ClickHouse lacks rows, so that a billing run bills nothing.
 */
export async function flagLateUsage({ platform, usage, settings }: BillingContext): Promise<void> {
  const { database, clock } = platform;
  const [stored] = await database.query<{ position: string | null }>(
    'SELECT position FROM billing_usage_cursor',
  );
  const position = stored?.position ?? undefined;
  // Only an event later than the grace time can miss its invoice. Half of it allows for skew.
  const lateByMs = (settings.METERLINE_BILLING_GRACE_SECONDS * SECOND_MS) / 2;
  const { changes, hasReplayed, hasLostEvents, cursor } = await usage.changesSince({
    cursor: position,
    lateByMs,
  });
  if (changes.length === 0 && cursor === position) return;
  await database.transaction(async (transaction) => {
    if (hasReplayed || hasLostEvents) {
      await transaction.query(`SELECT pg_advisory_xact_lock(${USAGE_LOCK})`);
      await transaction.query(
        `UPDATE billing_accounts SET review_usage_from = 'epoch', next_run_at = least(next_run_at, $1),
           lost_usage_through = CASE WHEN $2 THEN billed_through ELSE lost_usage_through END
         WHERE subscription_id IN (
           SELECT subscription_id FROM billing_accounts WHERE billed_through IS NOT NULL
           ORDER BY subscription_id FOR UPDATE)`,
        [new Date(clock.now()), hasLostEvents],
      );
    } else if (changes.length > 0) {
      await transaction.query(`SELECT pg_advisory_xact_lock(${USAGE_LOCK})`);
      await transaction.query(
        `UPDATE billing_accounts state
         SET review_usage_from = least(review_usage_from, late.since), next_run_at = least(next_run_at, $4)
         FROM (
           SELECT subscription_id, since FROM billing_accounts JOIN (
             SELECT environment_id, external_customer_id, min(since) AS since
             FROM unnest($1::text[], $2::text[], $3::timestamptz[]) given (environment_id, external_customer_id, since)
             GROUP BY 1, 2
           ) changed USING (environment_id, external_customer_id)
           WHERE since < billed_through ORDER BY subscription_id FOR UPDATE OF billing_accounts
         ) late
         WHERE state.subscription_id = late.subscription_id`,
        [
          changes.map((change) => change.environmentId),
          changes.map((change) => change.externalCustomerId),
          changes.map((change) => new Date(change.range.start)),
          new Date(clock.now()),
        ],
      );
    }
    await transaction.query(
      'UPDATE billing_usage_cursor SET position = $1 WHERE position IS NOT DISTINCT FROM $2',
      [cursor, position ?? null],
    );
  });
}
