import { type Period, periodsIn } from '../../../catalog/subscriptions/periods.js';
import type { Subscription } from '../../../catalog/subscriptions/subscription.js';
import type { TimeRange } from '../../../core/clock.js';
import { invalidField } from '../../../core/errors.js';

const MOST_PERIODS = 1000;

/** The billing periods that a report's range touches. */
export function reportPeriods(subscription: Subscription, range: TimeRange): Period[] {
  const periods: Period[] = [];
  for (const period of periodsIn(subscription, range)) {
    if (periods.push(period) > MOST_PERIODS) {
      throw invalidField('end_time', `makes a range of more than ${MOST_PERIODS} billing periods`);
    }
  }
  return periods;
}
