import type { Instant } from '../../core/clock.js';
import { invalidField } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { assertOrdered, refuseFaults } from '../../platform/http/refusals.js';
import { where } from '../../platform/postgres/conditions.js';
import { type BaseRecord, newRecord, type Write } from '../../platform/records/record.js';
import type { Owner } from '../owner.js';
import { meterTable, priceTable, priceUnitTable } from '../tables.js';
import type { Price } from './price.js';
import { type PricingRequest, type PricingUnit, readPricing, repriced } from './pricing-request.js';
import type { PriceRequest } from './schemas.js';

type Terms = Omit<Price, keyof BaseRecord | 'pricing' | 'seriesId'>;

/** Stores the first version of a price. The caller has seen to its owner. */
export async function insertPrice(
  write: Write,
  owner: Owner | undefined,
  request: PriceRequest,
  now: Instant,
): Promise<Price> {
  const { transaction, environmentId } = write;
  const terms = readTerms(request);
  if (terms.meterId)
    await meterTable.shareLock(transaction, environmentId, terms.meterId, 'meter_id');
  const config = request.price_unit_config;
  const amounts: PricingRequest = {
    ...request,
    price_unit_amount: config?.amount ?? request.price_unit_amount,
    price_unit_tiers: config?.price_unit_tiers ?? request.price_unit_tiers,
  };
  const id = newId('price');
  return priceTable.insert(transaction, {
    ...newRecord(id, environmentId, now),
    ...owner,
    ...terms,
    ...readPricing(amounts, await chooseUnit(write, request)),
    seriesId: id,
  });
}

/** A subscription's own copy starts a series of its own, which the plan's edits leave alone. */
export function overrideOf(
  price: Price,
  subscriptionId: string,
  request: PricingRequest,
  now: Instant,
): Price {
  const id = newId('price');
  return {
    ...price,
    ...newRecord(id, price.environmentId, now),
    ...repriced(price, request),
    entityType: 'SUBSCRIPTION',
    entityId: subscriptionId,
    parentPriceId: price.id,
    seriesId: id,
    startDate: undefined,
    endDate: undefined,
    lookupKey: undefined,
  };
}

function readTerms(request: PriceRequest): Terms {
  const type = request.type ?? (request.meter_id ? 'USAGE' : 'FIXED');
  const terms: Terms = {
    type,
    meterId: request.meter_id ?? undefined,
    currency: request.currency,
    billingPeriod: request.billing_cadence === 'ONETIME' ? 'ONETIME' : request.billing_period,
    billingPeriodCount: request.billing_period_count ?? 1,
    chargeTerm: request.charge_term ?? undefined,
    invoiceCadence: request.invoice_cadence ?? (type === 'USAGE' ? 'ARREAR' : 'ADVANCE'),
    trialPeriodDays: request.trial_period_days ?? request.trial_period ?? 0,
    minQuantity: request.min_quantity?.gt(0) ? request.min_quantity : undefined,
    startDate: request.start_date ?? undefined,
    endDate: request.end_date ?? undefined,
    lookupKey: request.lookup_key ?? undefined,
    displayName: request.display_name ?? undefined,
    description: request.description ?? undefined,
    metadata: request.metadata ?? {},
  };
  const isUsage = type === 'USAGE';
  refuseFaults([
    [isUsage && !terms.meterId, 'meter_id', 'is required for a USAGE price'],
    [!isUsage && terms.meterId, 'meter_id', 'belongs only on a USAGE price'],
    [isUsage && terms.invoiceCadence === 'ADVANCE', 'invoice_cadence', 'must be ARREAR for usage'],
    [isUsage && terms.billingPeriod === 'ONETIME', 'billing_period', 'must recur for usage'],
    [isUsage && terms.minQuantity, 'min_quantity', 'belongs only on a FIXED price'],
  ]);
  assertOrdered(terms.startDate, terms.endDate, 'end_date');
  return terms;
}

async function chooseUnit(
  { transaction, environmentId }: Write,
  request: PriceRequest,
): Promise<PricingUnit | undefined> {
  const { price_unit_config: config, price_unit_id: unitId, conversion_rate: rate } = request;
  const code = config?.price_unit ?? request.price_unit;
  const path = config || !code ? 'price_unit_config.price_unit' : 'price_unit';
  if (!code && !unitId) {
    if (request.price_unit_type !== 'CUSTOM') return undefined;
    throw invalidField(path, 'is required for a CUSTOM price');
  }
  if (request.price_unit_type === 'FIAT') {
    throw invalidField('price_unit_type', 'must be CUSTOM on a price that names a unit');
  }
  const named = code ? where`lower(code) = lower(${code})` : where`id = ${unitId}`;
  const [unit] = await priceUnitTable.selectPublished(transaction, environmentId, named);
  if (unit === undefined) {
    if (code && rate) return { code, symbol: `${code} `, conversionRate: rate };
    throw invalidField(code ? path : 'price_unit_id', 'names no price unit');
  }
  if (unit.baseCurrency !== request.currency) {
    throw invalidField('currency', `must be ${unit.baseCurrency}, the currency of ${unit.code}`);
  }
  if (rate && !rate.eq(unit.conversionRate)) {
    throw invalidField(
      'conversion_rate',
      `must be ${unit.conversionRate}, the rate of ${unit.code}`,
    );
  }
  const { symbol, conversionRate } = unit;
  return { unitId: unit.id, code: unit.code, symbol, conversionRate };
}
