import { z } from 'zod';
import { isShortened } from '../../aggregator/members.js';
import type { Catalog } from '../../catalog/catalog.js';
import type { Meter } from '../../catalog/meters/meter.js';
import type { Instant } from '../../core/clock.js';
import { invalidField, notFound } from '../../core/errors.js';
import { AGGREGATION_TYPES, type MeterDefinition } from '../../core/meter-rule.js';
import { POOL_ALL, type UsageResult } from '../../core/usage.js';
import { choiceField, nameField, positiveDecimalField } from '../../platform/http/fields.js';
import { clearable, optionalName } from '../../platform/http/record-fields.js';
import { type Route, readRoute } from '../../platform/http/route.js';
import type { Platform } from '../../platform/platform.js';
import type { Backfills } from '../backfill/backfills.js';
import type { UsageQuestion } from '../read/layout.js';
import type { StoredUsage } from '../read/stored-usage.js';
import { TooMuchUsageError } from '../read/too-much.js';
import { backfillResponse, presentBackfill, presentUsage, usageResponse } from './present-usage.js';
import {
  customerFields,
  customersOfRequest,
  filtersField,
  groupByField,
  rangeFields,
  rangeOfRequest,
  toDimension,
  windowFields,
  windowSizeField,
} from './usage-fields.js';

export interface QueryDependencies {
  readonly platform: Platform;
  readonly catalog: Catalog;
  readonly stored: StoredUsage;
  readonly backfills: Backfills;
}

const queryBody = z.object({
  ...customerFields,
  ...rangeFields,
  ...windowFields,
  filters: filtersField,
  group_by: groupByField,
});

const statisticsBody = queryBody.extend({
  event_name: nameField,
  aggregation_type: choiceField(AGGREGATION_TYPES, { AVERAGE: 'AVG' }),
  property_name: optionalName,
  multiplier: clearable(positiveDecimalField),
  bucket_size: windowSizeField,
  group_by_property: optionalName.describe('Takes each bucket apart for each value'),
});

export function usageRoutes(dependencies: QueryDependencies): Route[] {
  const { platform, catalog, stored, backfills } = dependencies;
  const requireMeter = async (environmentId: string, id: string): Promise<Meter> => {
    const meter = (await catalog.snapshot(environmentId)).meters.get(id);
    if (meter === undefined) throw notFound('meter', id);
    return meter;
  };
  return [
    readRoute({
      method: 'POST',
      path: '/v1/events/usage/meter',
      operationId: 'getUsageByMeter',
      summary: "Get a meter's usage",
      tag: 'Events',
      scope: 'read',
      freshness: true,
      body: queryBody.extend({ meter_id: nameField }),
      response: usageResponse,
      async handle({ environmentId, body, maxAgeSeconds, signal }) {
        const { rule } = await requireMeter(environmentId, body.meter_id);
        const question = questionOf(rule, body, platform.clock.now());
        const customers = await customersOfRequest(catalog, platform.database, environmentId, body);
        const request = { ...question, rule, externalCustomerIds: customers };
        const dimensions = body.group_by.map(toDimension);
        const { filters } = body;
        const scan = { ...request, environmentId, filters, sources: [], dimensions, signal };
        if (filters.length > 0 || dimensions.length > 0) {
          const asOf = await stored.awaitEvents(customers, { maxAgeSeconds });
          return presentUsage(question, dimensions, { ...(await stored.scan(scan)), asOf });
        }
        const { results, asOf, complete } = await stored.read([request], { maxAgeSeconds, signal });
        let whole = results[0] as UsageResult;
        // Only the events hold a long group's name. Past a scan's bounds, the short one must do.
        if (complete && whole.buckets.some(({ group }) => isShortened(group))) {
          try {
            ({ whole } = await stored.scan(scan));
          } catch (error) {
            if (!(error instanceof TooMuchUsageError)) throw error;
          }
        }
        const usage = presentUsage(question, [], { whole, groups: [], asOf });
        if (complete) return usage;
        const progress = await backfills.progress([rule]);
        return { ...usage, backfill: presentBackfill(progress.get(rule.number)) };
      },
    }),
    readRoute({
      method: 'POST',
      path: '/v1/events/usage',
      operationId: 'getUsageStatistics',
      summary: 'Aggregate events without a meter',
      tag: 'Events',
      scope: 'read',
      freshness: true,
      body: statisticsBody,
      response: usageResponse,
      async handle({ environmentId, body, maxAgeSeconds, signal }) {
        const rule = definitionOf(body);
        const question = questionOf(rule, body, platform.clock.now());
        const customers = await customersOfRequest(catalog, platform.database, environmentId, body);
        const dimensions = body.group_by.map(toDimension);
        const asOf = await stored.awaitEvents(customers, { maxAgeSeconds });
        const scanned = await stored.scan({
          ...question,
          environmentId,
          externalCustomerIds: customers,
          filters: body.filters,
          sources: [],
          dimensions,
          signal,
        });
        return presentUsage(question, dimensions, { ...scanned, asOf });
      },
    }),
    readRoute({
      method: 'GET',
      path: '/v1/meters/{id}/backfill',
      operationId: 'getMeterBackfill',
      summary: 'See how far a meter has counted the events that are older than it',
      tag: 'Meters',
      scope: 'read',
      response: backfillResponse,
      async handle({ environmentId, params }) {
        const { rule } = await requireMeter(environmentId, params.id);
        return presentBackfill((await backfills.progress([rule])).get(rule.number));
      },
    }),
  ];
}

function questionOf(
  rule: MeterDefinition,
  body: z.output<typeof queryBody>,
  now: Instant,
): UsageQuestion {
  return {
    rule,
    range: rangeOfRequest(body, now),
    timeZone: body.timezone ?? undefined,
    windowSize: body.window_size ?? undefined,
    monthAnchor: body.billing_anchor ?? undefined,
    pooling: body.window_size ? POOL_ALL : undefined,
  };
}

/** The meter that the request describes. Without a property it counts, as in Flexprice. */
function definitionOf(body: z.output<typeof statisticsBody>): MeterDefinition {
  const aggregation = body.property_name ? body.aggregation_type : 'COUNT';
  if (body.bucket_size && aggregation !== 'MAX' && aggregation !== 'SUM') {
    throw invalidField('bucket_size', 'needs MAX or SUM of a property');
  }
  if (body.group_by_property && !body.bucket_size) {
    throw invalidField('group_by_property', 'needs a bucket_size; group_by divides any usage');
  }
  if (aggregation === 'SUM_WITH_MULTIPLIER' && !body.multiplier) {
    throw invalidField('multiplier', 'is required for SUM_WITH_MULTIPLIER');
  }
  // With buckets, Flexprice reads a lone property in `group_by` as `group_by_property`.
  const [lone, ...others] = body.bucket_size ? body.group_by.map(toDimension) : [];
  const implied = typeof lone === 'object' && others.length === 0 ? lone.property : undefined;
  return {
    eventName: body.event_name.trim(),
    aggregation,
    field: body.property_name ?? undefined,
    multiplier: body.multiplier?.toString(),
    bucketSize: body.bucket_size ?? undefined,
    groupBy: body.group_by_property ?? implied,
    filters: [],
    resetUsage: 'BILLING_PERIOD',
  };
}
