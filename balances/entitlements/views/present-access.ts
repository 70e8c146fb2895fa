import { z } from 'zod';
import { featureResponse, presentFeature } from '../../../catalog/features/schemas.js';
import type { CatalogSnapshot } from '../../../catalog/snapshot.js';
import { decimalText } from '../../../platform/http/fields.js';
import { RESET_PERIODS } from '../../../rater/allowances/allowance.js';
import type { EntitlementSource, FeatureAccess } from '../entitlements.js';

const configValue = z.record(z.string(), z.unknown());

export const sourceResponse = z
  .object({
    subscription_id: z.string(),
    entitlement_id: z.string(),
    entity_type: z.enum(['plan', 'subscription']),
    entity_id: z.string(),
    entity_name: z.string().optional(),
    quantity: z.int(),
    is_enabled: z.boolean(),
    usage_limit: z.number().nullable(),
    usage_limit_decimal: decimalText.nullable(),
    usage_reset_period: z.enum(RESET_PERIODS).optional(),
    static_value: z.string().optional(),
    config_value: configValue.optional(),
  })
  .meta({ id: 'EntitlementSource' });

export const mergedResponse = z.object({
  is_enabled: z.boolean(),
  is_soft_limit: z.boolean(),
  usage_limit: z.number().nullable().describe('Null is unlimited'),
  usage_limit_decimal: decimalText.nullable(),
  usage_reset_period: z.enum(RESET_PERIODS).optional(),
  static_values: z.array(z.string()).optional(),
  config_values: z.array(configValue).optional(),
});

export const accessResponse = z
  .object({
    feature: featureResponse,
    entitlement: mergedResponse,
    sources: z.array(sourceResponse),
  })
  .meta({ id: 'FeatureAccess' });

export function presentAccess(
  access: FeatureAccess,
  snapshot: CatalogSnapshot,
): z.output<typeof accessResponse> {
  const { feature, sources, metering } = access;
  const staticValues = sources.flatMap(({ entitlement }) => entitlement.staticValue ?? []);
  const configValues = sources.flatMap(({ entitlement: { configValue } }) =>
    configValue ? [configValue] : [],
  );
  return {
    feature: presentFeature(feature, snapshot.meters),
    entitlement: {
      is_enabled: true,
      is_soft_limit: metering?.isSoftLimit ?? false,
      usage_limit: metering?.limit?.toNumber() ?? null,
      usage_limit_decimal: metering?.limit?.toString() ?? null,
      usage_reset_period: metering?.resetPeriod,
      static_values: feature.type === 'static' ? [...new Set(staticValues)] : undefined,
      config_values: feature.type === 'config' ? configValues : undefined,
    },
    sources: sources.map((source) => presentSource(source, snapshot)),
  };
}

function presentSource(
  { subscription, entitlement }: EntitlementSource,
  { plans }: CatalogSnapshot,
): z.output<typeof sourceResponse> {
  return {
    subscription_id: subscription.id,
    entitlement_id: entitlement.id,
    entity_type: entitlement.entityType === 'PLAN' ? 'plan' : 'subscription',
    entity_id: entitlement.entityId,
    entity_name: plans.get(subscription.planId ?? '')?.name,
    quantity: 1,
    is_enabled: entitlement.isEnabled,
    usage_limit: entitlement.usageLimit?.toNumber() ?? null,
    usage_limit_decimal: entitlement.usageLimit?.toString() ?? null,
    usage_reset_period: entitlement.usageResetPeriod,
    static_value: entitlement.staticValue,
    config_value: entitlement.configValue,
  };
}
