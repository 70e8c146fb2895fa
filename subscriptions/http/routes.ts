import { z } from 'zod';
import { assertPlanAvailable } from '../../catalog/plans/plan.js';
import { ApiError, invalidField } from '../../core/errors.js';
import {
  booleanField,
  choiceField,
  metadataField,
  wholeNumberField,
} from '../../platform/http/fields.js';
import { pageSchema, toPage } from '../../platform/http/pagination.js';
import { clearable, optionalName, patched } from '../../platform/http/record-fields.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { messageResponse } from '../../platform/records/record.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import { currentPeriod } from '../../rater/periods/periods.js';
import { draftSubscription, shareLockCustomerOf } from '../changes/draft-subscription.js';
import { endSubscription, withdrawEnding } from '../changes/ending.js';
import {
  activated,
  LIVE,
  OPEN,
  requireStatus,
  requireVersion,
  restarted,
} from '../changes/life-cycle.js';
import { readParties } from '../changes/parties.js';
import { type SubscriptionContext, startDrafting } from '../context.js';
import {
  searchSubscriptions,
  subscriptionConditions,
  subscriptionSearchSchema,
} from '../model/search-subscriptions.js';
import { SUBSCRIPTION_STATUSES, type Subscription, statusAt } from '../model/subscription.js';
import { type DetailResponse, detailResponse, presentDetail, presentDetails } from './detail.js';
import { optionalInstant } from './line-schemas.js';
import { agreementSchema, createSubscriptionSchema } from './schemas.js';

export const TAG = 'Subscriptions';

export const versionField = clearable(wholeNumberField(0, 2 ** 31 - 1)).describe(
  'The version that was read. The edit is refused with 409 if there is a newer one',
);

const updateSchema = agreementSchema
  .pick({
    parent_subscription_id: true,
    invoice_billing: true,
    invoicing_customer_id: true,
    payment_terms: true,
    collection_method: true,
  })
  .extend({
    lookup_key: optionalName,
    metadata: metadataField.nullish(),
    cancel_at: optionalInstant.describe('Null withdraws a cancellation that is still to come'),
    cancel_at_period_end: booleanField.nullish(),
    status: clearable(choiceField(SUBSCRIPTION_STATUSES)).describe('Only its present status'),
    version: versionField,
  });

export function subscriptionRoutes(context: SubscriptionContext): Route[] {
  const { store, platform } = context;
  const find = async (
    environmentId: string,
    request: z.output<typeof subscriptionSearchSchema>,
  ): Promise<{ items: DetailResponse[]; total: number }> => {
    const conditions = subscriptionConditions(environmentId, request);
    const { found, total } = await searchSubscriptions(context, environmentId, request, conditions);
    return { items: await presentDetails(context, platform.database, found), total };
  };
  const common = { tag: TAG, scope: 'admin', response: detailResponse } as const;
  return [
    writeRoute({
      ...common,
      method: 'POST',
      path: '/v1/subscriptions',
      operationId: 'createSubscription',
      summary: 'Create a subscription',
      body: createSubscriptionSchema,
      status: 201,
      handle: async ({ transaction, environmentId, body }) => {
        const drafting = await startDrafting(context, transaction, environmentId);
        const customer = await shareLockCustomerOf(drafting, environmentId, body);
        const draft = await draftSubscription(drafting, store, customer, body);
        const stage = body.subscription_status;
        if (stage === 'trialing' && draft.trial === undefined) {
          throw invalidField('subscription_status', 'needs a trial_end or trial_period_days');
        }
        const after =
          stage === 'draft' || stage === 'incomplete'
            ? { ...draft, stage }
            : await activated(draft);
        const edit = { after, action: 'created', request: body };
        return presentDetail(context, transaction, await store.save(transaction, edit));
      },
    }),
    readRoute({
      ...common,
      scope: 'read',
      method: 'GET',
      path: '/v1/subscriptions/{id}',
      aliases: [{ method: 'GET', path: '/v1/subscriptions/{id}/v2' }],
      operationId: 'getSubscription',
      summary: 'Get a subscription',
      handle: async ({ environmentId, params }) => {
        const subscription = await store.require(platform.database, environmentId, params.id);
        return presentDetail(context, platform.database, subscription);
      },
    }),
    ...searchRoutes({
      path: '/v1/subscriptions',
      tag: TAG,
      entity: 'Subscription',
      request: subscriptionSearchSchema,
      item: detailResponse,
      find,
    }),
    readRoute({
      tag: TAG,
      scope: 'read',
      method: 'GET',
      path: '/v1/customers/external/{external_id}/subscriptions',
      operationId: 'listCustomerSubscriptions',
      summary: "List a customer's subscriptions",
      query: subscriptionSearchSchema,
      response: pageSchema(detailResponse),
      handle: async ({ environmentId, params, query }) => {
        const reference = { externalId: params.external_id };
        const { id } = await context.catalog.requireCustomer(
          platform.database,
          environmentId,
          reference,
        );
        const { items, total } = await find(environmentId, { ...query, customer_id: id });
        return toPage(items, total, query);
      },
    }),
    writeRoute({
      ...common,
      method: 'PUT',
      path: '/v1/subscriptions/{id}',
      aliases: [{ method: 'PATCH', path: '/v1/subscriptions/{id}' }],
      operationId: 'updateSubscription',
      summary: 'Update a subscription',
      body: updateSchema,
      handle: async ({ transaction, environmentId, params, body }) => {
        const before = await store.lockOne(transaction, environmentId, params.id);
        return presentDetail(
          context,
          transaction,
          await update(context, transaction, before, body),
        );
      },
    }),
    writeRoute({
      ...common,
      method: 'POST',
      path: '/v1/subscriptions/{id}/activate',
      operationId: 'activateSubscription',
      summary: 'Activate a draft or incomplete subscription',
      body: z.object({ start_date: optionalInstant.describe("The draft's, unless given") }),
      handle: async ({ transaction, environmentId, params, body }) => {
        const before = await store.lockOne(transaction, environmentId, params.id);
        const saved = await activate(context, transaction, before, body.start_date ?? before.start);
        return presentDetail(context, transaction, saved);
      },
    }),
    writeRoute({
      tag: TAG,
      scope: 'admin',
      method: 'DELETE',
      path: '/v1/subscriptions/{id}',
      operationId: 'deleteSubscription',
      summary: 'Delete a draft subscription',
      response: messageResponse,
      handle: async ({ transaction, environmentId, params }) => {
        const draft = await store.lockOne(transaction, environmentId, params.id);
        requireStatus(draft, platform.clock.now(), ['draft'], 'deleted: only a draft can be');
        await store.deleteDraft(transaction, draft);
        return { message: 'The subscription is deleted' };
      },
    }),
  ];
}

