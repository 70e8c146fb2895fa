import type { z } from 'zod';
import { BILLING_PERIOD_SPELLINGS, BILLING_PERIODS } from '../../core/calendar/cycle.js';
import { choiceField, listField, nameField, timestampField } from '../../platform/http/fields.js';
import { type Condition, toDate, where } from '../../platform/postgres/conditions.js';
import { recordSearchSchema } from '../../platform/records/record.js';
import { type SearchRequest, search } from '../../platform/records/search.js';
import type { SubscriptionContext } from '../context.js';
import type { StoredSubscription } from './stored-subscription.js';
import { SUBSCRIPTION_STATUSES, type Subscription } from './subscription.js';
import { withStatusAt } from './subscription-rows.js';

export const subscriptionSearchSchema = recordSearchSchema.extend({
  subscription_ids: listField(nameField).optional(),
  customer_id: nameField.optional(),
  customer_ids: listField(nameField).optional(),
  external_customer_id: nameField.optional(),
  invoicing_customer_ids: listField(nameField).optional(),
  parent_subscription_ids: listField(nameField).optional(),
  plan_id: nameField.optional(),
  lookup_key: nameField.optional(),
  subscription_status: listField(choiceField(SUBSCRIPTION_STATUSES, { canceled: 'cancelled' }))
    .optional()
    .describe('Every status, unless given'),
  billing_period: listField(choiceField(BILLING_PERIODS, BILLING_PERIOD_SPELLINGS)).optional(),
  active_at: timestampField.optional(),
  trial_end_due_lte: timestampField.optional(),
});

const PRICES = ['prices WHERE id = ANY(page.price_ids)'];

const COLUMNS = {
  customer_id: 'text',
  payer_customer_id: 'text',
  business_entity_id: 'text',
  plan_id: 'text',
  parent_subscription_id: 'text',
  lookup_key: 'text',
  name: 'text',
  subscription_status: 'text',
  currency: 'text',
  billing_period: 'text',
  start_date: 'time',
  end_date: 'time',
  trial_end: 'time',
  cancelled_at: 'time',
  updated_at: 'time',
} as const;

export function subscriptionConditions(
  environmentId: string,
  request: Partial<z.output<typeof subscriptionSearchSchema>>,
): (Condition | undefined)[] {
  const activeAt = toDate(request.active_at);
  return [
    request.status === 'archived' ? where`false` : undefined,
    where`id = ANY(${request.subscription_ids})`,
    where`customer_id = ${request.customer_id}`,
    where`customer_id = ANY(${request.customer_ids})`,
    where`customer_id IN (SELECT id FROM customers WHERE environment_id = ${environmentId}
      AND external_id = ${request.external_customer_id} AND status = 'published')`,
    where`payer_customer_id = ANY(${request.invoicing_customer_ids})`,
    where`parent_subscription_id = ANY(${request.parent_subscription_ids})`,
    where`plan_id = ${request.plan_id}`,
    where`lookup_key = ${request.lookup_key}`,
    where`subscription_status = ANY(${request.subscription_status})`,
    where`billing_period = ANY(${request.billing_period})`,
    where`stage <> 'draft' AND tstzrange(start_date, end_date) @> ${activeAt}::timestamptz`,
    where`trial_end <= ${toDate(request.trial_end_due_lte)}`,
  ];
}

export async function searchSubscriptions(
  { platform: { database, clock }, store }: SubscriptionContext,
  environmentId: string,
  request: SearchRequest,
  conditions: readonly (Condition | undefined)[],
): Promise<{ found: Subscription[]; total: number }> {
  const source = {
    from: withStatusAt(clock.now()),
    columns: COLUMNS,
    hasMetadata: true,
    shownWith: PRICES,
  };
  const { rows, total } = await search<{ document: StoredSubscription }>(
    database,
    source,
    environmentId,
    request,
    conditions,
  );
  return { found: await store.fromRows(database, rows), total };
}
