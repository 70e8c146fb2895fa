import { intersectRanges } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { ApiError, invalidField } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { appliesAt, rangeOf } from '../../rater/ratable.js';
import { MOST_ENTRIES } from '../http/line-schemas.js';
import { hasEnded, type Pause, type Subscription } from '../model/subscription.js';
import { plannedEnd, shiftedBy } from './life-cycle.js';

/** The pause that is running, or else the next one. */
export function pendingPause({ pauses }: Subscription, now: Instant): Pause | undefined {
  return pauses.find((pause) => !hasEnded(pause, now));
}

/** Adds a pause, or replaces the one with its id. `paths` name the fields that gave its dates. */
export function withPause(
  given: Subscription,
  pause: Pause,
  paths: { readonly start: string; readonly end: string },
): Subscription {
  const subscription = withoutPause(given, pause.id);
  if (!appliesAt(subscription, pause.start)) {
    throw invalidField(paths.start, "must be within the subscription's dates");
  }
  if (pause.end !== undefined && pause.end <= pause.start) {
    throw invalidField(paths.end, 'must be after the pause starts');
  }
  const rival = subscription.pauses.find((each) => intersectRanges(rangeOf(each), rangeOf(pause)));
  if (rival !== undefined) {
    throw invalidField(paths.start, `overlaps the pause from ${formatTimestamp(rival.start)}`);
  }
  if (subscription.pauses.length >= MOST_ENTRIES) {
    throw new ApiError('invalid_operation', `A subscription has at most ${MOST_ENTRIES} pauses`);
  }
  return inserted(subscription, pause);
}

/** Ends the pending pause at the instant. One that has not begun by then is dropped. */
export function resumed(subscription: Subscription, pause: Pause, at: Instant): Subscription {
  const rest = withoutPause(subscription, pause.id);
  return at < pause.start ? rest : inserted(rest, { ...pause, end: at });
}

export function requirePendingPause(subscription: Subscription, now: Instant): Pause {
  const pause = pendingPause(subscription, now);
  if (pause !== undefined) return pause;
  throw new ApiError('invalid_operation', `${subscription.id} is not paused, nor about to be`);
}

/** The end that the subscription would have if it had never been paused. */
export function endWithoutPauses(subscription: Subscription): Instant | undefined {
  const ids = subscription.pauses.map(({ id }) => id);
  return plannedEnd(ids.reduceRight(withoutPause, subscription));
}

/** Sets the end that holds apart from a cancellation, or that a pause has set aside. */
export function withPlannedEnd(subscription: Subscription, end: Instant | undefined): Subscription {
  const { pauses, cancellation } = subscription;
  if (pauses.some(setsEndAside)) {
    const held = pauses.map((pause) => (setsEndAside(pause) ? { ...pause, heldEnd: end } : pause));
    return { ...subscription, pauses: held };
  }
  if (cancellation === undefined) return { ...subscription, end };
  const earliest = Math.min(
    subscription.end ?? subscription.start,
    end ?? Number.POSITIVE_INFINITY,
  );
  return { ...subscription, end: earliest, cancellation: { ...cancellation, originalEnd: end } };
}

function setAsideOrPlannedEnd(subscription: Subscription): Instant | undefined {
  return subscription.pauses.find(setsEndAside)?.heldEnd ?? plannedEnd(subscription);
}

function setsEndAside({ policy, end }: Pause): boolean {
  return policy === 'extend' && end === undefined;
}

function inserted(subscription: Subscription, given: Pause): Subscription {
  const end = setAsideOrPlannedEnd(subscription);
  const pause = { ...given, heldEnd: setsEndAside(given) ? end : undefined };
  const moved =
    pause.policy === 'extend' && end !== undefined
      ? withPlannedEnd(
          subscription,
          pause.end === undefined
            ? undefined
            : shiftedBy(end, pause.start, pause.end, subscription.timeZone),
        )
      : subscription;
  return {
    ...moved,
    pauses: [...moved.pauses, pause].sort((one, other) => one.start - other.start),
  };
}

function withoutPause(subscription: Subscription, id: string): Subscription {
  const pause = subscription.pauses.find((each) => each.id === id);
  if (pause === undefined) return subscription;
  const end = setAsideOrPlannedEnd(subscription);
  const rest = { ...subscription, pauses: subscription.pauses.filter((each) => each !== pause) };
  if (pause.policy !== 'extend' || end === undefined) return rest;
  return withPlannedEnd(rest, shiftedBy(end, pause.end ?? pause.start, pause.start, rest.timeZone));
}
