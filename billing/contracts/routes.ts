import type { z } from 'zod';
import { startOfDay } from '../../core/calendar/dates.js';
import { choiceField, listField, nameField, timestampField } from '../../platform/http/fields.js';
import { currencyField } from '../../platform/http/record-fields.js';
import { type Route, readRoute, type WriteRequest, writeRoute } from '../../platform/http/route.js';
import { containing, toDate, where } from '../../platform/postgres/conditions.js';
import { messageResponse } from '../../platform/records/record.js';
import { searchSchema } from '../../platform/records/search.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import { shareLockCustomerOf } from '../../subscriptions/changes/draft-subscription.js';
import { activated, requireStatus } from '../../subscriptions/changes/life-cycle.js';
import { startDrafting } from '../../subscriptions/context.js';
import {
  searchSubscriptions,
  subscriptionConditions,
} from '../../subscriptions/model/search-subscriptions.js';
import { type ContractContext, TAG } from './context.js';
import { draftContract } from './draft-contract.js';
import { editContract } from './edit-contract.js';
import {
  CONTRACT_STATUSES,
  type ContractResponse,
  contractResponse,
  presentContract,
  presentContracts,
} from './present-contract.js';
import {
  type ContractEdit,
  type ContractRequest,
  createContractSchema,
  editContractSchema,
} from './schemas.js';

const contractSearch = searchSchema.extend({
  customer_id: nameField.optional(),
  external_customer_id: nameField.optional(),
  plan_id: nameField.optional(),
  status: listField(choiceField(CONTRACT_STATUSES)).optional(),
  name: nameField.optional().describe('Any part of the name'),
  tag: nameField.optional(),
  currency: currencyField.optional(),
  business_entity_id: nameField.optional(),
  start_date_gte: timestampField.optional(),
  start_date_lte: timestampField.optional(),
  end_date_gte: timestampField.optional(),
  end_date_lte: timestampField.optional(),
  renewal_reminder_lte: timestampField.optional(),
});

export function contractRoutes(context: ContractContext): Route[] {
  const { store, platform } = context;
  const common = { tag: TAG, scope: 'admin', response: contractResponse } as const;
  return [
    writeRoute({
      ...common,
      method: 'POST',
      path: '/v1/contracts',
      operationId: 'createContract',
      summary: 'Create a contract',
      body: createContractSchema.extend({ start_date: timestampField }),
      status: 201,
      handle: (write) => create(context, write, write.body),
    }),
    writeRoute({
      ...common,
      method: 'POST',
      path: '/v1/plans/{id}/contracts',
      operationId: 'createContractFromPlan',
      summary: 'Make a contract from a plan, starting today unless told otherwise',
      body: createContractSchema.omit({ plan_id: true }),
      status: 201,
      handle: (write) => create(context, write, { ...write.body, plan_id: write.params.id }),
    }),
    readRoute({
      ...common,
      scope: 'read',
      method: 'GET',
      path: '/v1/contracts/{id}',
      operationId: 'getContract',
      summary: 'Get a contract with its values',
      async handle({ environmentId, params }) {
        const contract = await store.require(platform.database, environmentId, params.id);
        return presentContract(context, platform.database, contract);
      },
    }),
    writeRoute({
      ...common,
      method: 'PATCH',
      path: '/v1/contracts/{id}',
      operationId: 'updateContract',
      summary: 'Edit a contract and its lines in one save',
      body: editContractSchema,
      handle: (write) => edit(context, write, 'keep'),
    }),
    writeRoute({
      ...common,
      method: 'PUT',
      path: '/v1/contracts/{id}',
      operationId: 'replaceContract',
      summary: 'Edit a draft, whose `line_items` are then its whole list of lines',
      body: editContractSchema,
      handle: (write) => edit(context, write, 'remove'),
    }),
    writeRoute({
      ...common,
      method: 'DELETE',
      path: '/v1/contracts/{id}',
      operationId: 'deleteContract',
      summary: 'Delete a draft contract',
      response: messageResponse,
      async handle({ transaction, environmentId, params }) {
        const draft = await store.lockOne(transaction, environmentId, params.id);
        requireStatus(draft, platform.clock.now(), ['draft'], 'deleted: only a draft can be');
        await store.deleteDraft(transaction, draft);
        return { message: 'The contract is deleted' };
      },
    }),
    ...searchRoutes({
      path: '/v1/contracts',
      tag: TAG,
      entity: 'Contract',
      request: contractSearch,
      item: contractResponse,
      find: (environmentId, request) => find(context, environmentId, request),
    }),
  ];
}

async function create(
  context: ContractContext,
  { transaction, environmentId }: WriteRequest,
  request: ContractRequest,
): Promise<ContractResponse> {
  const drafting = await startDrafting(context, transaction, environmentId);
  const customer = await shareLockCustomerOf(drafting, environmentId, request);
  const today = startOfDay(drafting.now, request.timezone ?? customer.timezone);
  const dated = { ...request, start_date: request.start_date ?? today };
  const draft = await draftContract(context, drafting, customer, dated);
  const after = request.status === 'active' ? await activated(draft) : draft;
  const created = { after, action: 'created', request };
  return presentContract(context, transaction, await context.store.save(transaction, created));
}

async function edit(
  context: ContractContext,
  write: WriteRequest<'{id}', unknown, ContractEdit>,
  unlistedLines: 'keep' | 'remove',
): Promise<ContractResponse> {
  const { transaction, environmentId, params } = write;
  let request = write.body;
  const before = await context.store.lockOne(transaction, environmentId, params.id);
  const drafting = await startDrafting(context, transaction, environmentId);
  if (unlistedLines === 'remove' && request.line_items) {
    requireStatus(before, drafting.now, ['draft'], 'given a new list of lines: use PATCH');
    const listed = new Set(request.line_items.map(({ id }) => id));
    const unlisted = before.lines.map(({ id }) => id).filter((id) => !listed.has(id));
    request = { ...request, remove_line_item_ids: unlisted };
  }
  const edited = await editContract(context, drafting, before, request);
  return presentContract(context, transaction, await context.store.save(transaction, edited));
}

async function find(
  context: ContractContext,
  environmentId: string,
  request: z.output<typeof contractSearch>,
): Promise<{ items: ContractResponse[]; total: number }> {
  const { found, total } = await searchSubscriptions(context, environmentId, request, [
    ...subscriptionConditions(environmentId, { ...request, status: undefined }),
    where`CASE
      WHEN subscription_status IN ('draft', 'paused') THEN subscription_status
      WHEN subscription_status <> 'cancelled' THEN 'active'
      WHEN document -> 'cancellation' ? 'successorId' THEN 'superseded'
      ELSE 'expired' END = ANY(${request.status})`,
    where`name ILIKE ${request.name && containing(request.name)}`,
    where`document -> 'contract' -> 'tags' ? ${request.tag}`,
    where`currency = ${request.currency}`,
    where`business_entity_id = ${request.business_entity_id}`,
    where`start_date >= ${toDate(request.start_date_gte)}`,
    where`start_date <= ${toDate(request.start_date_lte)}`,
    where`end_date >= ${toDate(request.end_date_gte)}`,
    where`end_date <= ${toDate(request.end_date_lte)}`,
    where`(document -> 'contract' ->> 'renewalReminderAt')::bigint <= ${request.renewal_reminder_lte}`,
  ]);
  return { items: await presentContracts(context, context.platform.database, found), total };
}
