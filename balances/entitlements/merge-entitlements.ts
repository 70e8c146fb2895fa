import type { Entitlement } from '../../catalog/entitlements/entitlement.js';
import type { Feature } from '../../catalog/features/feature.js';
import type { CatalogSnapshot } from '../../catalog/snapshot.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { type Decimal, sumDecimals } from '../../core/decimal.js';
import { groupBy } from '../../core/group-by.js';
import type { MeterRule } from '../../core/meter-rule.js';
import { entitlementsAt } from '../../rater/allowances/allowance.js';
import { resetWindowAt } from '../../rater/allowances/reset-windows.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import type { EntitlementSource, FeatureAccess, MeteredLimit } from './entitlements.js';

type Sources = FeatureAccess['sources'];

/** What the subscriptions, given oldest first, add up to at an instant. */
export function mergeEntitlements(
  { features, meters }: Pick<CatalogSnapshot, 'features' | 'meters'>,
  subscriptions: readonly Subscription[],
  bySubscription: ReadonlyMap<string, readonly Entitlement[]>,
  now: Instant,
): FeatureAccess[] {
  const byFeature = new Map<Feature, [EntitlementSource, ...EntitlementSource[]]>();
  for (const subscription of subscriptions) {
    for (const entitlement of entitlementsAt(bySubscription.get(subscription.id) ?? [], now)) {
      const feature = features.get(entitlement.featureId);
      if (feature === undefined || !entitlement.isEnabled) continue;
      const source = { subscription, entitlement };
      const earlier = byFeature.get(feature);
      if (earlier === undefined) byFeature.set(feature, [source]);
      else earlier.push(source);
    }
  }
  return [...byFeature].map(([feature, sources]) => {
    const rule = meters.get(feature.meterId ?? '')?.rule;
    return { feature, sources, metering: rule && mergeLimits(rule, sources, now) };
  });
}

/** The first instant after `now` at which a subscription, a pause or an entitlement starts or ends. */
export function nextDatedChange(
  subscriptions: readonly Subscription[],
  bySubscription: ReadonlyMap<string, readonly Entitlement[]>,
  now: Instant,
): Instant {
  let next = FOREVER;
  const consider = (instant: Instant | undefined): void => {
    if (instant !== undefined && instant > now && instant < next) next = instant;
  };
  for (const subscription of subscriptions) {
    for (const { start, end } of [subscription, ...subscription.pauses]) {
      consider(start);
      consider(end);
    }
    for (const { startDate, endDate } of bySubscription.get(subscription.id) ?? []) {
      consider(startDate);
      consider(endDate);
    }
  }
  return next;
}

function mergeLimits(rule: MeterRule, sources: Sources, now: Instant): MeteredLimit {
  const limits = sources.map(({ entitlement }) => entitlement.usageLimit);
  const leader = withCommonestReset(sources);
  const resetPeriod = resetPeriodOf(leader);
  const period = resetWindowAt(leader.subscription, leader.entitlement.usageResetPeriod, now);
  const resets = resetPeriod !== 'NEVER' && rule.resetUsage !== 'NEVER' && period.end < FOREVER;
  return {
    rule,
    limit: limits.includes(undefined) ? undefined : sumDecimals(limits as Decimal[]),
    isSoftLimit: sources.some(({ entitlement }) => entitlement.isSoftLimit),
    resetPeriod,
    period,
    nextResetAt: resets ? period.end : undefined,
  };
}

/** Among equals the oldest subscription leads, so that buying another never resets usage. */
function withCommonestReset(sources: Sources): EntitlementSource {
  const alike = groupBy(sources, resetPeriodOf);
  const countLike = (source: EntitlementSource): number =>
    alike.get(resetPeriodOf(source))?.length ?? 0;
  return sources.reduce((best, source) => (countLike(source) > countLike(best) ? source : best));
}

function resetPeriodOf({
  entitlement,
  subscription: { billingTerm },
}: EntitlementSource): MeteredLimit['resetPeriod'] {
  return entitlement.usageResetPeriod ?? ('period' in billingTerm ? billingTerm.period : undefined);
}
