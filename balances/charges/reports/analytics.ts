import type { z } from 'zod';
import type { Feature } from '../../../catalog/features/feature.js';
import { presentFeature } from '../../../catalog/features/schemas.js';
import type { Meter } from '../../../catalog/meters/meter.js';
import { presentMeter } from '../../../catalog/meters/schemas.js';
import type { CatalogSnapshot } from '../../../catalog/snapshot.js';
import type { TimeRange } from '../../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { notFound } from '../../../core/errors.js';
import { groupBy } from '../../../core/group-by.js';
import { mapYielding } from '../../../core/map-yielding.js';
import { addsUp } from '../../../core/meter-rule.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import type { Usage, UsageRequest, UsageResult } from '../../../core/usage.js';
import { runYielding, yieldIfDue } from '../../../core/yielding.js';
import { type Route, readRoute } from '../../../platform/http/route.js';
import { isPublished } from '../../../platform/records/record.js';
import { shareOut } from '../../../rater/shares.js';
import type { LineCharge, PeriodCharges } from '../../../rater/usage/charges.js';
import { presentRange, wholeWindowStart } from '../../../usage/queries/present-usage.js';
import {
  customersOfRequest,
  presentGroup,
  rangeOfRequest,
  toDimension,
} from '../../../usage/queries/usage-fields.js';
import type { GroupUsage } from '../../../usage/read/scan-usage.js';
import type { ChargeRequest } from '../charges.js';
import type { ReportContext } from '../context.js';
import {
  type AnalyticsRequest,
  analyticsBody,
  type analyticsItem,
  analyticsResponse,
} from './analytics-schemas.js';
import { assertFewCharges, reportPeriods } from './report-periods.js';

type Item = z.output<typeof analyticsItem>;
type PricedLine = LineCharge & Pick<PeriodCharges, 'currency' | 'subscriptionId'>;

/** Items are always by meter and feature, so these names divide nothing further. */
const IMPLIED_GROUPS = ['feature_id', 'meter_id'];

interface Subject {
  readonly meter: Meter;
  readonly feature: Feature | undefined;
}

interface MeterReport extends Subject {
  readonly request: UsageRequest;
  /** Without the request's filters. It is what the lines charge for. */
  readonly whole: UsageResult;
  readonly lines: readonly PricedLine[];
}

export function analyticsRoute(context: ReportContext): Route {
  const { platform, catalog, usage } = context;
  return readRoute({
    method: 'POST',
    path: '/v1/events/analytics',
    operationId: 'getUsageAnalytics',
    summary: 'Get usage and its cost by meter, group and window',
    description: "A group's or window's cost is its share of what the range's usage costs.",
    tag: 'Events',
    scope: 'read',
    freshness: true,
    body: analyticsBody,
    response: analyticsResponse,
    async handle({ environmentId, body, maxAgeSeconds, signal }) {
      const range = rangeOfRequest(body, platform.clock.now());
      const customers = await customersOfRequest(catalog, platform.database, environmentId, body);
      const subjects = subjectsOf(await catalog.snapshot(environmentId), body.feature_ids ?? []);
      const requests = subjects.map(({ meter }) => ({
        rule: meter.rule,
        externalCustomerIds: customers,
        range,
        timeZone: body.timezone ?? undefined,
        windowSize: body.window_size ?? undefined,
        monthAnchor: body.billing_anchor ?? undefined,
      }));
      const { results, asOf, complete } = await usage.read(requests, { maxAgeSeconds, signal });
      const priced =
        customers === 'all'
          ? []
          : await pricedLines(context, environmentId, customers, range, signal);
      const linesByMeter = groupBy(priced, (line) => line.meterId);
      let items: Item[] = [];
      for (const [index, subject] of subjects.entries()) {
        const [request, whole] = [requests[index] as UsageRequest, results[index] as UsageResult];
        const lines = linesByMeter.get(subject.meter.id) ?? [];
        if (whole.eventCount === 0 && lines.length === 0) continue;
        await yieldIfDue();
        const report = { ...subject, request, whole, lines };
        items = items.concat(await itemsOf(context, body, report, signal));
      }
      const currency = priced[0]?.currency;
      const total = (field: 'subtotal' | 'total_discount' | 'total_cost'): string =>
        sumDecimals(
          items.flatMap((item) => (item.currency === currency ? new Decimal(item[field]) : [])),
        ).toString();
      return {
        subtotal: total('subtotal'),
        total_discount: total('total_discount'),
        total_cost: total('total_cost'),
        currency,
        items,
        ...presentRange(range),
        as_of: formatTimestamp(asOf),
        complete,
      };
    },
  });
}

