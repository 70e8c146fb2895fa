import { Decimal } from '../core/decimal.js';
import type { Sql } from '../platform/postgres/database.js';
import {
  BOOLEAN,
  DECIMAL,
  INTEGER,
  JSON_VALUE,
  RecordTable,
  TEXT,
  TIME,
} from '../platform/records/record-table.js';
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

export const customerTable = new RecordTable<Customer>({
  name: 'customers',
  kind: 'customer',
  fields: {
    externalId: TEXT,
    name: TEXT,
    email: TEXT,
    contact: TEXT,
    addressLine1: TEXT,
    addressLine2: TEXT,
    addressCity: TEXT,
    addressState: TEXT,
    addressPostalCode: TEXT,
    addressCountry: TEXT,
    timezone: TEXT,
    parentCustomerId: TEXT,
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
    lookupKey: TEXT,
    type: TEXT,
    meterId: TEXT,
    description: TEXT,
    unitSingular: TEXT,
    unitPlural: TEXT,
    reportingUnit: JSON_VALUE,
    alerts: JSON_VALUE,
    metadata: JSON_VALUE,
  },
});

export const planTable = new RecordTable<Plan>({
  name: 'plans',
  kind: 'plan',
  fields: {
    name: TEXT,
    lookupKey: TEXT,
    description: TEXT,
    displayOrder: INTEGER,
    isDraft: BOOLEAN,
    availableFrom: TIME,
    availableTo: TIME,
    billingTerm: TEXT,
    numberOfBillingTerms: INTEGER,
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
    entityType: TEXT,
    entityId: TEXT,
    type: TEXT,
    meterId: TEXT,
    currency: TEXT,
    pricing: {
      write: (pricing: Pricing) => JSON.stringify(pricingToJson(pricing)),
      read: pricingFromJson,
    },
    custom: {
      write: (custom: CustomPricing) =>
        JSON.stringify({ ...custom, pricing: pricingToJson(custom.pricing) }),
      read: (stored: StoredCustomPricing): CustomPricing => ({
        ...stored,
        conversionRate: new Decimal(stored.conversionRate),
        pricing: pricingFromJson(stored.pricing),
      }),
    },
    billingPeriod: TEXT,
    billingPeriodCount: INTEGER,
    chargeTerm: TEXT,
    invoiceCadence: TEXT,
    trialPeriodDays: INTEGER,
    minQuantity: DECIMAL,
    startDate: TIME,
    endDate: TIME,
    parentPriceId: TEXT,
    seriesId: TEXT,
    lookupKey: TEXT,
    displayName: TEXT,
    description: TEXT,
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
    usageLimit: DECIMAL,
    usageResetPeriod: TEXT,
    isSoftLimit: BOOLEAN,
    staticValue: TEXT,
    configValue: JSON_VALUE,
    parentEntitlementId: TEXT,
    startDate: TIME,
    endDate: TIME,
    pastAllowances: {
      write: JSON.stringify,
      read: (stored: StoredAllowance[]): PastAllowance[] =>
        stored.map(({ usageLimit, ...rest }) => ({
          ...rest,
          usageLimit: usageLimit === undefined ? undefined : new Decimal(usageLimit),
        })),
    },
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