/** Makes a locked draft, or an incomplete subscription, active. */
export async function activate(
  { store, catalog, platform }: SubscriptionContext,
  transaction: Transaction,
  before: Subscription,
  start: number,
): Promise<Subscription> {
  requireStatus(before, platform.clock.now(), ['draft', 'incomplete'], 'activated');
  const action = 'activated';
  if (before.stage === 'incomplete') {
    return store.save(transaction, { before, after: { ...before, stage: 'active' }, action });
  }
  if (before.planId !== undefined && before.previousSubscriptionId === undefined) {
    const { plan } = await catalog.shareLockPlan(transaction, before.environmentId, before.planId);
    assertPlanAvailable(plan, start);
  }
  return store.save(transaction, {
    before,
    after: await activated(restarted(before, start)),
    action,
  });
}

async function update(
  context: SubscriptionContext,
  transaction: Transaction,
  read: Subscription,
  request: z.output<typeof updateSchema>,
): Promise<Subscription> {
  const { store, catalog } = context;
  const drafting = await startDrafting(context, transaction, read.environmentId);
  const { now } = drafting;
  requireVersion(read, request.version);
  requireStatus(read, now, OPEN, 'edited');
  if (request.status && request.status !== statusAt(read, now)) {
    const message = 'The status changes through /activate, /pause, /resume and /cancel';
    throw new ApiError('invalid_operation', message);
  }
  const customer = await catalog.shareLockCustomer(transaction, read.environmentId, {
    id: read.customerId,
  });
  const after: Subscription = {
    ...read,
    ...(await readParties(drafting, store, customer, read, request)),
    lookupKey: patched(read.lookupKey, request.lookup_key),
    paymentTermsDays: patched(read.paymentTermsDays, request.payment_terms),
    collectionMethod: request.collection_method ?? read.collectionMethod,
    metadata: request.metadata ?? read.metadata,
  };
  const before = await store.save(transaction, { before: read, after, action: 'edited' });
  const at = request.cancel_at_period_end ? currentPeriod(before, now).end : request.cancel_at;
  if (typeof at === 'number') {
    requireStatus(before, now, LIVE, 'cancelled');
    const type = request.cancel_at_period_end ? 'end_of_period' : 'scheduled_date';
    const terms = { requestedAt: now, type, isProrated: before.isProrated } as const;
    return endSubscription(store, transaction, before, at, terms, 'cancel_at');
  }
  const { cancellation } = before;
  const withdraws =
    at === null ||
    (request.cancel_at_period_end === false && cancellation?.type === 'end_of_period');
  if (!withdraws || cancellation === undefined || cancellation.successorId) return before;
  return withdrawEnding(store, transaction, before, now);
}
