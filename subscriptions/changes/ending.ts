import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { type Edit, LOCK, type SubscriptionStore } from '../model/store.js';
import { type Cancellation, hasEnded, type Subscription } from '../model/subscription.js';
import { cancelled, uncancelled } from './life-cycle.js';

/** Ends a locked subscription at `at`, and its children with it. `path` is the date's field. */
export async function endSubscription(
  store: SubscriptionStore,
  transaction: Transaction,
  before: Subscription,
  at: Instant,
  cancellation: Omit<Cancellation, 'originalEnd'>,
  path: string,
): Promise<Subscription> {
  const end = (each: Subscription): Edit => ({
    before: each,
    after: cancelled(each, at, cancellation, path),
    action: 'cancelled',
    affectsFrom: Math.min(at, each.end ?? at),
  });
  const own = end(before);
  const children = await lockChildren(store, transaction, before);
  const outliving = children.filter((child) => (child.end ?? FOREVER) > at);
  const [saved = own.after] = await store.saveAll(transaction, [
    own,
    ...(await dropSuccessor(store, transaction, before, cancellation.requestedAt)),
    ...outliving.map(end),
  ]);
  return saved;
}

/** Takes back a cancellation or a change of plan that has not yet come about. */
export async function withdrawEnding(
  store: SubscriptionStore,
  transaction: Transaction,
  before: Subscription,
  now: Instant,
): Promise<Subscription> {
  const { cancellation } = before;
  if (cancellation === undefined || hasEnded(before, now)) {
    throw new ApiError('invalid_operation', `${before.id} has no ending that is still to come`);
  }
  const restore = (each: Subscription): Edit => ({
    before: each,
    after: uncancelled(each),
    action: 'cancellation_withdrawn',
    affectsFrom: each.end,
  });
  const children = await lockChildren(store, transaction, before);
  const endedWithIt = children.filter(
    (child) =>
      child.end === before.end && child.cancellation?.requestedAt === cancellation.requestedAt,
  );
  // The successor goes first, as it holds the lookup key.
  await store.saveAll(transaction, await dropSuccessor(store, transaction, before, now));
  const [saved = before] = await store.saveAll(transaction, [before, ...endedWithIt].map(restore));
  return saved;
}

/** The children of the subscription, and of those that it has taken over from by changes of plan. */
function lockChildren(
  store: SubscriptionStore,
  transaction: Transaction,
  { id }: Subscription,
): Promise<Subscription[]> {
  const children = where`stage <> 'draft' AND parent_subscription_id IN (
    WITH RECURSIVE line (id) AS (
      SELECT ${id}::text
      UNION SELECT later.previous_subscription_id FROM line JOIN subscriptions later USING (id)
    ) SELECT id FROM line)`;
  return store.select(transaction, [children], LOCK);
}

/** A subscription that was to take over at a later change of plan now never starts. */
async function dropSuccessor(
  store: SubscriptionStore,
  transaction: Transaction,
  { environmentId, cancellation }: Subscription,
  now: Instant,
): Promise<Edit[]> {
  if (cancellation?.successorId === undefined) return [];
  const before = await store.lockOne(transaction, environmentId, cancellation.successorId);
  const terms = { requestedAt: now, type: 'immediate', isProrated: true } as const;
  const after = cancelled(before, before.start, terms, '');
  return [{ before, after, action: 'cancelled', affectsFrom: before.start }];
}
