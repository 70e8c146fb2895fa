import { z } from 'zod';
import type { Instant } from '../../../core/clock.js';
import { groupBy } from '../../../core/group-by.js';
import { newId } from '../../../core/ids.js';
import { readBody } from '../../../platform/http/request-input.js';
import { where } from '../../../platform/postgres/conditions.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import { newRecord } from '../../../platform/records/record.js';
import type { SubscriptionEvent } from '../../../subscriptions/hooks.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';
import { CUSTOMERS_PER_BATCH } from '../accounts/in-batches.js';
import { lockAccounts, type Owner, ownerRows } from '../accounts/open-accounts.js';
import { saveAccounts } from '../accounts/save-accounts.js';
import type { WalletsContext } from '../context.js';
import type { CreditGrant, GrantSchedule } from './grant.js';
import { assertFewPastDates, MOST_GRANTS } from './grant-bounds.js';
import { grantTerms, grantTermsSchema } from './grant-schemas.js';
import { grantTable, scheduleTable } from './grant-tables.js';

const inlineGrantsSchema = z.object({ credit_grants: z.array(grantTermsSchema).max(MOST_GRANTS) });

export function newSchedule(
  grant: CreditGrant,
  { id, environmentId, customerId }: Subscription,
  from: Instant,
): GrantSchedule {
  const nextAt = grant.startDate ?? from;
  return { grantId: grant.id, subscriptionId: id, environmentId, customerId, nextAt };
}

/** Saves whatever has fallen due for these customers. */
export async function applyGrants(
  context: WalletsContext,
  transaction: Transaction,
  owners: readonly Owner[],
): Promise<void> {
  if (owners.length === 0) return;
  const accounts = await lockAccounts(context, transaction, owners);
  await saveAccounts(context, transaction, accounts.values());
}

export function findDueGrants(
  { platform }: WalletsContext,
  afterCustomerId: string,
): Promise<Owner[]> {
  return ownerRows.query(
    platform.database,
    `SELECT DISTINCT customer_id, environment_id
     FROM credit_grant_schedules WHERE next_at <= $1 AND customer_id > $2 ORDER BY 1 LIMIT $3`,
    [new Date(platform.clock.now()), afterCustomerId, CUSTOMERS_PER_BATCH],
  );
}

/** Gives subscriptions their grants, in the transaction that creates or activates them. */
export async function followSubscriptions(
  context: WalletsContext,
  transaction: Transaction,
  events: readonly SubscriptionEvent[],
): Promise<void> {
  const now = context.platform.clock.now();
  const ofKind = (kind: SubscriptionEvent['kind']): Subscription[] =>
    events.filter((event) => event.kind === kind).map(({ subscription }) => subscription);
  for (const event of events) await renewGrants(transaction, event, now);
  await dropGrants(transaction, ofKind('deleted'));
  const activated = ofKind('activated');
  if (activated.length === 0) return;
  await schedulePlanGrants(context, transaction, activated);
  for (const { kind, subscription, before } of events) {
    // A payment is not refused for the time that it took.
    if (kind !== 'activated' || before?.stage === 'incomplete') continue;
    if (subscription.start < now) await assertFewPastDates(transaction, subscription, now);
  }
  const owners = await ownerRows.query(
    transaction,
    `SELECT DISTINCT customer_id, environment_id
     FROM credit_grant_schedules WHERE subscription_id = ANY($1) AND next_at <= $2`,
    [activated.map(({ id }) => id), new Date(now)],
  );
  await applyGrants(context, transaction, owners);
}

/** Stores the `credit_grants` of the request that made a subscription. */
export async function addInlineGrants(
  transaction: Transaction,
  subscription: Subscription,
  items: readonly unknown[],
  now: Instant,
): Promise<void> {
  const { credit_grants: requests } = await readBody(inlineGrantsSchema, { credit_grants: items });
  for (const request of requests) {
    const grant = await grantTable.insert(transaction, {
      ...newRecord(newId('cg'), subscription.environmentId, now),
      ...grantTerms(request),
      scope: 'SUBSCRIPTION',
      subscriptionId: subscription.id,
    });
    // From 0, so that it follows a draft's start wherever that is moved.
    await scheduleTable.insert(transaction, [newSchedule(grant, subscription, 0)]);
  }
}

/** A renewal goes on with its predecessor's own recurring grants. */
async function renewGrants(
  transaction: Transaction,
  { subscription, isRenewal }: SubscriptionEvent,
  now: Instant,
): Promise<void> {
  if (!isRenewal) return;
  const { environmentId, previousSubscriptionId, start } = subscription;
  const running = where`subscription_id = ${previousSubscriptionId} AND cadence = 'RECURRING'
    AND (end_date <= ${new Date(start)}) IS NOT TRUE`;
  for (const earlier of await grantTable.selectPublished(transaction, environmentId, running)) {
    const grant = await grantTable.insert(transaction, {
      ...earlier,
      ...newRecord(newId('cg'), environmentId, now),
      subscriptionId: subscription.id,
      startDate: undefined,
    });
    await scheduleTable.insert(transaction, [newSchedule(grant, subscription, 0)]);
  }
}

async function dropGrants(
  transaction: Transaction,
  drafts: readonly Subscription[],
): Promise<void> {
  if (drafts.length === 0) return;
  await transaction.query(
    `WITH dropped AS (DELETE FROM credit_grant_schedules WHERE subscription_id = ANY($1))
     UPDATE credit_grants SET status = 'archived' WHERE subscription_id = ANY($1)`,
    [drafts.map(({ id }) => id)],
  );
}

async function schedulePlanGrants(
  { subscriptions }: WalletsContext,
  transaction: Transaction,
  activated: readonly Subscription[],
): Promise<void> {
  const grants = await grantTable.rows.query(
    transaction,
    `SELECT * FROM credit_grants WHERE plan_id = ANY($1) AND status = 'published' ORDER BY id`,
    [activated.flatMap(({ planId }) => planId ?? [])],
  );
  if (grants.length === 0) return;
  const grantsByPlan = groupBy(grants, ({ environmentId, planId }) => `${environmentId}/${planId}`);
  const schedules: GrantSchedule[] = [];
  for (const [environmentId, group] of groupBy(activated, (each) => each.environmentId)) {
    const previousIds = group.flatMap(({ previousSubscriptionId }) => previousSubscriptionId ?? []);
    const previous = await subscriptions.byId(transaction, environmentId, previousIds);
    for (const subscription of group) {
      const { planId, previousSubscriptionId = '' } = subscription;
      const staysOnPlan = previous.get(previousSubscriptionId)?.planId === planId;
      for (const grant of grantsByPlan.get(`${environmentId}/${planId}`) ?? []) {
        // A renewal is no new sign-up.
        if (staysOnPlan && grant.cadence === 'ONETIME') continue;
        schedules.push(newSchedule(grant, subscription, subscription.start));
      }
    }
  }
  await scheduleTable.insert(transaction, schedules, 'ON CONFLICT DO NOTHING');
}
