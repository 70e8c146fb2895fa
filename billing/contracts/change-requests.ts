import { z } from 'zod';
import type { Instant } from '../../core/clock.js';
import { ApiError } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { runYielding } from '../../core/yielding.js';
import { formatOptionalTimestamp, timestampText } from '../../platform/http/fields.js';
import { pageSchema, toPage } from '../../platform/http/pagination.js';
import { readBody, storedBody } from '../../platform/http/request-input.js';
import { type Route, readRoute, type WriteRequest, writeRoute } from '../../platform/http/route.js';
import { INTEGER, JSON_VALUE, optional, TEXT, TIME } from '../../platform/postgres/columns.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { type BaseRecord, messageResponse, newRecord } from '../../platform/records/record.js';
import { RecordTable } from '../../platform/records/record-table.js';
import { searchSchema } from '../../platform/records/search.js';
import { LIVE, requireStatus } from '../../subscriptions/changes/life-cycle.js';
import { rehearse, startDrafting } from '../../subscriptions/context.js';
import type { Edit } from '../../subscriptions/model/store.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import { type ContractContext, TAG } from './context.js';
import { editContract } from './edit-contract.js';
import { type ContractResponse, contractResponse, presentContract } from './present-contract.js';
import { type ContractEdit, editContractSchema } from './schemas.js';

/** Kept as it was sent, so that a change without a date applies when the request is applied. */
const changesSchema = z
  .record(z.string(), z.unknown())
  .describe('The body of `PATCH /v1/contracts/{id}`');
type Changes = z.output<typeof changesSchema>;

interface ChangeRequest extends BaseRecord {
  readonly contractId: string;
  readonly baseVersion: number;
  readonly changes: Changes;
  readonly shown: ContractResponse;
  readonly appliedAt?: Instant;
}

const table = new RecordTable<ChangeRequest>({
  name: 'contract_change_requests',
  kind: 'change request',
  fields: {
    contractId: TEXT,
    baseVersion: INTEGER,
    changes: JSON_VALUE,
    shown: JSON_VALUE,
    appliedAt: optional(TIME),
  },
});

const changeRequestResponse = z.object({
  id: z.string(),
  contract_id: z.string(),
  status: z.enum(['draft', 'superseded']),
  base_version: z.int(),
  changes: changesSchema,
  contract: contractResponse.describe('As proposed. Once applied, as it was before'),
  applied_at: timestampText.optional(),
  created_at: timestampText,
  updated_at: timestampText,
});

