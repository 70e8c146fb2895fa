import type { Instant } from '../../../core/clock.js';
import { invalidField } from '../../../core/errors.js';
import { where } from '../../../platform/postgres/conditions.js';
import type { Sql } from '../../../platform/postgres/database.js';
import type { Write } from '../../../platform/records/record.js';
import { durationOf } from '../../../subscriptions/model/charge-count.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';
import { loadSchedules, type ScheduledGrant } from './apply-grants.js';
import type { CreditGrant } from './grant.js';
import { grantTable } from './grant-tables.js';

export const MOST_GRANTS = 100;
/** Over five years of days. Each becomes a lot, and all are given in one transaction. */
const MOST_PAST_DATES = 2000;

/** A one-time grant to a subscription is spent once it is given, so only those to come count. */
export function assertRoomForGrant(
  write: Write,
  { planId, subscriptionId, createdAt }: CreditGrant,
): Promise<void> {
  const owned =
    planId === undefined
      ? where`subscription_id = ${subscriptionId} AND id IN (SELECT credit_grant_id
          FROM credit_grant_schedules WHERE subscription_id = ${subscriptionId} AND next_at IS NOT NULL)`
      : where`plan_id = ${planId} AND (end_date <= ${new Date(createdAt)}) IS NOT TRUE`;
  const whose = planId === undefined ? 'A subscription' : 'A plan';
  return grantTable.assertRoom(write, owned, MOST_GRANTS, whose);
}

/** Call it once the subscription's grants are scheduled, and before they are applied. */
export async function assertFewPastDates(
  sql: Sql,
  subscription: Subscription,
  now: Instant,
): Promise<void> {
  const own = (await loadSchedules(sql, [subscription.customerId])).filter(
    ({ schedule }) => schedule.subscriptionId === subscription.id,
  );
  const dates = own.reduce((sum, each) => sum + countPastDates(each, subscription, now), 0);
  if (dates <= MOST_PAST_DATES) return;
  const message = `must not leave more than ${MOST_PAST_DATES} dates of credit grants in the past`;
  throw invalidField('start_date', message);
}

function countPastDates(
  { grant: { period, periodCount: count = 1, endDate }, schedule }: ScheduledGrant,
  { start, end }: Subscription,
  now: Instant,
): number {
  if (period === undefined) return 0;
  const elapsed =
    Math.min(now, endDate ?? now, end ?? now) - Math.max(start, schedule.nextAt ?? now);
  return Math.max(0, Math.ceil(elapsed / durationOf({ period, count })));
}
