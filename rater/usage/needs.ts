import type { Instant, TimeRange } from '../../core/clock.js';
import type { MeterRule } from '../../core/meter-rule.js';
import type { UsageRequest } from '../../core/usage.js';
import type { RatableEntitlement } from '../allowances/allowance.js';
import { includedUsage } from '../allowances/included-usage.js';
import { currentPeriod, type Period } from '../periods/periods.js';
import type { RatableSubscription } from '../ratable.js';
import { lineParts } from './line-parts.js';
import { type PartNeeds, partNeeds } from './part-needs.js';
import { periodsToRate } from './rate-period.js';

export interface RatingRequest {
  readonly subscription: RatableSubscription;
  /** One whole billing period of the subscription, also while it runs. */
  readonly period: TimeRange;
  /** Instants at which the amount so far is wanted too, such as when a credit lot expires. */
  readonly checkpoints?: readonly Instant[];
  /** Prices the events of this time as if the period had no others. For reports, not for bills. */
  readonly only?: TimeRange;
}

export interface RatableMeter {
  readonly rule: MeterRule;
  /** The subscription's entitlements to it, of any date. */
  readonly entitlements: readonly RatableEntitlement[];
}

export interface RatingContext {
  /** By id, each meter that a line of the subscription names. */
  readonly meters: ReadonlyMap<string, RatableMeter>;
  readonly now: Instant;
  /** The usage may be rated under other prices too, so buckets cannot be pooled by tier. */
  readonly mayReprice: boolean;
}

export interface PeriodNeeds {
  readonly period: Period;
  readonly parts: readonly PartNeeds[];
}

export interface UsageNeeds {
  /** What to read. Parts name these by their index, and so the results must keep their order. */
  readonly reads: readonly UsageRequest[];
  readonly subscription: RatableSubscription;
  readonly now: Instant;
  readonly checkpoints: readonly Instant[];
  readonly own: PeriodNeeds;
  /** The periods before it that share a commitment with it, in order. */
  readonly earlier: readonly PeriodNeeds[];
}

/** The first step of rating: says which usage the request needs. `rateUsage` takes it once read. */
export function usageNeeds(request: RatingRequest, context: RatingContext): UsageNeeds {
  const { subscription, checkpoints = [], only } = request;
  const { meters, now, mayReprice } = context;
  const reads: UsageRequest[] = [];
  const needsOf = (period: Period, isOwn: boolean): PeriodNeeds => {
    const parts = lineParts(subscription, period).map((part, index, all) => {
      const meter = meters.get(part.meterId);
      if (meter === undefined) throw new Error(`Meter ${part.meterId} of a price does not exist`);
      const partContext = {
        subscription,
        period,
        checkpoints: isOwn ? checkpoints : [],
        only: isOwn ? only : undefined,
        rule: meter.rule,
        included: includedUsage(meter.entitlements, period),
        isFirstOfLine: all[index - 1]?.line !== part.line,
        poolsAt: mayReprice ? undefined : now,
      };
      return partNeeds(part, partContext, reads);
    });
    return { period, parts };
  };
  const period = periodOf(request);
  const earlier = periodsToRate(subscription, period)
    .slice(0, -1)
    .map((each) => needsOf(each, false));
  return { reads, subscription, now, checkpoints, earlier, own: needsOf(period, true) };
}

/** A caller may give only the dates, and commitments also need the period's place in the cycle. */
function periodOf({ subscription, period }: RatingRequest): Period {
  if ('whole' in period) return period as Period;
  return { ...currentPeriod(subscription, period.start), start: period.start, end: period.end };
}
