import { z } from 'zod';
import type { CustomerReference } from '../../../catalog/customers/customer.js';
import { booleanField, choiceField, listField, nameField } from '../../../platform/http/fields.js';
import { type Route, readRoute } from '../../../platform/http/route.js';
import { where } from '../../../platform/postgres/conditions.js';
import { search, searchSchema } from '../../../platform/records/search.js';
import { searchRoutes } from '../../../platform/records/search-routes.js';
import { requireWallet } from '../accounts/open-accounts.js';
import type { WalletsContext } from '../context.js';
import { walletTable } from '../ledger/rows.js';
import { WALLET_STATUSES, WALLET_TYPES } from '../wallet.js';
import { BalanceReader } from './balance-reader.js';
import { balanceResponse } from './present-balance.js';
import { WALLETS_TAG, type WalletResponse, walletResponse } from './present-wallet.js';
import { presentWallets } from './present-wallets.js';
import { balanceQuerySchema, customerWalletsQuerySchema } from './wallet-requests.js';

const FROM_CACHE_SECONDS = 60;

const WALLETS = {
  from: 'wallets',
  hasMetadata: true,
  columns: {
    customer_id: 'text',
    name: 'text',
    currency: 'text',
    wallet_type: 'text',
    wallet_status: 'text',
    updated_at: 'time',
  },
} as const;

const walletSearchSchema = searchSchema.extend({
  status: choiceField(WALLET_STATUSES).optional(),
  wallet_type: choiceField(WALLET_TYPES).optional(),
  wallet_ids: listField(nameField).optional(),
  customer_id: nameField.optional(),
  alert_enabled: booleanField.optional(),
});

export function walletReadRoutes(context: WalletsContext): Route[] {
  const { database } = context.platform;
  const balances = new BalanceReader(context);
  const common = { method: 'GET', tag: WALLETS_TAG, scope: 'read' } as const;
  const balance = { ...common, freshness: true, response: balanceResponse } as const;
  const listing = {
    ...common,
    freshness: true,
    response: z.array(z.union([balanceResponse, walletResponse])),
  } as const;

  async function ofCustomer(
    environmentId: string,
    reference: CustomerReference,
    query: z.output<typeof customerWalletsQuerySchema>,
    maxAgeSeconds: number | undefined,
  ): Promise<WalletResponse[]> {
    const customer = await context.catalog.requireCustomer(database, environmentId, reference);
    const wallets = await walletTable.query(
      database,
      `SELECT * FROM wallets WHERE customer_id = $1 ORDER BY wallet_status = 'closed', id`,
      [customer.id],
    );
    if (!query.include_real_time_balance) return presentWallets(context, wallets);
    const maxAge = ageAllowed(query, maxAgeSeconds);
    return Promise.all(wallets.map(({ id }) => balances.read(environmentId, id, maxAge)));
  }

  return [
    readRoute({
      ...common,
      path: '/v1/wallets/{id}',
      operationId: 'getWallet',
      summary: 'Get a wallet',
      response: walletResponse,
      async handle({ environmentId, params }) {
        const wallet = await requireWallet(database, environmentId, params.id);
        const [shown] = await presentWallets(context, [wallet]);
        return shown as WalletResponse;
      },
    }),
    readRoute({
      ...balance,
      path: '/v1/wallets/{id}/balance/real-time',
      aliases: [{ method: 'GET', path: '/v1/wallets/{id}/balance' }],
      operationId: 'getWalletBalance',
      summary: 'Get the real-time balance of a wallet',
      query: balanceQuerySchema,
      handle: ({ environmentId, params, query, maxAgeSeconds }) =>
        balances.read(environmentId, params.id, ageAllowed(query, maxAgeSeconds)),
    }),
    readRoute({
      ...balance,
      path: '/v1/wallets/{id}/balance/real-time-cached',
      operationId: 'getCachedWalletBalance',
      summary: 'Get the real-time balance of a wallet, by default up to a minute old',
      handle: ({ environmentId, params, maxAgeSeconds }) =>
        balances.read(environmentId, params.id, maxAgeSeconds ?? FROM_CACHE_SECONDS),
    }),
    readRoute({
      ...listing,
      path: '/v1/customers/{id}/wallets',
      operationId: 'getWalletsByCustomerId',
      summary: "List a customer's wallets",
      query: customerWalletsQuerySchema,
      handle: ({ environmentId, params, query, maxAgeSeconds }) =>
        ofCustomer(environmentId, params, query, maxAgeSeconds),
    }),
    readRoute({
      ...listing,
      path: '/v1/customers/wallets',
      operationId: 'getCustomerWallets',
      summary: 'List the wallets of a customer, who is named by either id',
      query: customerWalletsQuerySchema.extend({
        id: nameField.optional(),
        lookup_key: nameField.optional().describe('The external customer id'),
        external_customer_id: nameField.optional(),
      }),
      handle({ environmentId, query, maxAgeSeconds }) {
        const externalId = query.lookup_key ?? query.external_customer_id;
        return ofCustomer(environmentId, { id: query.id, externalId }, query, maxAgeSeconds);
      },
    }),
    ...searchRoutes({
      path: '/v1/wallets',
      tag: WALLETS_TAG,
      entity: 'Wallet',
      request: walletSearchSchema,
      item: walletResponse,
      async find(environmentId, request) {
        const { rows, total } = await search(database, WALLETS, environmentId, request, [
          where`wallet_status = ${request.status}`,
          where`wallet_type = ${request.wallet_type}`,
          where`id = ANY(${request.wallet_ids})`,
          where`customer_id = ${request.customer_id}`,
          where`coalesce((alert_settings -> 'enabled')::boolean, false) = ${request.alert_enabled}`,
        ]);
        const wallets = rows.map((row) => walletTable.fromRow(row));
        return { items: await presentWallets(context, wallets), total };
      },
    }),
  ];
}

function ageAllowed(query: { from_cache: boolean }, asked: number | undefined): number | undefined {
  return asked ?? (query.from_cache ? FROM_CACHE_SECONDS : undefined);
}
