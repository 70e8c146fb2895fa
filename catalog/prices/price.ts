import type { BillingPeriod } from '../../core/calendar/cycle.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';
import type { BaseRecord, Metadata } from '../../platform/records/record.js';
import type { InvoiceCadence, PriceType, Pricing } from '../../rater/prices/pricing.js';

/** What a price or an entitlement can belong to. */
export const OWNER_TYPES = ['PLAN', 'SUBSCRIPTION'] as const;
export type OwnerType = (typeof OWNER_TYPES)[number];

/** A price as it was written in a custom unit. The rate is fixed when the price is made. */
export interface CustomPricing {
  readonly unitId?: string;
  readonly code: string;
  readonly symbol: string;
  readonly conversionRate: Decimal;
  readonly pricing: Pricing;
}

/**
 * One dated version of a price. What it charges never changes: an edit ends it and starts another,
 * with an id of its own.
 */
export interface Price extends BaseRecord {
  /** Absent on a price that stands alone, for use as an extra line. */
  readonly entityType?: OwnerType;
  readonly entityId?: string;
  readonly type: PriceType;
  /** Set on usage prices, and only there. */
  readonly meterId?: string;
  readonly currency: string;
  /** Always in `currency`, also when the price was written in a custom unit. */
  readonly pricing: Pricing;
  readonly custom?: CustomPricing;
  readonly billingPeriod: BillingPeriod | 'ONETIME';
  readonly billingPeriodCount: number;
  /** A soft date: the time that the amount pays for, where that is not the billing period. */
  readonly chargeTerm?: string;
  readonly invoiceCadence: InvoiceCadence;
  readonly trialPeriodDays: number;
  /** On a fixed price, the least quantity of a line, and its default. */
  readonly minQuantity?: Decimal;
  readonly startDate?: Instant;
  readonly endDate?: Instant;
  /** On a later version, the first version. On an override, the price that it replaces. */
  readonly parentPriceId?: string;
  /** The id of the first version, which every version shares. */
  readonly seriesId: string;
  readonly lookupKey?: string;
  readonly displayName?: string;
  readonly description?: string;
  readonly metadata: Metadata;
}

/** When this version applies. */
export function priceValidity(price: Price): TimeRange {
  return { start: price.startDate ?? -FOREVER, end: price.endDate ?? FOREVER };
}
