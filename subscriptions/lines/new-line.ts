import type { Catalog } from '../../catalog/catalog.js';
import type { Plan } from '../../catalog/plans/plan.js';
import { type Price, priceValidity } from '../../catalog/prices/price.js';
import { intervalOfPrice, readTerm } from '../../catalog/prices/terms.js';
import type { CatalogSnapshot } from '../../catalog/snapshot.js';
import { FOREVER, intersectRanges } from '../../core/calendar/ranges.js';
import { recurrenceAt, timesWithin } from '../../core/calendar/recurrence.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { Decimal, ONE, ZERO } from '../../core/decimal.js';
import { newId } from '../../core/ids.js';
import type { Weekday } from '../../core/soft-dates.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { billingStart, recurrenceOf, termLength } from '../../rater/periods/periods.js';
import type { Term } from '../../rater/ratable.js';
import type { LineStep, Subscription, SubscriptionLine } from '../model/subscription.js';
import { alignedWith, haveSameLength } from '../model/terms.js';

/** What making or editing a subscription needs. It may add prices that belong to it. */
export interface Drafting {
  readonly transaction: Transaction;
  readonly catalog: Catalog;
  readonly snapshot: CatalogSnapshot;
  readonly now: Instant;
  readonly weekStart?: Weekday;
}

/** A line that follows the versions of a price within `bounds`. Undefined if none applies there. */
export function lineOfVersions(
  { snapshot, weekStart }: Drafting,
  subscription: Subscription,
  versions: readonly Price[],
  bounds: TimeRange,
  plan?: Plan,
): SubscriptionLine | undefined {
  const inForce = versions
    .flatMap((price) => {
      const range = intersectRanges(priceValidity(price), bounds);
      return range === undefined ? [] : [{ ...range, price }];
    })
    .sort((one, other) => one.start - other.start);
  const [first, ...later] = inForce.map(
    ({ start, price }): LineStep => ({
      start,
      price,
      quantity: price.type === 'USAGE' ? ZERO : defaultQuantity(price),
      isEnabled: true,
    }),
  );
  if (first === undefined) return undefined;
  const { price } = first;
  const end = inForce.at(-1)?.end ?? FOREVER;
  const meterName = snapshot.meters.get(price.meterId ?? '')?.name;
  return {
    id: newId('subs_line'),
    displayName: price.displayName ?? meterName ?? plan?.name ?? price.lookupKey ?? 'Fixed fee',
    type: price.type,
    meterId: price.meterId,
    steps: [first, ...later],
    end: end < (subscription.end ?? FOREVER) ? end : undefined,
    isOneOff: price.type === 'FIXED' && price.billingPeriod === 'ONETIME',
    isOptional: false,
    cadence: price.invoiceCadence,
    ...termsOfPrice(subscription, first, undefined, weekStart),
    discounts: [],
    planId: plan?.id,
    metadata: {},
  };
}

/**
 * How a fixed price is charged and billed. One whose period does not fit into the subscription's,
 * as a yearly fee on a monthly subscription, is billed by its own period.
 */
export function termsOfPrice(
  subscription: Subscription,
  { price, start }: LineStep,
  billingTerm: Term | undefined,
  weekStart: Weekday | undefined,
): Pick<SubscriptionLine, 'billingTerm' | 'chargeTerm' | 'anchor'> {
  const interval = intervalOfPrice(price);
  if (price.type === 'USAGE' || interval === undefined) return {};
  const billed = billingTerm ?? subscription.billingTerm;
  const named = price.chargeTerm === undefined ? undefined : readTerm(price.chargeTerm, weekStart);
  if (billingTerm === undefined && !timesWithin(termLength(interval), termLength(billed))) {
    const paidFrom = Math.max(start, billingStart(subscription));
    const anchor = recurrenceAt(recurrenceOf(subscription), paidFrom).start;
    return { billingTerm: interval, chargeTerm: named, anchor };
  }
  const own = haveSameLength(interval, billed) ? undefined : alignedWith(interval, billed);
  return { billingTerm, chargeTerm: named ?? own };
}

function defaultQuantity({ minQuantity }: Price): Decimal {
  return Decimal.max(ONE, minQuantity ?? ONE);
}
