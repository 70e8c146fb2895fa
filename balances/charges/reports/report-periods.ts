import type { TimeRange } from '../../../core/clock.js';
import { invalidField } from '../../../core/errors.js';
import type { Yielding } from '../../../core/yielding.js';
import { type Period, periodsIn } from '../../../rater/periods/periods.js';
import { ratingsPerPeriod, weightOfLine } from '../../../subscriptions/model/charge-count.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';

const MOST_PERIODS = 1000;
/** What a report holds in memory at once. */
const MOST_CHARGES = 50_000;
/** One that is shown, with its price and its explanation, takes several times as much. */
export const MOST_SHOWN_CHARGES = 20_000;

/** What a report rates of one subscription. */
export interface ReportedPeriods {
  readonly requests: readonly { readonly subscription: Subscription; readonly period: Period }[];
  /** As charge-count.ts counts them. */
  readonly charges: number;
}

/** The billing periods that a report's range touches. `leastWeight` is that of proposed prices. */
export function* reportPeriods(
  subscription: Subscription,
  range: TimeRange,
  leastWeight = 1,
): Yielding<ReportedPeriods> {
  const requests: ReportedPeriods['requests'][number][] = [];
  for (const period of periodsIn(subscription, range)) {
    if (requests.push({ subscription, period }) > MOST_PERIODS) {
      throw invalidField('end_time', `makes a range of more than ${MOST_PERIODS} billing periods`);
    }
    yield;
  }
  const perPeriod = subscription.lines
    .filter(({ type }) => type === 'USAGE')
    .reduce((sum, line) => sum + Math.max(leastWeight, weightOfLine(line)), 0);
  const ratings = ratingsPerPeriod(subscription, range.end);
  const charges = requests.length * Math.max(1, perPeriod * ratings);
  // One period can always be asked for, or some subscriptions could not be read at all.
  if (requests.length > 1) assertFewCharges(charges);
  return { requests, charges };
}

export function assertFewCharges(charges: number, most: number = MOST_CHARGES): void {
  if (charges <= most) return;
  throw invalidField('end_time', `makes a range of more than ${most} usage charges`);
}
