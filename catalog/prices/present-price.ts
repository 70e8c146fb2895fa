import { z } from 'zod';
import { BILLING_PERIODS } from '../../core/calendar/cycle.js';
import { currencyPlaces } from '../../core/currency.js';
import { type Decimal, ZERO } from '../../core/decimal.js';
import { decimalText, formatOptionalTimestamp, timestampText } from '../../platform/http/fields.js';
import { metadataResponse, presentRecord, recordResponse } from '../../platform/records/record.js';
import {
  BILLING_MODELS,
  INVOICE_CADENCES,
  PRICE_TYPES,
  type Pricing,
  TIER_MODES,
} from '../../rater/prices/pricing.js';
import type { Meter } from '../meters/meter.js';
import { meterResponse, presentMeter } from '../meters/schemas.js';
import { OWNER_TYPES, type Price } from './price.js';

const tiersResponse = z.array(
  z.object({
    up_to: z.number().nullable(),
    up_to_decimal: decimalText.nullable(),
    unit_amount: decimalText,
    flat_amount: decimalText,
  }),
);

export const priceResponse = recordResponse
  .extend({
    entity_type: z.enum(OWNER_TYPES).optional(),
    entity_id: z.string().optional(),
    plan_id: z.string().optional(),
    type: z.enum(PRICE_TYPES),
    meter_id: z.string().optional(),
    meter: meterResponse.optional(),
    currency: z.string(),
    billing_model: z.enum(BILLING_MODELS),
    amount: decimalText,
    display_amount: z.string(),
    tier_mode: z.enum(TIER_MODES).optional(),
    tiers: tiersResponse.optional(),
    transform_quantity: z
      .object({
        divide_by: z.number(),
        divide_by_decimal: decimalText,
        round: z.enum(['up', 'down']),
      })
      .optional(),
    price_unit_type: z.enum(['FIAT', 'CUSTOM']),
    price_unit_id: z.string().optional(),
    price_unit: z.string().optional(),
    price_unit_amount: decimalText.optional(),
    display_price_unit_amount: z.string().optional(),
    price_unit_tiers: tiersResponse.optional(),
    conversion_rate: decimalText.optional(),
    billing_cadence: z.enum(['RECURRING', 'ONETIME']),
    billing_period: z.enum([...BILLING_PERIODS, 'ONETIME']),
    billing_period_count: z.int(),
    charge_term: z.string().optional(),
    invoice_cadence: z.enum(INVOICE_CADENCES),
    trial_period: z.int(),
    trial_period_days: z.int(),
    min_quantity: decimalText.optional(),
    start_date: timestampText.optional(),
    end_date: timestampText.optional(),
    parent_price_id: z.string().optional(),
    lookup_key: z.string().optional(),
    display_name: z.string().optional(),
    description: z.string().optional(),
    metadata: metadataResponse,
  })
  .meta({ id: 'Price' });
export type PriceResponse = z.output<typeof priceResponse>;

/** Includes the price's meter if it is among `meters`. */
export function presentPrice(price: Price, meters?: ReadonlyMap<string, Meter>): PriceResponse {
  const { pricing, custom, meterId } = price;
  const { transform } = pricing;
  const meter = meterId === undefined ? undefined : meters?.get(meterId);
  return {
    ...presentRecord(price),
    entity_type: price.entityType,
    entity_id: price.entityId,
    plan_id: price.entityType === 'PLAN' ? price.entityId : undefined,
    type: price.type,
    meter_id: meterId,
    meter: meter && presentMeter(meter),
    currency: price.currency,
    billing_model: pricing.model,
    amount: amountOf(pricing).toString(),
    display_amount: displayAmount(amountOf(pricing), price.currency),
    tier_mode: pricing.model === 'TIERED' ? pricing.mode : undefined,
    tiers: presentTiers(pricing),
    transform_quantity: transform && {
      divide_by: transform.divideBy.toNumber(),
      divide_by_decimal: transform.divideBy.toString(),
      round: transform.round,
    },
    price_unit_type: custom ? 'CUSTOM' : 'FIAT',
    ...(custom && {
      price_unit_id: custom.unitId,
      price_unit: custom.code,
      price_unit_amount: amountOf(custom.pricing).toString(),
      display_price_unit_amount: `${custom.symbol}${amountOf(custom.pricing)}`,
      price_unit_tiers: presentTiers(custom.pricing),
      conversion_rate: custom.conversionRate.toString(),
    }),
    billing_cadence: price.billingPeriod === 'ONETIME' ? 'ONETIME' : 'RECURRING',
    billing_period: price.billingPeriod,
    billing_period_count: price.billingPeriodCount,
    charge_term: price.chargeTerm,
    invoice_cadence: price.invoiceCadence,
    trial_period: price.trialPeriodDays,
    trial_period_days: price.trialPeriodDays,
    min_quantity: price.minQuantity?.toString(),
    start_date: formatOptionalTimestamp(price.startDate),
    end_date: formatOptionalTimestamp(price.endDate),
    parent_price_id: price.parentPriceId,
    lookup_key: price.lookupKey,
    display_name: price.displayName,
    description: price.description,
    metadata: price.metadata,
  };
}

function amountOf(pricing: Pricing): Decimal {
  return pricing.model === 'TIERED' ? ZERO : pricing.amount;
}

function presentTiers(pricing: Pricing): z.output<typeof tiersResponse> | undefined {
  if (pricing.model !== 'TIERED') return undefined;
  return pricing.tiers.map(({ upTo, unitAmount, flatAmount }) => ({
    up_to: upTo?.toNumber() ?? null,
    up_to_decimal: upTo?.toString() ?? null,
    unit_amount: unitAmount.toString(),
    flat_amount: flatAmount.toString(),
  }));
}

const currencySymbols = new Map<string, string>();

/** A unit price keeps all its places, as in `$0.0005`. */
export function displayAmount(amount: Decimal, currency: string): string {
  let symbol = currencySymbols.get(currency);
  if (symbol === undefined) {
    const parts = new Intl.NumberFormat('en', { style: 'currency', currency }).formatToParts(0);
    symbol = parts.find(({ type }) => type === 'currency')?.value ?? currency;
    currencySymbols.set(currency, symbol);
  }
  return symbol + amount.toFixed(Math.max(amount.decimalPlaces(), currencyPlaces(currency)));
}
