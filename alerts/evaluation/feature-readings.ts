import type { FeatureUsage, Metering } from '../../balances/entitlements/entitlements.js';
import { activeAlertLevels, type Feature } from '../../catalog/features/feature.js';
import { formatOptionalTimestamp } from '../../platform/http/fields.js';
import { type Announcement, isWorse, type Reading, stateOf } from './alert.js';
import type { Headroom } from './headroom.js';

/** A threshold is told before the exhaustion that the same usage causes. */
export function readFeature({ feature, metering }: FeatureUsage, headroom: Headroom): Reading[] {
  if (metering === undefined) return [];
  const { rule, usage, limit, exhausted } = metering;
  if (limit !== undefined && !exhausted) headroom.allowUpTo(rule, usage, limit);
  return [...readThresholds(feature, metering, headroom), readExhaustion(feature, metering)];
}

function readThresholds(feature: Feature, metering: Metering, headroom: Headroom): Reading[] {
  const { rule, usage, limit } = metering;
  const levels = activeAlertLevels(feature, 'above');
  if (levels.length === 0) return [];
  let reached: (typeof levels)[number] | undefined;
  // No usage is a percentage of nothing, or of no limit.
  if (limit?.gt(0)) {
    for (const level of levels) {
      const threshold = limit.times(level.threshold).times('0.01');
      if (usage.gte(threshold)) reached = level;
      else headroom.allowUpTo(rule, usage, threshold);
    }
  }
  const state = stateOf(reached?.severity);
  const announce: Reading['announce'] = (previous) => {
    const eventType = `feature.usage.${isWorse(state, previous) ? 'threshold' : 'recovered'}`;
    return {
      eventType,
      payload: {
        type: eventType,
        severity: reached?.severity,
        state,
        previous_state: previous,
        threshold_percentage: reached && Number(reached.threshold),
        ...usageFields(feature, metering),
      },
    };
  };
  return [
    { type: 'feature_usage_threshold', featureId: feature.id, state, value: usage, announce },
  ];
}

function readExhaustion(feature: Feature, metering: Metering): Reading {
  return {
    type: 'entitlement_exhausted',
    featureId: feature.id,
    state: metering.exhausted ? 'in_alarm' : 'ok',
    value: metering.usage,
    announce: () => ({
      eventType: metering.exhausted ? 'entitlement.exhausted' : 'entitlement.recovered',
      payload: usageFields(feature, metering),
    }),
  };
}

function usageFields(feature: Feature, metering: Metering): Announcement['payload'] {
  const { usage, limit } = metering;
  return {
    feature_id: feature.id,
    feature_lookup_key: feature.lookupKey,
    current_usage: usage.toNumber(),
    current_usage_decimal: String(usage),
    limit: limit?.toNumber() ?? null,
    limit_decimal: limit?.toString() ?? null,
    is_soft_limit: metering.isSoftLimit,
    next_usage_reset_at: formatOptionalTimestamp(metering.nextResetAt) ?? null,
  };
}
