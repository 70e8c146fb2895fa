import { z } from 'zod';
import { featureResponse } from '../../../catalog/features/schemas.js';
import { OWNER_TYPES } from '../../../catalog/prices/price.js';
import type { CatalogSnapshot } from '../../../catalog/snapshot.js';
import type { Instant } from '../../../core/clock.js';
import { type Decimal, ONE, ZERO } from '../../../core/decimal.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import {
  decimalText,
  formatOptionalTimestamp,
  timestampText,
} from '../../../platform/http/fields.js';
import { SUBSCRIPTION_STATUSES, statusAt } from '../../../subscriptions/model/subscription.js';
import type { CustomerEntitlements, FeatureUsage, Metering } from '../entitlements.js';
import { accessResponse, mergedResponse, presentAccess, sourceResponse } from './present-access.js';

const RATIO_PLACES = 16;

const answerFields = {
  customer_id: z.string(),
  as_of: timestampText,
  complete: z.boolean().describe('False while a new meter is counting earlier events'),
};

const flatResponse = mergedResponse.extend({
  id: z.string().describe('Of the entitlement through the oldest subscription'),
  entity_type: z.enum(OWNER_TYPES),
  entity_id: z.string(),
  feature_id: z.string(),
  feature_type: z.string().describe('In capitals'),
  feature: featureResponse.extend({ type: z.string().describe('In capitals') }),
  static_value: z.string().optional(),
  current_usage: z.number().optional(),
  current_usage_decimal: decimalText.optional(),
  remaining_usage: z.number().nullable().optional(),
  remaining_usage_decimal: decimalText.nullable().optional(),
  next_usage_reset_at: timestampText.optional(),
});

export const entitlementsResponse = z.object({
  ...answerFields,
  features: z.array(accessResponse),
  entitlements: z.array(flatResponse).describe('The same features, flat and with their usage'),
  subscriptions: z.array(
    z.object({
      id: z.string(),
      customer_id: z.string(),
      plan_id: z.string().optional(),
      status: z.string().describe('`subscription_status` in capitals'),
      subscription_status: z.enum(SUBSCRIPTION_STATUSES),
    }),
  ),
});

export const usageSummaryResponse = z.object({
  ...answerFields,
  period: z.null().describe('Each feature has a period of its own'),
  features: z.array(
    z.object({
      feature: featureResponse,
      sources: z.array(sourceResponse),
      is_enabled: z.boolean(),
      is_soft_limit: z.boolean(),
      is_unlimited: z.boolean(),
      has_unlimited: z.boolean(),
      has_access: z.boolean().describe('False once a hard limit is reached'),
      total_limit: z.number().nullable(),
      total_limit_decimal: decimalText.nullable(),
      limit: z.number().nullable(),
      current_usage: decimalText,
      remaining: decimalText.nullable(),
      usage_percent: decimalText.describe('A ratio: 0.25 is a quarter of the limit'),
      period_start: timestampText.optional(),
      next_usage_reset_at: timestampText.nullable(),
    }),
  ),
});

export function presentEntitlements(
  entitled: CustomerEntitlements,
  snapshot: CatalogSnapshot,
  now: Instant,
): z.output<typeof entitlementsResponse> {
  return {
    ...presentAnswer(entitled),
    features: entitled.features.map((each) => presentAccess(each, snapshot)),
    entitlements: entitled.features.map((each) => presentFlat(each, snapshot)),
    subscriptions: entitled.subscriptions.map((subscription) => ({
      id: subscription.id,
      customer_id: subscription.customerId,
      plan_id: subscription.planId,
      status: statusAt(subscription, now).toUpperCase(),
      subscription_status: statusAt(subscription, now),
    })),
  };
}

export function presentUsageSummary(
  entitled: CustomerEntitlements,
  snapshot: CatalogSnapshot,
): z.output<typeof usageSummaryResponse> {
  const features = entitled.features.map((each) => {
    const { feature, sources, entitlement } = presentAccess(each, snapshot);
    const { metering } = each;
    const isUnlimited = metering !== undefined && metering.limit === undefined;
    return {
      feature,
      sources,
      is_enabled: entitlement.is_enabled,
      is_soft_limit: entitlement.is_soft_limit,
      is_unlimited: isUnlimited,
      has_unlimited: isUnlimited,
      has_access: each.allowed,
      total_limit: entitlement.usage_limit,
      total_limit_decimal: entitlement.usage_limit_decimal,
      limit: entitlement.usage_limit,
      current_usage: (metering?.usage ?? ZERO).toString(),
      remaining: metering?.remaining?.toString() ?? null,
      usage_percent: usedShare(metering).toString(),
      period_start: formatOptionalTimestamp(metering?.period.start),
      next_usage_reset_at: formatOptionalTimestamp(metering?.nextResetAt) ?? null,
    };
  });
  return { ...presentAnswer(entitled), period: null, features };
}

function presentAnswer({
  customer,
  asOf,
  complete,
}: CustomerEntitlements): z.output<z.ZodObject<typeof answerFields>> {
  return { customer_id: customer.id, as_of: formatTimestamp(asOf), complete };
}

function presentFlat(
  usage: FeatureUsage,
  snapshot: CatalogSnapshot,
): z.output<typeof flatResponse> {
  const { feature, entitlement: merged } = presentAccess(usage, snapshot);
  const { metering } = usage;
  const { entitlement } = usage.sources[0];
  const type = feature.type.toUpperCase();
  return {
    ...merged,
    id: entitlement.id,
    entity_type: entitlement.entityType,
    entity_id: entitlement.entityId,
    feature_id: feature.id,
    feature_type: type,
    feature: { ...feature, type },
    static_value: entitlement.staticValue,
    ...(metering && {
      current_usage: metering.usage.toNumber(),
      current_usage_decimal: metering.usage.toString(),
      remaining_usage: metering.remaining?.toNumber() ?? null,
      remaining_usage_decimal: metering.remaining?.toString() ?? null,
      next_usage_reset_at: formatOptionalTimestamp(metering.nextResetAt),
    }),
  };
}

/** A limit of zero is used up from the start. */
function usedShare(metering: Metering | undefined): Decimal {
  if (metering?.limit === undefined) return ZERO;
  if (metering.limit.isZero()) return ONE;
  return metering.usage.div(metering.limit).toDecimalPlaces(RATIO_PLACES);
}
