import { FOREVER } from '../../core/calendar/ranges.js';
import { fromWallTime, toWallTime } from '../../core/calendar/zone.js';
import type { Instant } from '../../core/clock.js';
import { ApiError, invalidField } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { runYielding } from '../../core/yielding.js';
import { fixedChargesDue, netOf } from '../../rater/fixed/fixed-charges.js';
import { startingAt } from '../../rater/ratable.js';
import { findHeaderProblems, refuseAny } from '../model/rules.js';
import {
  type Cancellation,
  hasEnded,
  type Subscription,
  type SubscriptionStatus,
  statusAt,
} from '../model/subscription.js';
import { defaultAnchor } from '../model/terms.js';

export const LIVE: readonly SubscriptionStatus[] = ['incomplete', 'trialing', 'active', 'paused'];
export const OPEN: readonly SubscriptionStatus[] = ['draft', ...LIVE];

/** `action` completes "cannot be", as in `paused`. */
export function requireStatus(
  subscription: Subscription,
  now: Instant,
  allowed: readonly SubscriptionStatus[],
  action: string,
): void {
  const status = statusAt(subscription, now);
  if (allowed.includes(status)) return;
  const state = status === 'cancelled' ? 'has ended' : `is ${status}`;
  throw new ApiError('invalid_operation', `${subscription.id} ${state}, so it cannot be ${action}`);
}

export function requireVersion(
  { id, version }: { readonly id: string; readonly version: number },
  expected: number | null | undefined,
): void {
  if (expected === undefined || expected === null || expected === version) return;
  const message = `${id} is at version ${version}, not ${expected}: read it again before editing`;
  throw new ApiError('version_conflict', message, { details: { version } });
}

/** With `default_incomplete`, one that owes something at its start waits for the payment. */
export async function activated(draft: Subscription): Promise<Subscription> {
  const opening = { start: -FOREVER, end: draft.start + 1 };
  const waits =
    draft.paymentBehavior === 'default_incomplete' &&
    (await runYielding(fixedChargesDue(draft, opening))).some((charge) => netOf(charge).gt(0));
  return { ...draft, stage: waits ? 'incomplete' : 'active' };
}

/** The instant moved by as much as the local clock moves between `from` and `to`. */
export function shiftedBy(instant: Instant, from: Instant, to: Instant, zone: string): Instant {
  const wall = (at: Instant): number => toWallTime(at, zone);
  return from === to ? instant : fromWallTime(wall(instant) + wall(to) - wall(from), zone);
}

/** A draft with another start. What started with it still does, and an opening trial keeps its length. */
export function restarted(draft: Subscription, start: Instant): Subscription {
  if (start === draft.start) return draft;
  const follows = (from: Instant): boolean => from === draft.start || from < start;
  const opening = draft.trial?.start === draft.start ? draft.trial : undefined;
  const moved: Subscription = {
    ...draft,
    start,
    trial: opening
      ? { start, end: shiftedBy(opening.end, opening.start, start, draft.timeZone) }
      : draft.trial,
    lines: draft.lines
      .filter((line) => !hasEnded(line, start))
      .map((line) => {
        if (!follows(line.steps[0].start)) return line;
        const anchor = line.anchor === draft.start ? undefined : line.anchor;
        return { ...startingAt(line, start), anchor };
      }),
    phases: draft.phases
      .filter((phase) => !hasEnded(phase, start))
      .map((phase) => (follows(phase.start) ? { ...phase, start } : phase)),
  };
  refuseAny(findHeaderProblems(moved));
  return draft.anchor === defaultAnchor(draft) ? { ...moved, anchor: defaultAnchor(moved) } : moved;
}

/** The end that the subscription has apart from any cancellation. */
export function plannedEnd({ cancellation, end }: Subscription): Instant | undefined {
  return cancellation === undefined ? end : cancellation.originalEnd;
}

/** `path` names the field that gave the date. */
export function cancelled(
  subscription: Subscription,
  at: Instant,
  cancellation: Omit<Cancellation, 'originalEnd'>,
  path: string,
): Subscription {
  const originalEnd = plannedEnd(subscription);
  if (originalEnd !== undefined && at > originalEnd) {
    throw invalidField(path, `must not be after the end, ${formatTimestamp(originalEnd)}`);
  }
  const end = Math.max(at, subscription.start);
  return { ...subscription, end, cancellation: { ...cancellation, originalEnd } };
}

export function uncancelled(subscription: Subscription): Subscription {
  return { ...subscription, end: plannedEnd(subscription), cancellation: undefined };
}
