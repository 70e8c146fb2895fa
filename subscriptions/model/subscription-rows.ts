import type { Instant } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { formatOptionalTimestamp } from '../../platform/http/fields.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { Table } from '../../platform/postgres/table.js';
import { toDocument } from './stored-subscription.js';
import { payerOf, type Subscription } from './subscription.js';
import { asInterval } from './terms.js';
import { nextTransitionAt } from './transitions.js';

/** Only `document` is ever read back. Every other column is a copy, for queries to filter by. */
const table = new Table<object, Subscription>(
  'subscriptions',
  {},
  {
    computed: {
      id: ({ id }) => id,
      environment_id: ({ environmentId }) => environmentId,
      customer_id: ({ customerId }) => customerId,
      payer_customer_id: payerOf,
      business_entity_id: ({ businessEntityId }) => businessEntityId,
      plan_id: ({ planId }) => planId,
      parent_subscription_id: ({ parentSubscriptionId }) => parentSubscriptionId,
      previous_subscription_id: ({ previousSubscriptionId }) => previousSubscriptionId,
      lookup_key: ({ lookupKey }) => lookupKey,
      name: ({ contract }) => contract.name,
      stage: ({ stage }) => stage,
      currency: ({ currency }) => currency,
      billing_period: ({ billingTerm }) => asInterval(billingTerm).period,
      start_date: ({ start }) => formatTimestamp(start),
      end_date: ({ end }) => formatOptionalTimestamp(end),
      trial_start: ({ trial }) => formatOptionalTimestamp(trial?.start),
      trial_end: ({ trial }) => formatOptionalTimestamp(trial?.end),
      paused: ({ pauses }) =>
        `{${pauses.map(({ start, end }) => `[${formatTimestamp(start)},${formatOptionalTimestamp(end) ?? ''})`)}}`,
      cancelled_at: ({ cancellation }) => formatOptionalTimestamp(cancellation?.requestedAt),
      line_ids: ({ lines }) => lines.map(({ id }) => id),
      price_ids: ({ lines }) => [
        ...new Set(lines.flatMap(({ steps }) => steps.map(({ price }) => price.id))),
      ],
      next_transition_at: (subscription) => formatOptionalTimestamp(nextTransitionAt(subscription)),
      metadata: ({ metadata }) => metadata,
      version: ({ version }) => version,
      created_at: ({ createdAt }) => formatTimestamp(createdAt),
      updated_at: ({ updatedAt }) => formatTimestamp(updatedAt),
      document: toDocument,
    },
    hasLargeRows: true,
  },
);

/** Writes in the order given. Lock those that exist before reading what they are made from. */
export async function writeRows(
  transaction: Transaction,
  subscriptions: readonly Subscription[],
): Promise<void> {
  try {
    await table.put(transaction, subscriptions);
  } catch (error) {
    if ((error as { constraint?: string }).constraint !== 'subscriptions_lookup_key') throw error;
    throw new ApiError('already_exists', 'The lookup_key belongs to another subscription', {
      problems: [{ path: 'lookup_key', message: 'is taken' }],
    });
  }
}

/** Copies rows that have just been written into the history. */
export async function writeRevisions(
  transaction: Transaction,
  revisions: readonly { id: string; action: string; affectsFrom: Instant | undefined }[],
): Promise<void> {
  await transaction.query(
    `INSERT INTO subscription_revisions
       (subscription_id, version, action, effective_from, created_at, document)
     SELECT id, version, action, effective_from, updated_at, document
     FROM unnest($1::text[], $2::text[], $3::timestamptz[]) given (id, action, effective_from)
     JOIN subscriptions USING (id)`,
    [
      revisions.map(({ id }) => id),
      revisions.map(({ action }) => action),
      revisions.map(({ affectsFrom }) => formatOptionalTimestamp(affectsFrom) ?? null),
    ],
  );
}

/** The table with `subscription_status` as `statusAt` gives it, for searches. */
export function withStatusAt(now: Instant): string {
  const at = `'${formatTimestamp(now)}'::timestamptz`;
  return `(SELECT *, CASE
      WHEN stage = 'draft' THEN 'draft'
      WHEN end_date <= greatest(${at}, start_date) THEN 'cancelled'
      WHEN stage = 'incomplete' THEN 'incomplete'
      WHEN paused @> ${at} THEN 'paused'
      WHEN trial_start <= greatest(${at}, start_date) AND trial_end > ${at} THEN 'trialing'
      ELSE 'active' END subscription_status
    FROM subscriptions) subscriptions`;
}
