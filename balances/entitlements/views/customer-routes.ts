import { z } from 'zod';
import type { CustomerReference } from '../../../catalog/customers/customer.js';
import { FEATURE_TYPES } from '../../../catalog/features/feature.js';
import type { CatalogSnapshot } from '../../../catalog/snapshot.js';
import { notFound } from '../../../core/errors.js';
import { choiceField, listField, nameField } from '../../../platform/http/fields.js';
import { type ApiRequest, type Route, readRoute } from '../../../platform/http/route.js';
import type { Answer } from '../answers/answer.js';
import { AnswerCache } from '../answers/answer-cache.js';
import { freshAnswer } from '../answers/fresh-answers.js';
import type { EntitlementsDependencies } from '../dependencies.js';
import type { CustomerEntitlements, FeatureAccess } from '../entitlements.js';
import { mergeEntitlements } from '../merge-entitlements.js';
import {
  isUnmetered,
  loadAccess,
  measureAccess,
  readEntitlements,
  validityOf,
} from '../read-entitlements.js';
import { accessResponse, presentAccess } from './present-access.js';
import {
  entitlementsResponse,
  presentEntitlements,
  presentUsageSummary,
  usageSummaryResponse,
} from './present-usage.js';

/** Entitlements hold whole subscriptions, so far fewer are kept than answers to checks. */
const CUSTOMERS_KEPT = 5000;

const featureFilter = z.object({
  feature_ids: listField(nameField).default([]),
  feature_lookup_keys: listField(nameField).default([]),
  feature_types: listField(choiceField(FEATURE_TYPES)).default([]),
});
const filter = featureFilter.extend({ subscription_ids: listField(nameField).default([]) });
type Request = ApiRequest<never, z.output<typeof filter>>;

interface KeptEntitlements extends Answer {
  readonly entitled: CustomerEntitlements | undefined;
}

export function customerRoutes(dependencies: EntitlementsDependencies): Route[] {
  const { platform, catalog, subscriptions } = dependencies;
  const { database, clock } = platform;
  const kept = new AnswerCache(platform, CUSTOMERS_KEPT, (...batch) =>
    computeEntitlements(dependencies, ...batch),
  );

  async function read(
    { environmentId, query, maxAgeSeconds }: Request,
    reference: CustomerReference,
  ): Promise<[CustomerEntitlements, CatalogSnapshot]> {
    const customer = await catalog.requireCustomer(database, environmentId, reference);
    let entitled: CustomerEntitlements | undefined;
    if (query.subscription_ids.length === 0) {
      ({ entitled } = await freshAnswer(
        dependencies,
        kept,
        environmentId,
        customer.externalId,
        maxAgeSeconds,
      ));
    } else {
      const access = await loadAccess(
        dependencies,
        environmentId,
        [customer],
        query.subscription_ids,
      );
      [entitled] = await measureAccess(dependencies, access, { maxAgeSeconds });
    }
    if (entitled?.customer.id !== customer.id) throw notFound('customer', customer.id);
    const features = entitled.features.filter((each) => isAskedFor(each, query));
    return [{ ...entitled, features }, await catalog.snapshot(environmentId)];
  }

  const common = { method: 'GET', tag: 'Entitlements', scope: 'read', freshness: true } as const;
  const entitlements = { ...common, query: filter, response: entitlementsResponse };
  return [
    readRoute({
      ...entitlements,
      path: '/v1/customers/{id}/entitlements',
      operationId: 'getCustomerEntitlements',
      summary: "Get a customer's entitlements, merged across their subscriptions",
      handle: async (request) =>
        presentEntitlements(...(await read(request, request.params)), clock.now()),
    }),
    readRoute({
      ...entitlements,
      path: '/v1/customers/external/{external_id}/entitlements',
      operationId: 'getCustomerEntitlementsByExternalId',
      summary: "Get a customer's entitlements by external id",
      async handle(request) {
        const found = await read(request, { externalId: request.params.external_id });
        return presentEntitlements(...found, clock.now());
      },
    }),
    readRoute({
      ...common,
      path: '/v1/customers/usage',
      operationId: 'getCustomerUsageSummary',
      summary: 'Get the usage against each limit of the customer that the query names',
      query: filter.extend({
        customer_id: nameField.optional(),
        customer_lookup_key: nameField.optional().describe("The customer's external id"),
        external_customer_id: nameField.optional(),
      }),
      response: usageSummaryResponse,
      async handle(request) {
        const { customer_id: id, customer_lookup_key, external_customer_id } = request.query;
        const externalId = customer_lookup_key ?? external_customer_id;
        return presentUsageSummary(...(await read(request, { id, externalId })));
      },
    }),
    readRoute({
      ...common,
      path: '/v1/customers/{id}/usage',
      operationId: 'getCustomerUsageSummaryById',
      summary: "Get the usage against each of a customer's limits",
      query: filter,
      response: usageSummaryResponse,
      handle: async (request) => presentUsageSummary(...(await read(request, request.params))),
    }),
    readRoute({
      ...common,
      freshness: false,
      path: '/v1/subscriptions/{id}/entitlements',
      operationId: 'getSubscriptionEntitlements',
      summary: 'Get what one subscription gives while it is in force',
      query: featureFilter,
      response: z.object({
        subscription_id: z.string(),
        plan_id: z.string().optional(),
        features: z.array(accessResponse),
      }),
      async handle({ environmentId, params, query }) {
        const subscription = await subscriptions.require(database, environmentId, params.id);
        const given = await catalog.entitlementsOf(database, environmentId, [subscription]);
        const snapshot = await catalog.snapshot(environmentId);
        const features = mergeEntitlements(snapshot, [subscription], given, clock.now())
          .filter((each) => isAskedFor(each, query))
          .map((each) => presentAccess(each, snapshot));
        return { subscription_id: subscription.id, plan_id: subscription.planId, features };
      },
    }),
  ];
}

async function computeEntitlements(
  dependencies: EntitlementsDependencies,
  environmentId: string,
  externalIds: readonly string[],
  maxAgeSeconds: number | undefined,
): Promise<KeptEntitlements[]> {
  const { database } = dependencies.platform;
  const customers = await dependencies.catalog.customersByExternalId(
    database,
    environmentId,
    externalIds,
  );
  const customerEntitlements = await readEntitlements(
    dependencies,
    environmentId,
    [...customers.values()],
    {
      maxAgeSeconds,
      hasAwaitedEvents: true,
    },
  );
  const byExternalId = new Map(
    customerEntitlements.map((entitled) => [entitled.customer.externalId, entitled]),
  );
  return externalIds.map((externalId) => {
    const entitled = byExternalId.get(externalId);
    if (entitled === undefined)
      return { entitled, asOf: 0, validUntil: undefined, isUnmetered: true };
    const { asOf } = entitled;
    return { entitled, asOf, validUntil: validityOf(entitled), isUnmetered: isUnmetered(entitled) };
  });
}

/** Features may be named by id, by lookup key, or some each way. */
function isAskedFor({ feature }: FeatureAccess, asked: z.output<typeof featureFilter>): boolean {
  const { feature_ids: ids, feature_lookup_keys: keys, feature_types: types } = asked;
  const isNamed = ids.includes(feature.id) || keys.includes(feature.lookupKey ?? '');
  return (
    (isNamed || ids.length + keys.length === 0) &&
    (types.length === 0 || types.includes(feature.type))
  );
}
