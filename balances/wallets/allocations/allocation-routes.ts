import { z } from 'zod';
import { notFound } from '../../../core/errors.js';
import { groupBy } from '../../../core/group-by.js';
import { newId } from '../../../core/ids.js';
import {
  decimalText,
  formatOptionalTimestamp,
  metadataField,
  nameField,
  nonNegativeDecimalField,
  positiveDecimalField,
  timestampText,
} from '../../../platform/http/fields.js';
import { pageSchema, toPage } from '../../../platform/http/pagination.js';
import { type Route, readRoute, writeRoute } from '../../../platform/http/route.js';
import { where } from '../../../platform/postgres/conditions.js';
import type { Sql } from '../../../platform/postgres/database.js';
import {
  metadataResponse,
  newRecord,
  presentRecord,
  recordResponse,
} from '../../../platform/records/record.js';
import { searchSchema } from '../../../platform/records/search.js';
import { lockWallet, requireWallet } from '../accounts/open-accounts.js';
import { debitedLots } from '../accounts/purposes.js';
import { saveAccounts } from '../accounts/save-accounts.js';
import type { WalletsContext } from '../context.js';
import { type Allocation, allocationTable, moveAllocated } from './allocation.js';

const allocationResponse = recordResponse.extend({
  wallet_id: z.string(),
  name: z.string(),
  credits: decimalText,
  lots: z
    .array(
      z.object({
        wallet_transaction_id: z.string(),
        credits: decimalText,
        expiry_date: timestampText.optional(),
      }),
    )
    .describe('What it holds of each lot, the earliest expiry first'),
  metadata: metadataResponse,
});
type AllocationResponse = z.output<typeof allocationResponse>;

export function allocationRoutes(context: WalletsContext): Route[] {
  const { database } = context.platform;
  const tag = 'Allocations';
  const all = { tag, path: '/v1/wallets/{id}/allocations' } as const;
  const one = { tag, path: '/v1/wallets/{id}/allocations/{allocation_id}' } as const;
  return [
    writeRoute({
      ...all,
      method: 'POST',
      operationId: 'createAllocation',
      summary: 'Allocate credits to a piece of work',
      scope: 'admin',
      status: 201,
      body: z.object({
        name: nameField,
        credits: positiveDecimalField,
        metadata: metadataField.default({}),
      }),
      response: allocationResponse,
      async handle({ transaction, environmentId, params, body, keyId }) {
        const locked = await lockWallet(context, transaction, environmentId, params.id);
        const record = newRecord(newId('alloc'), environmentId, locked.account.now);
        const allocation = { ...record, ...body, walletId: params.id };
        await allocationTable.insert(transaction, allocation);
        await moveAllocated(context, transaction, locked, allocation, body.credits, keyId);
        await saveAccounts(context, transaction, [locked.account]);
        return (await presenter(transaction, [allocation]))(allocation);
      },
    }),
    writeRoute({
      ...one,
      method: 'PUT',
      aliases: [{ method: 'PATCH', path: one.path }],
      operationId: 'adjustAllocation',
      summary: 'Adjust an allocation up or down',
      scope: 'admin',
      body: z.object({
        credits: nonNegativeDecimalField.describe('The new total'),
        metadata: metadataField.optional(),
      }),
      response: allocationResponse,
      async handle({ transaction, environmentId, params, body, keyId }) {
        const locked = await lockWallet(context, transaction, environmentId, params.id);
        const before = await requireAllocation(transaction, environmentId, params);
        const { credits, metadata = before.metadata } = body;
        const allocation = { ...before, credits, metadata, updatedAt: locked.account.now };
        await allocationTable.update(transaction, allocation);
        const change = credits.minus(before.credits);
        await moveAllocated(context, transaction, locked, allocation, change, keyId);
        await saveAccounts(context, transaction, [locked.account]);
        return (await presenter(transaction, [allocation]))(allocation);
      },
    }),
    readRoute({
      ...one,
      method: 'GET',
      operationId: 'getAllocation',
      summary: 'Get an allocation',
      scope: 'read',
      response: allocationResponse,
      async handle({ environmentId, params }) {
        const allocation = await requireAllocation(database, environmentId, params);
        return (await presenter(database, [allocation]))(allocation);
      },
    }),
    readRoute({
      ...all,
      method: 'GET',
      operationId: 'listAllocations',
      summary: "List a wallet's allocations",
      scope: 'read',
      query: searchSchema.extend({ name: nameField.optional() }),
      response: pageSchema(allocationResponse),
      async handle({ environmentId, params, query }) {
        const wallet = await requireWallet(database, environmentId, params.id);
        const { found, total } = await allocationTable.search(database, environmentId, query, [
          where`wallet_id = ${wallet.id}`,
          where`name = ${query.name}`,
        ]);
        return toPage(found.map(await presenter(database, found)), total, query);
      },
    }),
  ];
}

async function requireAllocation(
  sql: Sql,
  environmentId: string,
  params: { id: string; allocation_id: string },
): Promise<Allocation> {
  const allocation = await allocationTable.require(sql, environmentId, params.allocation_id);
  if (allocation.walletId !== params.id) throw notFound('allocation', params.allocation_id);
  return allocation;
}

/** Presents any of these allocations, with their lots read in one query. */
async function presenter(
  sql: Sql,
  allocations: readonly Allocation[],
): Promise<(allocation: Allocation) => AllocationResponse> {
  const debited = await debitedLots(
    sql,
    allocations.map(({ id }) => id),
  );
  const byAllocation = groupBy(debited, ({ purpose }) => purpose);
  return (allocation) => ({
    ...presentRecord(allocation),
    wallet_id: allocation.walletId,
    name: allocation.name,
    credits: allocation.credits.toString(),
    lots: (byAllocation.get(allocation.id) ?? []).map(({ lot, taken }) => ({
      wallet_transaction_id: lot.id,
      credits: taken.toString(),
      expiry_date: formatOptionalTimestamp(lot.expiresAt),
    })),
    metadata: allocation.metadata,
  });
}
