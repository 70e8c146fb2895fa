import { z } from 'zod';
import type { Customer } from '../../../catalog/customers/customer.js';
import type { Feature } from '../../../catalog/features/feature.js';
import type { Plan } from '../../../catalog/plans/plan.js';
import type { Instant } from '../../../core/clock.js';
import { Decimal, ZERO } from '../../../core/decimal.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import {
  decimalText,
  formatOptionalTimestamp,
  timestampText,
} from '../../../platform/http/fields.js';
import { earliest } from '../answers/answer.js';
import type { EntitlementSource, FeatureAccess, FeatureUsage } from '../entitlements.js';

/** What one entitlement gives a customer through one subscription. */
export interface Balance extends EntitlementSource {
  readonly id: string;
  readonly customer: Customer;
  readonly feature: Feature;
  readonly activeFrom: Instant;
  readonly expiresAt: Instant | undefined;
  readonly createdAt: Instant;
  /** Absent for a feature that is not metered, and until usage has been read. */
  readonly used: Decimal | undefined;
}

/** Usage fills the oldest subscription's limit first, and the last one takes any excess. */
export function balancesOf(customer: Customer, access: FeatureAccess | FeatureUsage): Balance[] {
  const { feature, sources, metering } = access;
  let left = metering && 'usage' in metering ? metering.usage : undefined;
  return sources.map(({ subscription, entitlement }, index) => {
    const limit = index === sources.length - 1 ? undefined : entitlement.usageLimit;
    const used = left && Decimal.min(left, limit ?? left);
    left = left?.minus(used ?? ZERO);
    return {
      id: `${subscription.id}.${entitlement.id}`,
      customer,
      subscription,
      entitlement,
      feature,
      activeFrom: Math.max(
        metering?.period.start ?? subscription.start,
        entitlement.startDate ?? 0,
      ),
      expiresAt: earliest([metering?.nextResetAt, entitlement.endDate, subscription.end]),
      createdAt: Math.max(subscription.createdAt, entitlement.createdAt),
      used,
    };
  });
}

export function remainingOf({ entitlement: { usageLimit }, used }: Balance): Decimal | undefined {
  return used && usageLimit && Decimal.max(usageLimit.minus(used), ZERO);
}

const named = z.object({ id: z.string(), name: z.string().nullable() });
const quantity = z.number().nullable();

export const balanceResponse = z
  .object({
    id: z.string(),
    name: z.string(),
    units: z.string().nullable(),
    type: z.enum(['Quantity', 'Feature']),
    entitlement: z.string(),
    customer: named.extend({ external_id: z.string(), email: z.string().nullable() }),
    quantity: quantity.describe('Null is unlimited'),
    quantity_decimal: decimalText.nullable(),
    quantity_used: quantity,
    quantity_used_decimal: decimalText.nullable(),
    quantity_remaining: quantity,
    quantity_remaining_decimal: decimalText.nullable(),
    static_value: z.string().optional(),
    active_from: timestampText,
    expiry_at: timestampText.nullable().describe('The next reset, or an earlier end'),
    created_at: timestampText,
    contract_id: z.string().describe("The subscription's id"),
    contract: named,
    product: named.extend({ lookup_key: z.string().optional() }).describe('The feature'),
    event: z.enum(['Contract', 'Manual']).describe('`Manual`: given to this subscription alone'),
  })
  .meta({ id: 'EntitlementBalance' });

export function presentBalance(
  balance: Balance,
  plans: ReadonlyMap<string, Plan>,
): z.output<typeof balanceResponse> {
  const { customer, subscription, entitlement, feature, used } = balance;
  const remaining = remainingOf(balance);
  const contractName = subscription.contract.name ?? plans.get(subscription.planId ?? '')?.name;
  return {
    id: balance.id,
    name: feature.name,
    units: feature.unitPlural ?? null,
    type: feature.type === 'metered' ? 'Quantity' : 'Feature',
    entitlement: entitlement.id,
    customer: {
      id: customer.id,
      external_id: customer.externalId,
      name: customer.name,
      email: customer.email ?? null,
    },
    quantity: entitlement.usageLimit?.toNumber() ?? null,
    quantity_decimal: entitlement.usageLimit?.toString() ?? null,
    quantity_used: used?.toNumber() ?? null,
    quantity_used_decimal: used?.toString() ?? null,
    quantity_remaining: remaining?.toNumber() ?? null,
    quantity_remaining_decimal: remaining?.toString() ?? null,
    static_value: entitlement.staticValue,
    active_from: formatTimestamp(balance.activeFrom),
    expiry_at: formatOptionalTimestamp(balance.expiresAt) ?? null,
    created_at: formatTimestamp(balance.createdAt),
    contract_id: subscription.id,
    contract: { id: subscription.id, name: contractName ?? null },
    product: { id: feature.id, name: feature.name, lookup_key: feature.lookupKey },
    event: entitlement.entityType === 'PLAN' ? 'Contract' : 'Manual',
  };
}
