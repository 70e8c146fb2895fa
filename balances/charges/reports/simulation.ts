import { z } from 'zod';
import { DAY_MS, type TimeRange } from '../../../core/clock.js';
import { type Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { invalidField, notFound } from '../../../core/errors.js';
import { groupBy } from '../../../core/group-by.js';
import { mapYielding } from '../../../core/map-yielding.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import { runYielding, yieldIfDue } from '../../../core/yielding.js';
import {
  decimalText,
  timestampField,
  timestampText,
  wholeNumberField,
} from '../../../platform/http/fields.js';
import { clearable, optionalName } from '../../../platform/http/record-fields.js';
import { type Route, readRoute } from '../../../platform/http/route.js';
import type { Pricing } from '../../../rater/prices/pricing.js';
import type { LineCharge, PeriodCharges } from '../../../rater/usage/charges.js';
import { rateUsage, withPricings } from '../../../rater/usage/rate-usage.js';
import { weightOfPricing } from '../../../subscriptions/model/charge-count.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';
import { presentRange } from '../../../usage/queries/present-usage.js';
import { customerFields } from '../../../usage/queries/usage-fields.js';
import type { ChargeRequest } from '../charges.js';
import type { ReportContext } from '../context.js';
import { explainLine, lineExplanation } from '../explain-line.js';
import {
  type Proposal,
  proposalField,
  proposedPricings,
  readProposals,
  withProposedMeters,
} from './proposals.js';
import { MOST_SHOWN_CHARGES, reportPeriods } from './report-periods.js';

const DEFAULT_RANGE_MS = 30 * DAY_MS;
const SUBSCRIPTIONS_PER_PAGE = 1000;
const CHARGES_PER_BATCH = 4000;

const simulationBody = z.object({
  ...customerFields,
  subscription_id: optionalName,
  plan_id: optionalName,
  start_time: clearable(timestampField).describe('Default: 30 days before the end'),
  end_time: clearable(timestampField).describe('Default: now. Periods that overlap count whole'),
  prices: z.array(proposalField).min(1).max(100),
  limit: wholeNumberField(0, 200).default(20).describe('How many subscriptions to show in detail'),
});
type SimulationRequest = z.output<typeof simulationBody>;

const amounts = z.object({
  current_amount: decimalText,
  proposed_amount: decimalText,
  difference: decimalText,
});

const periodResponse = amounts.extend({
  start_time: timestampText,
  end_time: timestampText,
  lines: z.array(
    amounts.extend({
      meter_id: z.string(),
      price_id: z.string(),
      quantity: decimalText,
      current: lineExplanation,
      proposed: lineExplanation,
    }),
  ),
});

const simulationResponse = z.object({
  totals: z.array(amounts.extend({ currency: z.string(), subscription_count: z.int() })),
  subscriptions: z
    .array(
      amounts.extend({
        subscription_id: z.string(),
        customer_id: z.string(),
        currency: z.string(),
        periods: z.array(periodResponse),
      }),
    )
    .describe('Those with the largest differences, up or down'),
  as_of: timestampText,
  complete: z.boolean(),
});

interface Comparison {
  readonly current: Decimal;
  readonly proposed: Decimal;
}

interface SubscriptionComparison extends Comparison {
  readonly periods: readonly [PeriodPair, ...PeriodPair[]];
}

interface PeriodPair {
  readonly current: PeriodCharges;
  readonly proposed: PeriodCharges;
}

export function simulationRoute(context: ReportContext): Route {
  return readRoute({
    method: 'POST',
    path: '/v1/prices/simulate',
    operationId: 'simulatePrices',
    summary: 'Rate past usage under proposed prices, and change nothing',
    tag: 'Prices',
    scope: 'read',
    freshness: true,
    body: simulationBody,
    response: simulationResponse,
    async handle({ environmentId, body, maxAgeSeconds, signal }) {
      const { platform, rated } = context;
      let asOf = platform.clock.now();
      const end = body.end_time ?? asOf + 1;
      const range = { start: body.start_time ?? end - DEFAULT_RANGE_MS, end };
      if (end <= range.start) throw invalidField('end_time', 'must be after start_time');
      const proposals = await readProposals(context, environmentId, body.prices);
      const totals = new Map<string, Comparison & { count: number }>();
      let largest: SubscriptionComparison[] = [];
      let complete = true;
      for await (const page of subscriptionPages(context, environmentId, body, range)) {
        for await (const { batch, pricings } of requestBatches(page, range, proposals)) {
          const needs = await rated.needs(batch, { mayReprice: true });
          const read = await rated.read(needs, { maxAgeSeconds, signal });
          const pairs = await mapYielding(read.measured, (measured) => ({
            current: rateUsage(measured),
            proposed: rateUsage(withPricings(measured, pricings)),
          }));
          asOf = Math.min(asOf, read.asOf);
          complete &&= pairs.every(({ current }) => current.complete);
          for (const own of groupBy(pairs, (pair) => pair.current.subscriptionId).values()) {
            const comparison = compareSubscription(own as [PeriodPair, ...PeriodPair[]]);
            const { currency } = comparison.periods[0].current;
            const sum = totals.get(currency) ?? { current: ZERO, proposed: ZERO, count: 0 };
            totals.set(currency, { ...addUp([sum, comparison]), count: sum.count + 1 });
            largest.push(comparison);
          }
          largest = largestOf(largest, body.limit);
          assertFewShown(largest);
        }
      }
      return {
        totals: [...totals].map(([currency, sum]) => ({
          currency,
          subscription_count: sum.count,
          ...presentAmounts(sum),
        })),
        subscriptions: await presentSubscriptions(largest),
        as_of: formatTimestamp(asOf),
        complete,
      };
    },
  });
}

async function* subscriptionPages(
  { platform: { database }, catalog, subscriptions }: ReportContext,
  environmentId: string,
  body: SimulationRequest,
  { start: endedAfter }: TimeRange,
): AsyncGenerator<Subscription[]> {
  const { subscription_id: subscriptionId, plan_id: planId } = body;
  const reference = {
    id: body.customer_id ?? undefined,
    externalId: body.external_customer_id ?? undefined,
  };
  if ([subscriptionId, planId, reference.id ?? reference.externalId].filter(Boolean).length !== 1) {
    throw invalidField('', 'Name one of a customer, a subscription_id or a plan_id');
  }
  if (subscriptionId) yield [await subscriptions.require(database, environmentId, subscriptionId)];
  else if (!planId) {
    const { id } = await catalog.requireCustomer(database, environmentId, reference);
    yield (await subscriptions.byCustomer(database, environmentId, [id], endedAfter)).get(id) ?? [];
  } else {
    if (!(await catalog.snapshot(environmentId)).plans.has(planId)) throw notFound('plan', planId);
    const only = { environmentId, planId, endedAfter };
    for (let afterId: string | undefined = ''; afterId !== undefined; ) {
      const page: Subscription[] = await subscriptions.after(
        database,
        afterId,
        SUBSCRIPTIONS_PER_PAGE,
        only,
      );
      yield page;
      afterId = page.at(-1)?.id;
    }
  }
}

/** All the periods of one subscription are in the same batch. */
async function* requestBatches(
  page: readonly Subscription[],
  range: TimeRange,
  proposals: readonly Proposal[],
): AsyncGenerator<{ batch: ChargeRequest[]; pricings: Map<string, Pricing> }> {
  const weight = Math.max(...proposals.map(({ pricing }) => weightOfPricing(pricing)));
  let batch: ChargeRequest[] = [];
  let pricings = new Map<string, Pricing>();
  let charges = 0;
  for (const subscription of page) {
    await yieldIfDue();
    const proposed = withProposedMeters(subscription, proposals);
    const reported = await runYielding(reportPeriods(proposed, range, weight));
    batch.push(...reported.requests);
    for (const [id, pricing] of proposedPricings(proposed, proposals)) pricings.set(id, pricing);
    charges += reported.charges;
    if (charges < CHARGES_PER_BATCH) continue;
    yield { batch, pricings };
    [batch, pricings, charges] = [[], new Map(), 0];
  }
  if (batch.length > 0) yield { batch, pricings };
}

/** Those that are shown in detail are kept whole until the end. */
function assertFewShown(shown: readonly SubscriptionComparison[]): void {
  const lines = shown
    .flatMap(({ periods }) => periods)
    .reduce((sum, { current }) => sum + current.lines.length, 0);
  if (lines <= MOST_SHOWN_CHARGES) return;
  throw invalidField('limit', `must not show more than ${MOST_SHOWN_CHARGES} charges in detail`);
}

/** A true-up is counted, since a lower price may only turn usage into a shortfall. */
function comparePeriod({ current, proposed }: PeriodPair): Comparison {
  return {
    current: current.amount.plus(current.trueUp),
    proposed: proposed.amount.plus(proposed.trueUp),
  };
}

function compareSubscription(periods: SubscriptionComparison['periods']): SubscriptionComparison {
  return { ...addUp(periods.map(comparePeriod)), periods };
}

function addUp(parts: readonly Comparison[]): Comparison {
  return {
    current: sumDecimals(parts.map((part) => part.current)),
    proposed: sumDecimals(parts.map((part) => part.proposed)),
  };
}

function largestOf(
  all: readonly SubscriptionComparison[],
  limit: number,
): SubscriptionComparison[] {
  return all
    .map((each) => ({ each, size: each.proposed.minus(each.current).abs() }))
    .sort((one, other) => other.size.comparedTo(one.size))
    .slice(0, limit)
    .map(({ each }) => each);
}

async function presentSubscriptions(
  compared: readonly SubscriptionComparison[],
): Promise<z.output<typeof simulationResponse>['subscriptions']> {
  const shown = await mapYielding(
    compared.flatMap(({ periods }) => periods),
    presentPeriod,
  );
  return compared.map(({ periods, ...sum }) => ({
    subscription_id: periods[0].current.subscriptionId,
    customer_id: periods[0].current.customerId,
    currency: periods[0].current.currency,
    ...presentAmounts(sum),
    periods: shown.splice(0, periods.length),
  }));
}

function presentPeriod(pair: PeriodPair): z.output<typeof periodResponse> {
  const net = (line: LineCharge): Decimal => line.amount.minus(line.discount);
  return {
    ...presentRange(pair.current.period),
    ...presentAmounts(comparePeriod(pair)),
    lines: pair.current.lines.map((current, index) => {
      const proposed = pair.proposed.lines[index] as LineCharge;
      return {
        meter_id: current.meterId,
        price_id: current.priceId,
        quantity: current.quantity.toString(),
        ...presentAmounts({ current: net(current), proposed: net(proposed) }),
        current: explainLine(current),
        proposed: explainLine(proposed),
      };
    }),
  };
}

function presentAmounts({ current, proposed }: Comparison): z.output<typeof amounts> {
  return {
    current_amount: current.toString(),
    proposed_amount: proposed.toString(),
    difference: proposed.minus(current).toString(),
  };
}