/** Each meter once: those of the features, or else all that are published. */
function subjectsOf(
  { meters, features }: CatalogSnapshot,
  featureIds: readonly string[],
): Subject[] {
  const named = featureIds.map((id) => {
    const feature = features.get(id);
    if (feature === undefined) throw notFound('feature', id);
    return feature;
  });
  const candidates = named.length > 0 ? named : [...features.values()].filter(isPublished);
  const byMeter = groupBy(candidates, (feature) => feature.meterId);
  return [...meters.values()]
    .filter((meter) => (named.length > 0 ? byMeter.has(meter.id) : isPublished(meter)))
    .map((meter) => ({ meter, feature: byMeter.get(meter.id)?.[0] }));
}

async function pricedLines(
  { platform: { database }, catalog, subscriptions, rated }: ReportContext,
  environmentId: string,
  externalIds: readonly string[],
  only: TimeRange,
  signal: AbortSignal,
): Promise<PricedLine[]> {
  const customers = await catalog.customersByExternalId(database, environmentId, externalIds);
  const ids = [...customers.values()].map((customer) => customer.id);
  const own = await subscriptions.byCustomer(database, environmentId, ids, only.start);
  const requests: ChargeRequest[] = [];
  let count = 0;
  for (const subscription of [...own.values()].flat()) {
    await yieldIfDue();
    const reported = await runYielding(reportPeriods(subscription, only));
    count += reported.charges;
    if (requests.length > 0) assertFewCharges(count);
    requests.push(...reported.requests.map((request) => ({ ...request, only })));
  }
  const { charges } = await rated.rate(requests, { signal });
  const priced = await mapYielding(charges, ({ lines, currency, subscriptionId }) =>
    lines.map((line) => ({ ...line, currency, subscriptionId })),
  );
  return priced.flat();
}

async function itemsOf(
  { usage }: ReportContext,
  body: AnalyticsRequest,
  { meter, feature, request, whole, lines }: MeterReport,
  signal: AbortSignal,
): Promise<Item[]> {
  const { rule } = meter;
  const dimensions = body.group_by
    .filter((name) => !IMPLIED_GROUPS.includes(name))
    .map(toDimension);
  const narrowing = { filters: body.property_filters, sources: body.sources ?? [], dimensions };
  let groups: readonly GroupUsage[] = [{ ...whole, values: [] }];
  if (whole.eventCount > 0 && Object.values(narrowing).some((list) => list.length > 0)) {
    const scan = { ...request, ...narrowing, environmentId: meter.environmentId, signal };
    const scanned = await usage.scan(scan);
    groups = dimensions.length > 0 ? scanned.groups : [{ ...scanned.whole, values: [] }];
  }
  const last = lines.at(-1);
  const { currency = 'usd' } = last ?? {};
  const own = lines.filter((line) => line.currency === currency);
  type Figures = Pick<Usage, 'quantity' | 'eventCount'>;
  // Levels, such as a maximum, do not add up, so their cost is shared out by events.
  const weigh = (part: Figures): Decimal =>
    addsUp(rule) ? part.quantity : new Decimal(part.eventCount);
  const share = (amount: Decimal, parts: readonly Figures[], of: Figures): Decimal[] =>
    shareOut(amount, parts.map(weigh), currency, weigh(of));
  const subtotals = share(sumDecimals(own.map((line) => line.amount)), groups, whole);
  const discounts = share(sumDecimals(own.map((line) => line.discount)), groups, whole);
  return mapYielding(groups, (group, index) => {
    const [subtotal = ZERO, discount = ZERO] = [subtotals[index], discounts[index]];
    const costs = share(subtotal.minus(discount), group.windows, group);
    return {
      name: feature?.name ?? meter.name,
      event_name: rule.eventName,
      aggregation_type: rule.aggregation,
      meter_id: meter.id,
      feature_id: feature?.id,
      price_id: last?.priceId,
      subscription_id: last?.subscriptionId,
      sub_line_item_id: last?.subscriptionLineId,
      unit: feature?.unitSingular,
      unit_plural: feature?.unitPlural,
      currency: last?.currency,
      ...presentGroup(dimensions, group.values),
      total_usage: group.quantity.toString(),
      event_count: group.eventCount,
      subtotal: subtotal.toString(),
      total_discount: discount.toString(),
      total_cost: subtotal.minus(discount).toString(),
      window_size: request.windowSize,
      points: group.windows.map((window, at) => ({
        timestamp: wholeWindowStart(request, window),
        usage: window.quantity.toString(),
        cost: String(costs[at]),
        event_count: window.eventCount,
      })),
      meter: body.expand?.includes('meter') ? presentMeter(meter) : undefined,
      feature: feature && body.expand?.includes('feature') ? presentFeature(feature) : undefined,
    };
  });
}
