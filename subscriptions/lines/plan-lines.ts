import type { PlanOffer } from '../../catalog/catalog.js';
import type { Price } from '../../catalog/prices/price.js';
import { intervalOfPrice } from '../../catalog/prices/terms.js';
import { timesWithin } from '../../core/calendar/recurrence.js';
import type { TimeRange } from '../../core/clock.js';
import { groupBy } from '../../core/group-by.js';
import { termLength } from '../../rater/periods/periods.js';
import type { Term } from '../../rater/ratable.js';
import type { Subscription, SubscriptionLine } from '../model/subscription.js';
import { asInterval, haveSameLength } from '../model/terms.js';
import { type Drafting, lineOfVersions } from './new-line.js';

/** A line for each of the plan's prices that the subscription takes and that applies in `bounds`. */
export function linesOfPlan(
  drafting: Drafting,
  subscription: Subscription,
  { plan, prices }: PlanOffer,
  bounds: TimeRange,
): SubscriptionLine[] {
  const offered = prices.filter(
    ({ currency, endDate }) =>
      currency === subscription.currency && (endDate === undefined || endDate > bounds.start),
  );
  // A plan with a billing term is one offer. Any other may hold one for each billing period.
  const taken = plan.billingTerm ? offered : pricesForTerm(offered, subscription.billingTerm);
  return [...groupBy(taken, ({ seriesId }) => seriesId).values()].flatMap(
    (versions) => lineOfVersions(drafting, subscription, versions, bounds, plan) ?? [],
  );
}

/** The fixed prices and those of each meter are chosen apart. */
function pricesForTerm(prices: readonly Price[], term: Term): Price[] {
  const isExact = (price: Price): boolean => haveSameLength(intervalOfPrice(price) ?? term, term);
  const fitsInto = (price: Price): boolean =>
    price.billingPeriod === asInterval(term).period &&
    timesWithin(termLength(intervalOfPrice(price) ?? term), termLength(term)) !== undefined;
  const recurring = prices.filter(({ billingPeriod }) => billingPeriod !== 'ONETIME');
  const chosen = new Set<Price>();
  for (const [meterId, rivals] of groupBy(recurring, (price) => price.meterId)) {
    const [first] = rivals;
    // Usage is never left unpriced because its price names another period.
    const isFallback = ({ billingPeriod, billingPeriodCount }: Price): boolean =>
      meterId !== undefined &&
      billingPeriod === first?.billingPeriod &&
      billingPeriodCount === first.billingPeriodCount;
    const test = [isExact, fitsInto].find((each) => rivals.some(each)) ?? isFallback;
    for (const price of rivals.filter(test)) chosen.add(price);
  }
  return prices.filter((price) => price.billingPeriod === 'ONETIME' || chosen.has(price));
}
