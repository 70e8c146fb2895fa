import { FOREVER } from '../../core/calendar/ranges.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { SubscriptionEvent } from '../../subscriptions/hooks.js';
import { carryTaxes } from '../taxes/subscription-taxes.js';
import { requireBusinessEntity } from '../terms/business-entities.js';
import { changeTerms, loadTerms } from '../terms/invoice-terms.js';
import { billSubscriptions } from './bill-subscriptions.js';
import { lockStates } from './billing-state.js';
import type { BillingContext } from './context.js';

/** A change to more than this, such as a new price for a whole plan, is left to the billing run. */
const MOST_BILLED_AT_ONCE = 20;

/**
 * Bills what a change to subscriptions makes due, in the change's own transaction. It reads no
 * usage, so the change never waits for the pipeline: the billing run follows up on that.
 */
export async function followSubscriptions(
  context: BillingContext,
  transaction: Transaction,
  events: readonly SubscriptionEvent[],
): Promise<void> {
  for (const event of events) await takeInvoiceFields(context, transaction, event);
  const changed = events.filter(affectsBilling);
  if (changed.length === 0) return;
  const now = context.platform.clock.now();
  await transaction.query(
    `INSERT INTO billing_accounts AS state
       (subscription_id, environment_id, external_customer_id, review_usage_from, next_run_at)
     SELECT id, min(environment_id), min(external_id), min(since), $5
     FROM unnest($1::text[], $2::text[], $3::text[], $4::timestamptz[]) given (id, environment_id, external_id, since)
     GROUP BY id ORDER BY id
     ON CONFLICT (subscription_id) DO UPDATE SET review_fixed = true, next_run_at = $5,
       review_usage_from = least(state.review_usage_from,
         CASE WHEN excluded.review_usage_from <= state.billed_through THEN excluded.review_usage_from END)`,
    [
      changed.map(({ subscription }) => subscription.id),
      changed.map(({ subscription }) => subscription.environmentId),
      changed.map(({ subscription }) => subscription.externalCustomerId),
      changed.map(reviewFrom),
      new Date(now),
    ],
  );
  const ids = [...new Set(changed.map(({ subscription }) => subscription.id))];
  if (ids.length > MOST_BILLED_AT_ONCE) return;
  const states = await lockStates(transaction, ids);
  await billSubscriptions(context, transaction, states, { now, graceMs: FOREVER });
}

/** Nothing of a subscription that is only now going live has been billed. */
function reviewFrom({ subscription, before, affectsFrom }: SubscriptionEvent): Date | null {
  if (before === undefined || before.stage === 'draft' || affectsFrom === undefined) return null;
  return new Date(Math.max(affectsFrom, Math.min(subscription.start, before.start)));
}

function affectsBilling({ kind, subscription, before, affectsFrom }: SubscriptionEvent): boolean {
  if (subscription.stage === 'draft') return false;
  return kind === 'created' || before?.stage === 'draft' || affectsFrom !== undefined;
}

/** Checks a subscription's seller, and gives a successor the taxes and terms of the one before. */
async function takeInvoiceFields(
  { platform }: BillingContext,
  transaction: Transaction,
  { kind, subscription, before }: SubscriptionEvent,
): Promise<void> {
  const { id, environmentId, businessEntityId, previousSubscriptionId } = subscription;
  const now = platform.clock.now();
  const isNew = kind === 'created' || (before && before.businessEntityId !== businessEntityId);
  if (isNew) await requireBusinessEntity(transaction, environmentId, businessEntityId);
  if (kind !== 'created' || previousSubscriptionId === undefined) return;
  await carryTaxes(transaction, previousSubscriptionId, subscription, now);
  const terms = (await loadTerms(transaction, [previousSubscriptionId])).get(
    previousSubscriptionId,
  );
  if (terms !== undefined) await changeTerms(transaction, id, terms);
}
