import { Decimal } from '../core/decimal.js';
import {
  BOOLEAN,
  DECIMAL,
  INTEGER,
  JSON_VALUE,
  json,
  optional,
  TEXT,
  TIME,
} from '../platform/postgres/columns.js';
import type { Sql } from '../platform/postgres/database.js';
import { RecordTable } from '../platform/records/record-table.js';
import type { PastAllowance } from '../rater/allowances/allowance.js';
import { type Pricing, pricingFromJson, pricingToJson } from '../rater/prices/pricing.js';
import type { Customer } from './customers/customer.js';
import type { Entitlement } from './entitlements/entitlement.js';
import type { Feature } from './features/feature.js';
import type { Meter } from './meters/meter.js';
import type { Plan } from './plans/plan.js';
import type { PriceUnit } from './price-units/price-unit.js';
import type { CustomPricing, Price } from './prices/price.js';

type StoredCustomPricing = Omit<CustomPricing, 'conversionRate' | 'pricing'> & {
  conversionRate: string;
  pricing: Pricing<string>;
};
type StoredAllowance = Omit<PastAllowance, 'usageLimit'> & { usageLimit?: string };

const CUSTOM_PRICING = json(
  (stored: StoredCustomPricing): CustomPricing => ({
    ...stored,
    conversionRate: new Decimal(stored.conversionRate),
    pricing: pricingFromJson(stored.pricing),
  }),
  (custom) => ({ ...custom, pricing: pricingToJson(custom.pricing) }),
);

const PAST_ALLOWANCES = json((stored: StoredAllowance[]): readonly PastAllowance[] =>
  stored.map(({ usageLimit, ...rest }) => ({
    ...rest,
    usageLimit: usageLimit === undefined ? undefined : new Decimal(usageLimit),
  })),
);

export const customerTable = new RecordTable<Customer>({
  name: 'customers',
  kind: 'customer',
  fields: {
    externalId: TEXT,
    name: TEXT,
    email: optional(TEXT),
    contact: optional(TEXT),
    addressLine1: optional(TEXT),
    addressLine2: optional(TEXT),
    addressCity: optional(TEXT),
    addressState: optional(TEXT),
    addressPostalCode: optional(TEXT),
    addressCountry: optional(TEXT),
    timezone: TEXT,
    parentCustomerId: optional(TEXT),
    metadata: JSON_VALUE,
  },
});

export const meterTable = new RecordTable<Meter>({
  name: 'meters',
  kind: 'meter',
  fields: { name: TEXT, rule: JSON_VALUE },
  derived: { event_name: 'text' },
});

export const featureTable = new RecordTable<Feature>({
  name: 'features',
  kind: 'feature',
  fields: {
    name: TEXT,
    lookupKey: optional(TEXT),
    type: TEXT,
    meterId: optional(TEXT),
    description: optional(TEXT),
    unitSingular: optional(TEXT),
    unitPlural: optional(TEXT),
    reportingUnit: optional(JSON_VALUE),
    alerts: optional(JSON_VALUE),
    metadata: JSON_VALUE,
  },
});

export const planTable = new RecordTable<Plan>({
  name: 'plans',
  kind: 'plan',
  fields: {
    name: TEXT,
    lookupKey: optional(TEXT),
    description: optional(TEXT),
    displayOrder: INTEGER,
    isDraft: BOOLEAN,
    availableFrom: optional(TIME),
    availableTo: optional(TIME),
    billingTerm: optional(TEXT),
    numberOfBillingTerms: optional(INTEGER),
    metadata: JSON_VALUE,
  },
  shownWith: ['prices', 'entitlements'].map(
    (table) =>
      `${table} WHERE environment_id = page.environment_id AND entity_id = page.id AND status = 'published'`,
  ),
});

export const priceUnitTable = new RecordTable<PriceUnit>({
  name: 'price_units',
  kind: 'price unit',
  fields: {
    name: TEXT,
    code: TEXT,
    symbol: TEXT,
    baseCurrency: TEXT,
    conversionRate: DECIMAL,
    metadata: JSON_VALUE,
  },
});

export const priceTable = new RecordTable<Price>({
  name: 'prices',
  kind: 'price',
  fields: {
    entityType: optional(TEXT),
    entityId: optional(TEXT),
    type: TEXT,
    meterId: optional(TEXT),
    currency: TEXT,
    pricing: json<Pricing>(pricingFromJson, pricingToJson),
    custom: optional(CUSTOM_PRICING),
    billingPeriod: TEXT,
    billingPeriodCount: INTEGER,
    chargeTerm: optional(TEXT),
    invoiceCadence: TEXT,
    trialPeriodDays: INTEGER,
    minQuantity: optional(DECIMAL),
    startDate: optional(TIME),
    endDate: optional(TIME),
    parentPriceId: optional(TEXT),
    seriesId: TEXT,
    lookupKey: optional(TEXT),
    displayName: optional(TEXT),
    description: optional(TEXT),
    metadata: JSON_VALUE,
  },
  derived: { billing_model: 'text', amount: 'number' },
});

export const entitlementTable = new RecordTable<Entitlement>({
  name: 'entitlements',
  kind: 'entitlement',
  fields: {
    entityType: TEXT,
    entityId: TEXT,
    featureId: TEXT,
    featureType: TEXT,
    isEnabled: BOOLEAN,
    usageLimit: optional(DECIMAL),
    usageResetPeriod: optional(TEXT),
    isSoftLimit: BOOLEAN,
    staticValue: optional(TEXT),
    configValue: optional(JSON_VALUE),
    parentEntitlementId: optional(TEXT),
    startDate: optional(TIME),
    endDate: optional(TIME),
    pastAllowances: PAST_ALLOWANCES,
  },
});

export function metersOf(
  sql: Sql,
  environmentId: string,
  users: readonly (Feature | Price)[],
): Promise<Map<string, Meter>> {
  const ids = users.map(({ meterId }) => meterId);
  return meterTable.byId(sql, environmentId, ids);
}
