import { z } from 'zod';
import { customerResponse, presentCustomer } from '../../catalog/customers/schemas.js';
import { planResponse, presentPlan } from '../../catalog/plans/schemas.js';
import { presentPrice, priceResponse } from '../../catalog/prices/present-price.js';
import { mapYielding } from '../../core/map-yielding.js';
import { yieldIfDue } from '../../core/yielding.js';
import type { Sql } from '../../platform/postgres/database.js';
import type { SubscriptionContext } from '../context.js';
import type { Subscription, SubscriptionLine } from '../model/subscription.js';
import { presentSubscription, subscriptionResponse } from './present.js';
import { currentStep, lineResponse, presentLine } from './present-line.js';

export const pricedLineResponse = lineResponse
  .extend({ price: priceResponse })
  .meta({ id: 'SubscriptionLine' });

export const detailResponse = subscriptionResponse
  .extend({
    line_items: z.array(pricedLineResponse),
    plan: planResponse.optional(),
    customer: customerResponse.optional(),
  })
  .meta({ id: 'Subscription' });
export type DetailResponse = z.output<typeof detailResponse>;

export function presentPricedLine(
  subscription: Subscription,
  line: SubscriptionLine,
  now: number,
): z.output<typeof pricedLineResponse> {
  const price = presentPrice(currentStep(subscription, line, now).price);
  return { ...presentLine(subscription, line, now), price };
}

/** Subscriptions of one environment, each with its plan, customer and prices. */
export async function presentDetails(
  { platform, catalog }: SubscriptionContext,
  sql: Sql,
  subscriptions: readonly Subscription[],
): Promise<DetailResponse[]> {
  const environmentId = subscriptions[0]?.environmentId;
  if (environmentId === undefined) return [];
  const now = platform.clock.now();
  const { plans } = await catalog.snapshot(environmentId);
  const ids = subscriptions.map(({ customerId }) => customerId);
  const customers = await catalog.customersById(sql, environmentId, ids);
  const details: DetailResponse[] = [];
  for (const subscription of subscriptions) {
    await yieldIfDue();
    const plan = plans.get(subscription.planId ?? '');
    const customer = customers.get(subscription.customerId);
    details.push({
      ...presentSubscription({ ...subscription, lines: [] }, now),
      line_items: await mapYielding(subscription.lines, (line) =>
        presentPricedLine(subscription, line, now),
      ),
      plan: plan && presentPlan(plan, now),
      customer: customer && presentCustomer(customer),
    });
  }
  return details;
}

export async function presentDetail(
  context: SubscriptionContext,
  sql: Sql,
  subscription: Subscription,
): Promise<DetailResponse> {
  const [detail] = await presentDetails(context, sql, [subscription]);
  return detail as DetailResponse;
}
