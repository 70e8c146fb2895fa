import { z } from 'zod';
import {
  displayAmount,
  presentPrice,
  priceResponse,
} from '../../../catalog/prices/present-price.js';
import type { Instant, TimeRange } from '../../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { invalidField } from '../../../core/errors.js';
import { mapYielding } from '../../../core/map-yielding.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import { runYielding } from '../../../core/yielding.js';
import {
  booleanField,
  decimalText,
  nameField,
  timestampField,
  timestampText,
} from '../../../platform/http/fields.js';
import { clearable } from '../../../platform/http/record-fields.js';
import { type Route, readRoute } from '../../../platform/http/route.js';
import { currentPeriod } from '../../../rater/periods/periods.js';
import { stepAt } from '../../../rater/ratable.js';
import type { PeriodCharges } from '../../../rater/usage/charges.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';
import { presentRange } from '../../../usage/queries/present-usage.js';
import type { ReportContext } from '../context.js';
import { explainLine, lineExplanation } from '../explain-line.js';
import { assertFewCharges, MOST_SHOWN_CHARGES, reportPeriods } from './report-periods.js';

type Exact<Name extends string, Plain, Text> = Record<Name, Plain> &
  Record<`${Name}_decimal`, Text>;

/** Flexprice gives these as JSON numbers, so each has its exact text beside it. */
function exactFields<Name extends string>(name: Name): Exact<Name, z.ZodNumber, z.ZodString> {
  return { [name]: z.number(), [`${name}_decimal`]: decimalText } as never;
}

function exact<Name extends string>(name: Name, value: Decimal): Exact<Name, number, string> {
  return { [name]: value.toNumber(), [`${name}_decimal`]: value.toString() } as never;
}

const usageBody = z.object({
  subscription_id: nameField,
  start_time: clearable(timestampField).describe('Default: the start of the current period'),
  end_time: clearable(timestampField).describe('Default: the end of the current period'),
  lifetime_usage: booleanField.optional().describe('From the start of the subscription'),
});

const amountFields = {
  ...exactFields('amount'),
  currency: z.string(),
  display_amount: z.string(),
  start_time: timestampText,
  end_time: timestampText,
};

const chargeResponse = z.object({
  ...amountFields,
  ...exactFields('quantity'),
  is_overage: z.boolean().describe("The surcharge of the subscription's commitment"),
  subscription_line_item_id: z.string().optional(),
  meter_id: z.string().optional(),
  meter_display_name: z.string(),
  filter_values: z.record(z.string(), z.array(z.string())).optional(),
  price: priceResponse.optional(),
  event_count: z.int().optional(),
  billable_quantity: decimalText.optional(),
  discount: decimalText.optional().describe('Already taken off `amount`'),
  explanation: lineExplanation.optional(),
});

const usageResponse = z.object({
  ...amountFields,
  charges: z.array(chargeResponse).describe('For each billing period, one for each usage line'),
  ...exactFields('commitment_amount'),
  ...exactFields('commitment_utilized'),
  ...exactFields('overage_amount'),
  ...exactFields('overage_factor'),
  has_overage: z.boolean(),
  true_up_amount: decimalText.describe('Due beside `amount` if no more is used'),
  as_of: timestampText,
  complete: z.boolean(),
});

export function subscriptionUsageRoute({ platform, subscriptions, rated }: ReportContext): Route {
  return readRoute({
    method: 'POST',
    path: '/v1/subscriptions/usage',
    operationId: 'getSubscriptionUsage',
    summary: "Get a subscription's usage charges, tier by tier",
    tag: 'Subscriptions',
    scope: 'read',
    freshness: true,
    body: usageBody,
    response: usageResponse,
    async handle({ environmentId, body, maxAgeSeconds, signal }) {
      const { database, clock } = platform;
      const subscription = await subscriptions.require(
        database,
        environmentId,
        body.subscription_id,
      );
      const only = rangeOf(subscription, body, clock.now());
      const { requests, charges: count } = await runYielding(reportPeriods(subscription, only));
      if (requests.length > 1) assertFewCharges(count, MOST_SHOWN_CHARGES);
      const { charges, asOf, complete } = await rated.rate(
        requests.map((request) => ({ ...request, only })),
        { maxAgeSeconds, signal },
      );
      const total = (of: (period: PeriodCharges) => Decimal | undefined): Decimal =>
        sumDecimals(charges.map((period) => of(period) ?? ZERO));
      const overage = total(({ commitment }) => commitment?.excess.plus(commitment.surcharge));
      const utilized = total(
        ({ commitment, amount }) => commitment && Decimal.min(amount, commitment.committed),
      );
      return {
        ...presentAmount(
          total((period) => period.amount),
          subscription.currency,
          only,
        ),
        charges: (
          await mapYielding(charges, (period) => presentCharges(subscription, period))
        ).flat(),
        ...exact(
          'commitment_amount',
          total(({ commitment }) => commitment?.committed),
        ),
        ...exact('commitment_utilized', utilized),
        ...exact('overage_amount', overage),
        ...exact('overage_factor', subscription.commitment?.overageFactor ?? new Decimal(1)),
        has_overage: overage.gt(0),
        true_up_amount: total((period) => period.trueUp).toString(),
        as_of: formatTimestamp(asOf),
        complete,
      };
    },
  });
}

function rangeOf(
  subscription: Subscription,
  body: z.output<typeof usageBody>,
  now: Instant,
): TimeRange {
  const end = body.end_time ?? currentPeriod(subscription, Math.max(now, body.start_time ?? 0)).end;
  const usualStart = Math.min(end, currentPeriod(subscription, Math.min(now, end - 1)).start);
  const start = body.lifetime_usage
    ? Math.min(end, subscription.start)
    : (body.start_time ?? usualStart);
  if (end < start) throw invalidField('end_time', 'must not be before start_time');
  return { start, end };
}

function presentCharges(
  subscription: Subscription,
  { lines, currency, period, surcharge }: PeriodCharges,
): z.output<typeof chargeResponse>[] {
  const charges = lines.map((charge): z.output<typeof chargeResponse> => {
    const line = subscription.lines.find(({ id }) => id === charge.subscriptionLineId);
    const { filters } = charge.trace.rule;
    return {
      ...presentAmount(charge.amount.minus(charge.discount), currency, charge.range),
      ...exact('quantity', charge.quantity),
      is_overage: false,
      subscription_line_item_id: charge.subscriptionLineId,
      meter_id: charge.meterId,
      meter_display_name: charge.displayName,
      filter_values: Object.fromEntries(
        filters.map(({ key, values }) => [key, values as string[]]),
      ),
      price: line && presentPrice(stepAt(line, charge.range.end - 1).price),
      event_count: charge.eventCount,
      billable_quantity: charge.billableQuantity.toString(),
      discount: charge.discount.toString(),
      explanation: explainLine(charge),
    };
  });
  if (surcharge.isZero()) return charges;
  const overage = { ...presentAmount(surcharge, currency, period), ...exact('quantity', ZERO) };
  return [...charges, { ...overage, is_overage: true, meter_display_name: 'Overage' }];
}

function presentAmount(
  amount: Decimal,
  currency: string,
  range: TimeRange,
): z.output<z.ZodObject<typeof amountFields>> {
  const display = displayAmount(amount, currency);
  return { ...exact('amount', amount), currency, display_amount: display, ...presentRange(range) };
}
