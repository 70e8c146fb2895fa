import type { Price } from '../../catalog/prices/price.js';
import { changesPricing, type PricingRequest } from '../../catalog/prices/pricing-request.js';
import type { PriceRequest } from '../../catalog/prices/schemas.js';
import { readTerm } from '../../catalog/prices/terms.js';
import { ApiError, invalidField } from '../../core/errors.js';
import { atPath } from '../../platform/http/refusals.js';
import type { AmountRequest, LineRequest } from '../http/line-schemas.js';
import type { Subscription } from '../model/subscription.js';
import { asInterval } from '../model/terms.js';
import type { Drafting } from './new-line.js';

/** Turns the 404 of something that a body names into a fault of that field. */
export async function asField<Found>(path: string, found: Promise<Found>): Promise<Found> {
  try {
    return await found;
  } catch (error) {
    if (!(error instanceof ApiError) || error.code !== 'not_found') throw error;
    const problems = [{ path, message: 'names nothing that exists' }];
    throw new ApiError('not_found', error.message, { problems });
  }
}

function pricingRequestOf(request: AmountRequest): PricingRequest {
  const { billing_model, tier_mode, tiers, transform_quantity } = request;
  const { price_unit_amount, price_unit_tiers } = request;
  const amount = request.amount ?? request.unit_price;
  const inUnit = { price_unit_amount, price_unit_tiers };
  return { billing_model, amount, tier_mode, tiers, transform_quantity, ...inUnit };
}

/** `price` itself, or a copy for this subscription if the request gives other amounts. */
export async function overridden(
  { catalog, transaction }: Drafting,
  subscription: Subscription,
  price: Price,
  request: AmountRequest,
): Promise<Price> {
  const pricing = pricingRequestOf(request);
  if (!changesPricing(pricing)) return price;
  return catalog.overridePrice(transaction, subscription.id, price, pricing);
}

/** Every version of a price that the subscription may use. */
export async function shareLockVersions(
  { catalog, transaction }: Drafting,
  subscription: Subscription,
  priceId: string,
): Promise<Price[]> {
  const { environmentId, currency } = subscription;
  const locked = await asField(
    'price_id',
    catalog.shareLockPrice(transaction, environmentId, priceId),
  );
  const owners = [subscription.id, subscription.previousSubscriptionId];
  for (const price of locked) {
    if (price.currency !== currency) {
      throw invalidField('price_id', `names a price in ${price.currency}, not in ${currency}`);
    }
    if (price.entityType === 'SUBSCRIPTION' && !owners.includes(price.entityId)) {
      throw invalidField('price_id', 'names a price that belongs to another subscription');
    }
  }
  return locked;
}

/** Makes the price of a line that names none: from its `price`, or else from its own amounts. */
export function ownPrice(
  drafting: Drafting,
  subscription: Subscription,
  request: LineRequest,
): Promise<Price> {
  const { id, environmentId, currency } = subscription;
  const add = (price: PriceRequest): Promise<Price> =>
    drafting.catalog.addSubscriptionPrice(drafting.transaction, environmentId, id, price);
  const { price } = request;
  if (price) {
    if ((price.currency ?? currency) !== currency) {
      throw invalidField('price.currency', `must be the subscription's, ${currency}`);
    }
    return atPath('price', () => add({ ...price, currency }));
  }
  const pricing = pricingRequestOf(request.price_versions?.[0] ?? request);
  if (!changesPricing(pricing)) {
    throw invalidField('price_id', 'is required, unless the line has a price or a unit_price');
  }
  const isVariable = request.billing_type === 'recurring_variable';
  if (request.billing_type && isVariable !== Boolean(request.meter_id)) {
    throw invalidField('meter_id', 'is required on a recurring_variable line, and only there');
  }
  const term = request.charge_term ?? request.billing_term;
  const { period, count } = asInterval(term ? readTerm(term, undefined) : subscription.billingTerm);
  return add({
    ...pricing,
    billing_model: pricing.billing_model ?? (pricing.tiers?.length ? 'TIERED' : 'FLAT_FEE'),
    currency,
    meter_id: request.meter_id,
    display_name: request.display_name,
    billing_period: request.billing_type === 'one_off' ? 'ONETIME' : period,
    billing_period_count: count,
  });
}
