import { z } from 'zod';
import { mapYielding } from '../../core/map-yielding.js';
import { decimalText, formatOptionalTimestamp, timestampText } from '../../platform/http/fields.js';
import type { Sql } from '../../platform/postgres/database.js';
import { presentRecord, recordResponse } from '../../platform/records/record.js';
import { RESET_PERIODS } from '../../rater/allowances/allowance.js';
import { FEATURE_TYPES, type Feature } from '../features/feature.js';
import { featureResponse, presentFeature } from '../features/schemas.js';
import { OWNER_TYPES } from '../prices/price.js';
import { featureTable } from '../tables.js';
import type { Entitlement } from './entitlement.js';

export const entitlementResponse = recordResponse
  .extend({
    entity_type: z.enum(OWNER_TYPES),
    entity_id: z.string(),
    plan_id: z.string().optional(),
    feature_id: z.string(),
    feature_type: z.enum(FEATURE_TYPES),
    feature: featureResponse.optional(),
    is_enabled: z.boolean(),
    usage_limit: z.number().nullable().describe('Null is unlimited'),
    usage_limit_decimal: decimalText.nullable(),
    usage_reset_period: z.enum(RESET_PERIODS).optional(),
    is_soft_limit: z.boolean(),
    static_value: z.string().optional(),
    config_value: z.record(z.string(), z.unknown()).optional(),
    parent_entitlement_id: z.string().optional(),
    start_date: timestampText.optional(),
    end_date: timestampText.optional(),
  })
  .meta({ id: 'Entitlement' });
export type EntitlementResponse = z.output<typeof entitlementResponse>;

export function presentEntitlement(
  entitlement: Entitlement,
  feature: Feature | undefined,
): EntitlementResponse {
  return {
    ...presentRecord(entitlement),
    entity_type: entitlement.entityType,
    entity_id: entitlement.entityId,
    plan_id: entitlement.entityType === 'PLAN' ? entitlement.entityId : undefined,
    feature_id: entitlement.featureId,
    feature_type: entitlement.featureType,
    feature: feature && presentFeature(feature),
    is_enabled: entitlement.isEnabled,
    usage_limit: entitlement.usageLimit?.toNumber() ?? null,
    usage_limit_decimal: entitlement.usageLimit?.toString() ?? null,
    usage_reset_period: entitlement.usageResetPeriod,
    is_soft_limit: entitlement.isSoftLimit,
    static_value: entitlement.staticValue,
    config_value: entitlement.configValue,
    parent_entitlement_id: entitlement.parentEntitlementId,
    start_date: formatOptionalTimestamp(entitlement.startDate),
    end_date: formatOptionalTimestamp(entitlement.endDate),
  };
}

export async function presentEntitlements(
  sql: Sql,
  environmentId: string,
  entitlements: readonly Entitlement[],
): Promise<EntitlementResponse[]> {
  const featureIds = entitlements.map(({ featureId }) => featureId);
  const features = await featureTable.byId(sql, environmentId, featureIds);
  return mapYielding(entitlements, (each) =>
    presentEntitlement(each, features.get(each.featureId)),
  );
}
