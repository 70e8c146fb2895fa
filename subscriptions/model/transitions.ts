import type { Instant } from '../../core/clock.js';
import type { SubscriptionEventKind } from '../hooks.js';
import { type Subscription, type SubscriptionStatus, statusAt } from './subscription.js';

/** When time alone next changes the subscription's status, or whether it is in force. */
export function nextTransitionAt(subscription: Subscription): Instant | undefined {
  const { announced } = subscription;
  if (announced === undefined || ['draft', 'cancelled'].includes(announced.status))
    return undefined;
  return moments(subscription).find((moment) => moment > announced.at);
}

/** What has come about since the last announcement, in order, even if it is over again by now. */
export function transitionsUntil(
  subscription: Subscription,
  now: Instant,
): SubscriptionEventKind[] {
  let { status, at } = subscription.announced ?? { status: 'draft', at: now };
  const kinds: SubscriptionEventKind[] = [];
  for (const moment of [...moments(subscription).filter((each) => each > at && each < now), now]) {
    const next = statusAt(subscription, moment);
    if (next !== status) kinds.push(...kindsBetween(status, next));
    status = next;
  }
  return kinds;
}

function kindsBetween(from: SubscriptionStatus, to: SubscriptionStatus): SubscriptionEventKind[] {
  const kinds: SubscriptionEventKind[] = [];
  if (from === 'draft' || (from === 'incomplete' && to !== 'cancelled')) kinds.push('activated');
  if (to === 'cancelled') kinds.push('ended');
  else if (to === 'paused') kinds.push('paused');
  else if (from === 'paused') kinds.push('resumed');
  return kinds.length > 0 ? kinds : ['updated'];
}

function moments({ start, end, trial, pauses }: Subscription): Instant[] {
  return [start, end, trial?.start, trial?.end, ...pauses.flatMap((each) => [each.start, each.end])]
    .filter((moment) => moment !== undefined)
    .sort((one, other) => one - other);
}
