import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import type { Yielding } from '../../core/yielding.js';
import { fixedChargesDue, nextFixedChargeAt } from '../../rater/fixed/fixed-charges.js';
import { type Period, periodsIn } from '../../rater/periods/periods.js';
import { lineParts } from '../../rater/usage/line-parts.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import type { DocumentLine } from '../documents/line.js';
import type { BillingState } from './billing-state.js';

/** Keeps one transaction short when a subscription is far behind. The next pass goes on. */
export const MOST_PERIODS_PER_PASS = 60;

/** Which of a subscription's charges one pass works out and compares with what was billed. */
export interface Scope {
  readonly subscription: Subscription;
  /** When the last of them falls due. */
  readonly through: Instant;
  /** Fixed charges that fall due from here on. */
  readonly fixedFrom: Instant;
  /** The usage of periods that start from here on. Infinite when no usage is read. */
  readonly usageFrom: Instant;
  /** The periods to rate. */
  readonly periods: readonly Period[];
  /** Periods that close in this pass, and have nothing to rate. */
  readonly idlePeriods: readonly Period[];
}

export interface Horizon {
  readonly now: Instant;
  /** How long a period with usage stays open after its end. Infinite: no usage is read. */
  readonly graceMs: number;
}

export function* scopeOf(
  subscription: Subscription,
  state: BillingState,
  drafted: readonly DocumentLine[],
  horizon: Horizon,
): Yielding<Scope> {
  const { billedThrough } = state;
  const { closing, limit } = closingPeriods(subscription, billedThrough, horizon);
  const fixed = yield* fixedChargesDue(subscription, { start: billedThrough + 1, end: limit + 1 });
  const through = Math.max(
    billedThrough,
    closing.at(-1)?.end ?? -FOREVER,
    fixed.at(-1)?.dueAt ?? -FOREVER,
  );
  let fixedFrom = state.reviewFixed ? -FOREVER : billedThrough + 1;
  // A period that an early ending cut short ends just where the change takes effect.
  let reviewFrom = state.reviewUsageFrom - 1;
  for (const { source, role } of drafted) {
    if (source === undefined || role === 'carry') continue;
    if (source.usagePeriod !== undefined)
      reviewFrom = Math.min(reviewFrom, source.usagePeriod.start);
    else fixedFrom = role === 'charge' ? Math.min(fixedFrom, source.dueAt) : -FOREVER;
  }
  const idlePeriods = closing.filter((period) => !isRated(subscription, period));
  const scope = { subscription, through, fixedFrom, idlePeriods };
  if (horizon.graceMs === FOREVER) return { ...scope, usageFrom: FOREVER, periods: [] };
  const start = Math.min(reviewFrom, closing[0]?.start ?? FOREVER);
  const periods = [...periodsIn(subscription, { start, end: through })].filter(
    ({ end }) => end <= through,
  );
  return {
    ...scope,
    usageFrom: Math.min(start, periods[0]?.start ?? FOREVER),
    periods: periods.filter((period) => isRated(subscription, period)),
  };
}

export function isInScope(
  { subscription, fixedFrom, usageFrom }: Scope,
  line: DocumentLine,
): boolean {
  const { source } = line;
  if (source?.subscriptionId !== subscription.id || line.role === 'carry') return false;
  return source.usagePeriod ? source.usagePeriod.start >= usageFrom : source.dueAt >= fixedFrom;
}

/** When there is next something to bill after `through`. Infinite if there never is. */
export function nextBillingAt(
  subscription: Subscription,
  through: Instant,
  graceMs: number,
): Instant {
  const fixedAt = nextFixedChargeAt(subscription, through + 1) ?? FOREVER;
  const [period] = periodsIn(subscription, { start: through, end: FOREVER });
  if (period === undefined || fixedAt < period.end) return fixedAt;
  return period.end + (isRated(subscription, period) ? graceMs : 0);
}

/** Nothing that falls due from the end of a period that is still open can be billed yet. */
function closingPeriods(
  subscription: Subscription,
  billedThrough: Instant,
  { now, graceMs }: Horizon,
): { closing: Period[]; limit: Instant } {
  const closing: Period[] = [];
  for (const period of periodsIn(subscription, { start: billedThrough, end: now })) {
    const closesAt = period.end + (isRated(subscription, period) ? graceMs : 0);
    if (closesAt > now || closing.length === MOST_PERIODS_PER_PASS) {
      return { closing, limit: Math.min(now, period.end - 1) };
    }
    closing.push(period);
  }
  return { closing, limit: now };
}

function isRated(subscription: Subscription, period: Period): boolean {
  return subscription.commitment !== undefined || lineParts(subscription, period).length > 0;
}
