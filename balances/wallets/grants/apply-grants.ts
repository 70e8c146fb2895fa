import { newId } from '../../../core/ids.js';
import { mapYielding } from '../../../core/map-yielding.js';
import { runYielding, TimeSlice, type Yielding } from '../../../core/yielding.js';
import type { Sql } from '../../../platform/postgres/database.js';
import { type Subscription, statusAt } from '../../../subscriptions/model/subscription.js';
import { type Account, findOrOpenWallet } from '../accounts/account.js';
import type { CreditGrant, GrantSchedule } from './grant.js';
import { type DueDate, nextDueDate } from './grant-dates.js';
import { grantTable, scheduleTable } from './grant-tables.js';

export interface ScheduledGrant {
  readonly grant: CreditGrant;
  readonly schedule: GrantSchedule;
}

/** The schedules of these customers that may still fall due. */
export async function loadSchedules(
  sql: Sql,
  customerIds: readonly string[],
): Promise<ScheduledGrant[]> {
  const rows = await sql.query<{ subscriber_id: string }>(
    `SELECT credit_grants.*, credit_grant_id, customer_id, anchor, next_at,
       schedules.subscription_id AS subscriber_id
     FROM credit_grant_schedules AS schedules JOIN credit_grants ON id = credit_grant_id
     WHERE customer_id = ANY($1) AND next_at IS NOT NULL ORDER BY next_at, id`,
    [customerIds],
  );
  return mapYielding(rows, (row) => ({
    grant: grantTable.rows.fromRow(row),
    schedule: scheduleTable.fromRow({ ...row, subscription_id: row.subscriber_id }),
  }));
}

/**
 * Credits, in memory, each date that has come. The schedule moves on in the same save as the
 * credit, under the customer's lock, which is what makes each date count once.
 */
export async function applyDueGrants(
  sql: Sql,
  accounts: ReadonlyMap<string, Account>,
): Promise<void> {
  const slice = new TimeSlice();
  for (const { grant, schedule } of await loadSchedules(sql, [...accounts.keys()])) {
    if (slice.isOver) await slice.next();
    const account = accounts.get(schedule.customerId);
    const subscription = account?.subscriptions.find(({ id }) => id === schedule.subscriptionId);
    // A draft, or one whose first invoice is unpaid, gets its grants when it becomes active.
    if (account === undefined || subscription?.stage !== 'active') continue;
    const advanced = await runYielding(catchUp(account, grant, subscription, schedule));
    if (advanced !== schedule) account.changedSchedules.push(advanced);
    if (advanced.nextAt === undefined) continue;
    account.nextGrantAt = Math.min(advanced.nextAt, account.nextGrantAt ?? advanced.nextAt);
  }
}

/** All the way to now: a balance that lacked the latest dates would pass for the true one. */
function* catchUp(
  account: Account,
  grant: CreditGrant,
  subscription: Subscription,
  stored: GrantSchedule,
): Yielding<GrantSchedule> {
  let schedule = stored;
  while (schedule.nextAt !== undefined && schedule.nextAt <= account.now) {
    const due = nextDueDate(grant, subscription, schedule);
    if (due === undefined || due.scheduledFor > account.now) {
      return { ...schedule, nextAt: due?.scheduledFor };
    }
    apply(account, grant, subscription, due);
    schedule = { ...schedule, anchor: schedule.anchor ?? due.scheduledFor, nextAt: due.periodEnd };
    yield;
  }
  return schedule;
}

function apply(
  account: Account,
  grant: CreditGrant,
  subscription: Subscription,
  due: DueDate,
): void {
  const { scheduledFor, periodEnd, reason, expiresAt } = due;
  const id = newId('cga');
  const isSkipped = statusAt(subscription, scheduledFor) === 'paused';
  const entry = isSkipped
    ? undefined
    : findOrOpenWallet(account, {
        currency: subscription.currency,
        type: 'PRE_PAID',
        conversionRate: grant.conversionRate,
        topUpConversionRate: grant.topupConversionRate,
      }).credit(
        grant.credits,
        {
          reason: 'SUBSCRIPTION_CREDIT_GRANT',
          description: grant.name,
          priority: grant.priority,
          expiresAt,
          referenceType: 'REQUEST',
          referenceId: id,
          metadata: { credit_grant_id: grant.id, subscription_id: subscription.id },
        },
        scheduledFor,
      );
  account.newApplications.push({
    id,
    environmentId: grant.environmentId,
    grantId: grant.id,
    subscriptionId: subscription.id,
    status: isSkipped ? 'skipped' : 'applied',
    reason,
    credits: grant.credits,
    scheduledFor,
    periodEnd,
    walletTransactionId: entry?.id,
    createdAt: account.now,
  });
}
