import type { z } from 'zod';
import type { Instant } from '../../../core/clock.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import {
  choiceField,
  decimalField,
  nameField,
  timestampField,
} from '../../../platform/http/fields.js';
import { type Page, pageSchema, toPage } from '../../../platform/http/pagination.js';
import { type Route, readRoute } from '../../../platform/http/route.js';
import { toDate, where } from '../../../platform/postgres/conditions.js';
import { RECORD_STATUSES } from '../../../platform/records/record.js';
import { type SearchSource, search, searchSchema } from '../../../platform/records/search.js';
import { requireWallet } from '../accounts/open-accounts.js';
import type { WalletsContext } from '../context.js';
import { ENTRY_REASONS, ENTRY_STATUSES, ENTRY_TYPES, REFERENCE_TYPES } from '../ledger/entry.js';
import { entryTable } from '../ledger/rows.js';
import { type EntryResponse, entryResponse, presentEntry } from './present-entry.js';
import { WALLETS_TAG } from './present-wallet.js';
import { priorityField } from './wallet-requests.js';

const entrySearchSchema = searchSchema.extend({
  id: nameField.optional(),
  wallet_id: nameField.optional(),
  customer_id: nameField.optional(),
  type: choiceField(ENTRY_TYPES).optional(),
  status: choiceField([...RECORD_STATUSES, ...ENTRY_STATUSES]).optional(),
  transaction_status: choiceField(ENTRY_STATUSES).optional(),
  transaction_reason: choiceField(ENTRY_REASONS).optional(),
  reference_type: choiceField(REFERENCE_TYPES).optional(),
  reference_id: nameField.optional(),
  created_by: nameField.optional(),
  priority: priorityField.optional(),
  credits_available_gt: decimalField.optional(),
  expiry_date_after: timestampField.optional(),
  expiry_date_before: timestampField.optional(),
});

function entrySource(now: Instant): SearchSource {
  return {
    from: `(
      SELECT wallet_transactions.*, CASE WHEN expires_at <= '${formatTimestamp(now)}' THEN 0
        ELSE coalesce(trim_scale(remaining), 0) END AS credits_available
      FROM wallet_transactions LEFT JOIN wallet_lots USING (id)
    ) AS entries`,
    hasMetadata: true,
    columns: {
      wallet_id: 'text',
      customer_id: 'text',
      currency: 'text',
      type: 'text',
      transaction_status: 'text',
      transaction_reason: 'text',
      reference_type: 'text',
      reference_id: 'text',
      description: 'text',
      created_by: 'text',
      sequence: 'number',
      amount: 'number',
      credit_amount: 'number',
      credits_available: 'number',
      priority: 'number',
      expiry_date: 'time',
      updated_at: 'time',
    },
  };
}

export function transactionRoutes({ platform: { database, clock } }: WalletsContext): Route[] {
  async function find(
    environmentId: string,
    request: z.output<typeof entrySearchSchema>,
  ): Promise<Page<EntryResponse>> {
    const now = clock.now();
    // Every transaction is published, and none is ever archived.
    const status = request.status === 'published' ? undefined : request.status;
    const conditions = [
      where`id = ${request.id}`,
      where`wallet_id = ${request.wallet_id}`,
      where`customer_id = ${request.customer_id}`,
      where`type = ${request.type}`,
      where`transaction_status = ${status}`,
      where`transaction_status = ${request.transaction_status}`,
      where`transaction_reason = ${request.transaction_reason}`,
      where`reference_type = ${request.reference_type}`,
      where`reference_id = ${request.reference_id}`,
      where`created_by = ${request.created_by}`,
      where`priority = ${request.priority}`,
      where`credits_available > ${request.credits_available_gt?.toString()}::numeric`,
      where`expiry_date > ${toDate(request.expiry_date_after)}`,
      where`expiry_date < ${toDate(request.expiry_date_before)}`,
    ];
    const { rows, total } = await search<{ credits_available: string }>(
      database,
      entrySource(now),
      environmentId,
      request,
      conditions,
    );
    const items = rows.map((row) =>
      presentEntry(entryTable.fromRow(row), row.credits_available, now),
    );
    return toPage(items, total, request);
  }

  const common = { tag: WALLETS_TAG, scope: 'read', response: pageSchema(entryResponse) } as const;
  return [
    readRoute({
      ...common,
      method: 'GET',
      path: '/v1/wallets/{id}/transactions',
      operationId: 'getWalletTransactions',
      summary: "List a wallet's transactions",
      query: entrySearchSchema.omit({ wallet_id: true, customer_id: true }),
      async handle({ environmentId, params, query }) {
        const wallet = await requireWallet(database, environmentId, params.id);
        return find(environmentId, { ...query, wallet_id: wallet.id });
      },
    }),
    readRoute({
      ...common,
      method: 'POST',
      path: '/v1/wallets/transactions/search',
      operationId: 'queryWalletTransaction',
      summary: 'Search the transactions of all wallets',
      body: entrySearchSchema,
      handle: ({ environmentId, body }) => find(environmentId, body),
    }),
  ];
}