export function changeRequestRoutes(context: ContractContext): Route[] {
  const { store, platform } = context;
  const { database, clock } = platform;
  const common = { tag: TAG, scope: 'admin', response: changeRequestResponse } as const;
  return [
    writeRoute({
      ...common,
      method: 'POST',
      path: '/v1/contracts/{id}/change-requests',
      operationId: 'createChangeRequest',
      summary: 'Propose changes to an active contract',
      body: changesSchema,
      status: 201,
      async handle({ transaction, environmentId, params, body }) {
        const contract = await store.lockOne(transaction, environmentId, params.id);
        const open = where`contract_id = ${contract.id} AND applied_at IS NULL`;
        const [rival] = await table.selectPublished(transaction, environmentId, open);
        if (rival) throw new ApiError('already_exists', `${rival.id} is still to be applied`);
        const record = newRecord(newId('chg'), environmentId, clock.now());
        const proposal = await propose(context, transaction, contract, body);
        return present(await table.insert(transaction, { ...record, ...proposal }));
      },
    }),
    readRoute({
      ...common,
      scope: 'read',
      method: 'GET',
      path: '/v1/contracts/{id}/change-requests',
      operationId: 'listChangeRequests',
      summary: "List a contract's change requests",
      query: searchSchema,
      response: pageSchema(changeRequestResponse),
      async handle({ environmentId, params, query }) {
        const { id } = await store.require(database, environmentId, params.id);
        const own = [where`contract_id = ${id}`];
        const { found, total } = await table.search(database, environmentId, query, own);
        return toPage(found.map(present), total, query);
      },
    }),
    readRoute({
      ...common,
      scope: 'read',
      method: 'GET',
      path: '/v1/change-requests/{id}',
      operationId: 'getChangeRequest',
      summary: 'Get a change request',
      handle: ({ environmentId, params }) =>
        table.require(database, environmentId, params.id).then(present),
    }),
    writeRoute({
      ...common,
      method: 'PUT',
      path: '/v1/change-requests/{id}',
      operationId: 'replaceChangeRequest',
      summary: 'Replace the changes, and propose them against the contract as it is now',
      body: changesSchema,
      async handle(write) {
        const { request, contract } = await lockDraft(context, write);
        const proposal = await propose(context, write.transaction, contract, write.body);
        const updated = { ...request, ...proposal, updatedAt: clock.now() };
        return present(await table.update(write.transaction, updated));
      },
    }),
    writeRoute({
      ...common,
      method: 'DELETE',
      path: '/v1/change-requests/{id}',
      operationId: 'deleteChangeRequest',
      summary: 'Delete a change request that has not been applied',
      response: messageResponse,
      async handle(write) {
        const { request } = await lockDraft(context, write);
        await table.update(write.transaction, { ...request, status: 'archived' });
        return { message: 'The change request is deleted' };
      },
    }),
    writeRoute({
      ...common,
      method: 'POST',
      path: '/v1/change-requests/{id}/apply',
      operationId: 'applyChangeRequest',
      summary: 'Apply a change request, and answer with the contract',
      description: '409 if the contract has been edited since the changes were proposed.',
      response: contractResponse,
      async handle(write) {
        const { transaction } = write;
        const { request, contract } = await lockDraft(context, write);
        const earlier = await presentContract(context, transaction, contract);
        const stored = { ...request.changes, version: request.baseVersion };
        const changes = await runYielding(storedBody(editContractSchema, stored));
        const edit = await changed(context, transaction, contract, changes);
        const saved = await store.save(transaction, { ...edit, action: 'change_request_applied' });
        const [shown, now] = [{ ...earlier, status: 'superseded' } as const, clock.now()];
        await table.update(transaction, { ...request, shown, appliedAt: now, updatedAt: now });
        return presentContract(context, transaction, saved);
      },
    }),
  ];
}

async function lockDraft(
  { store }: ContractContext,
  { transaction, environmentId, params }: WriteRequest<'{id}'>,
): Promise<{ request: ChangeRequest; contract: Subscription }> {
  const request = await table.require(transaction, environmentId, params.id, 'lock');
  if (request.appliedAt !== undefined) {
    throw new ApiError('invalid_operation', `${request.id} has been applied, and cannot change`);
  }
  return { request, contract: await store.lockOne(transaction, environmentId, request.contractId) };
}

async function changed(
  context: ContractContext,
  transaction: Transaction,
  contract: Subscription,
  changes: ContractEdit,
): Promise<Edit> {
  const drafting = await startDrafting(context, transaction, contract.environmentId);
  requireStatus(contract, drafting.now, LIVE, 'changed by a change request');
  return editContract(context, drafting, contract, changes);
}

async function propose(
  context: ContractContext,
  transaction: Transaction,
  contract: Subscription,
  changes: Changes,
): Promise<Omit<ChangeRequest, keyof BaseRecord>> {
  const edit = await readBody(editContractSchema, changes);
  const shown = await rehearse(transaction, async () => {
    const { after } = await changed(context, transaction, contract, edit);
    return presentContract(context, transaction, after);
  });
  return { contractId: contract.id, baseVersion: contract.version, changes, shown };
}

function present(request: ChangeRequest): z.output<typeof changeRequestResponse> {
  return {
    id: request.id,
    contract_id: request.contractId,
    status: request.appliedAt === undefined ? 'draft' : 'superseded',
    base_version: request.baseVersion,
    changes: request.changes,
    contract: request.shown,
    applied_at: formatOptionalTimestamp(request.appliedAt),
    created_at: formatTimestamp(request.createdAt),
    updated_at: formatTimestamp(request.updatedAt),
  };
}
