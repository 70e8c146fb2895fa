import { z } from 'zod';
import type { Meter } from '../../../catalog/meters/meter.js';
import type { Price } from '../../../catalog/prices/price.js';
import {
  changesPricing,
  pricingFields,
  readPricing,
  repriced,
} from '../../../catalog/prices/pricing-request.js';
import { ZERO } from '../../../core/decimal.js';
import { invalidField, notFound } from '../../../core/errors.js';
import { optionalName } from '../../../platform/http/record-fields.js';
import { atPath } from '../../../platform/http/refusals.js';
import { newRecord } from '../../../platform/records/record.js';
import type { Pricing } from '../../../rater/prices/pricing.js';
import type { Subscription, SubscriptionLine } from '../../../subscriptions/model/subscription.js';
import type { ReportContext } from '../context.js';

export const proposalField = z.object({
  price_id: optionalName.describe('Changes every version of this price. Overrides keep theirs'),
  meter_id: optionalName.describe('Replaces any price on this meter, or adds one'),
  ...pricingFields,
});

/** A price that a simulation puts in place of others. */
export interface Proposal {
  readonly pricing: Pricing;
  readonly seriesId?: string;
  readonly meter?: Meter;
}

export async function readProposals(
  { platform, catalog }: ReportContext,
  environmentId: string,
  requests: readonly z.output<typeof proposalField>[],
): Promise<Proposal[]> {
  const { meters } = await catalog.snapshot(environmentId);
  const priceIds = requests.flatMap((request) => request.price_id ?? []);
  const prices = await catalog.pricesById(platform.database, environmentId, priceIds);
  const read = (request: z.output<typeof proposalField>): Proposal => {
    const { price_id: priceId, meter_id: meterId } = request;
    if (meterId && !priceId) {
      const meter = meters.get(meterId);
      if (meter === undefined) throw notFound('meter', meterId);
      return { meter, pricing: readPricing(request, undefined).pricing };
    }
    if (meterId || !priceId) throw invalidField('', 'must name either a price_id or a meter_id');
    const price = prices.get(priceId);
    if (price === undefined) throw notFound('price', priceId);
    if (price.type !== 'USAGE') throw invalidField('price_id', 'must be a usage price');
    if (!changesPricing(request)) throw invalidField('', 'must propose an amount or tiers');
    return { seriesId: price.seriesId, pricing: repriced(price, request).pricing };
  };
  const proposals: Proposal[] = [];
  for (const [index, request] of requests.entries()) {
    proposals.push(await atPath(`prices[${index}]`, () => read(request)));
  }
  return proposals;
}

/** By id, each of the subscription's prices that a proposal applies to, under the first that does. */
export function* proposedPricings(
  { lines }: Subscription,
  proposals: readonly Proposal[],
): Generator<[string, Pricing]> {
  for (const { price } of lines.flatMap(({ steps }) => steps)) {
    const proposal = proposals.find(
      ({ seriesId, meter }) =>
        seriesId === price.seriesId || (meter !== undefined && meter.id === price.meterId),
    );
    if (proposal !== undefined) yield [price.id, proposal.pricing];
  }
}

/** Adds a line, free of charge today, for each proposed meter that the subscription lacks. */
export function withProposedMeters(
  subscription: Subscription,
  proposals: readonly Proposal[],
): Subscription {
  const lines = [...subscription.lines];
  for (const { meter } of proposals) {
    if (meter === undefined || lines.some((line) => line.meterId === meter.id)) continue;
    lines.push(freeLine(subscription, meter));
  }
  return { ...subscription, lines };
}

function freeLine(
  { environmentId, start, currency }: Subscription,
  meter: Meter,
): SubscriptionLine {
  const id = `proposed_${meter.id}`;
  const price: Price = {
    ...newRecord(id, environmentId, start),
    type: 'USAGE',
    meterId: meter.id,
    currency,
    pricing: { model: 'FLAT_FEE', amount: ZERO },
    billingPeriod: 'MONTHLY',
    billingPeriodCount: 1,
    invoiceCadence: 'ARREAR',
    trialPeriodDays: 0,
    seriesId: id,
    metadata: {},
  };
  return {
    id,
    displayName: meter.name,
    type: 'USAGE',
    meterId: meter.id,
    steps: [{ start, price, quantity: ZERO, isEnabled: true }],
    isOneOff: false,
    isOptional: false,
    cadence: 'ARREAR',
    discounts: [],
    metadata: {},
  };
}
