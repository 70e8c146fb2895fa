import type { z } from 'zod';
import { priceUnitTable } from '../../../catalog/tables.js';
import { ApiError, invalidField } from '../../../core/errors.js';
import { patched } from '../../../platform/http/record-fields.js';
import { type Route, type WriteRequest, writeRoute } from '../../../platform/http/route.js';
import { where } from '../../../platform/postgres/conditions.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import { findLedger, openWallet } from '../accounts/account.js';
import { type LockedWallet, lockAccount, lockWallet } from '../accounts/open-accounts.js';
import { saveAccounts, walletMessage } from '../accounts/save-accounts.js';
import type { WalletsContext } from '../context.js';
import type { Ledger } from '../ledger/ledger.js';
import { terminate } from '../terminate.js';
import type { Wallet } from '../wallet.js';
import { WALLETS_TAG, type WalletResponse, walletResponse } from './present-wallet.js';
import { presentLockedWallet } from './present-wallets.js';
import { futureExpiry } from './transfer-routes.js';
import { createWalletSchema, rateField, updateWalletSchema } from './wallet-requests.js';
import { checkPriceTypes, mergeAlertSettings, mergeAutoTopUp } from './wallet-rules.js';

type CreateRequest = z.output<typeof createWalletSchema>;

export function walletRoutes(context: WalletsContext): Route[] {
  const common = { tag: WALLETS_TAG, scope: 'admin', response: walletResponse } as const;

  async function change(
    { transaction, environmentId, params }: WriteRequest<'{id}'>,
    eventType: string,
    work: (locked: LockedWallet) => void | Promise<void>,
  ): Promise<WalletResponse> {
    const locked = await lockWallet(context, transaction, environmentId, params.id);
    const before = locked.ledger.wallet;
    await work(locked);
    await saveAccounts(context, transaction, [locked.account]);
    const wallet = await presentLockedWallet(context, locked);
    if (locked.ledger.wallet !== before) {
      await context.outbox.enqueue(transaction, [walletMessage(before, eventType, { wallet })]);
    }
    return wallet;
  }

  const statusRoute = (verb: string, status: Wallet['status'], summary: string): Route =>
    writeRoute({
      ...common,
      method: 'POST',
      path: `/v1/wallets/{id}/${verb}` as '/v1/wallets/{id}',
      operationId: `${verb}Wallet`,
      summary,
      handle: (request) =>
        change(request, 'wallet.updated', ({ ledger }) => {
          if (ledger.wallet.status !== status) ledger.update({ status });
        }),
    });

  return [
    writeRoute({
      ...common,
      method: 'POST',
      path: '/v1/wallets',
      operationId: 'createWallet',
      summary: 'Create a wallet',
      body: createWalletSchema,
      handle: (request) => createWallet(context, request),
    }),
    writeRoute({
      ...common,
      method: 'PUT',
      path: '/v1/wallets/{id}',
      aliases: [{ method: 'PATCH', path: '/v1/wallets/{id}' }],
      operationId: 'updateWallet',
      summary: 'Update a wallet',
      description: 'Sending `auto_topup.enabled: true` also lifts a suspension.',
      body: updateWalletSchema,
      handle: (request) =>
        change(request, 'wallet.updated', ({ ledger }) => updateWallet(ledger, request.body)),
    }),
    statusRoute('freeze', 'frozen', 'Stop a wallet from being spent or topped up'),
    statusRoute('unfreeze', 'active', 'Make a frozen wallet active again'),
    writeRoute({
      ...common,
      method: 'POST',
      path: '/v1/wallets/{id}/terminate',
      operationId: 'terminateWallet',
      summary: 'Close a wallet for good',
      description: 'It pays for the usage so far, and the credits that are left are forfeited.',
      handle: (request) =>
        change(request, 'wallet.terminated', (locked) =>
          terminate(context, request.transaction, locked, request.keyId),
        ),
    }),
  ];
}

async function createWallet(
  context: WalletsContext,
  { transaction, environmentId, keyId, body }: WriteRequest<'', unknown, CreateRequest>,
): Promise<WalletResponse> {
  const type = body.wallet_type;
  const terms = {
    ...(await denomination(transaction, environmentId, body)),
    type,
    name: body.name,
    description: body.description ?? undefined,
    topUpConversionRate: body.topup_conversion_rate,
    allowedPriceTypes: checkPriceTypes(type, body.config?.allowed_price_types),
    alertSettings: mergeAlertSettings(undefined, body.alert_settings),
    autoTopUp: mergeAutoTopUp(undefined, body.auto_topup),
    metadata: body.metadata,
  };
  const customer = await context.catalog.shareLockCustomer(transaction, environmentId, {
    id: body.customer_id ?? undefined,
    externalId: body.external_customer_id ?? undefined,
  });
  const account = await lockAccount(context, transaction, {
    environmentId,
    customerId: customer.id,
  });
  const existing = findLedger(account, terms.currency, type);
  if (existing !== undefined) {
    const message = `The customer already has a ${type} wallet in ${terms.currency}`;
    const details = existing.isNew ? undefined : { wallet_id: existing.wallet.id };
    throw new ApiError('already_exists', message, { details });
  }
  const ledger = openWallet(account, terms);
  const expiresAt = futureExpiry(body, account.now, [
    'initial_credits_expiry_date_utc',
    'initial_credits_to_load_expiry_date',
  ]);
  if (body.initial_credits_to_load?.gt(0)) {
    const details = { description: 'Initial credits', expiresAt, createdBy: keyId };
    ledger.credit(body.initial_credits_to_load, { ...details, reason: 'FREE_CREDIT_GRANT' });
  }
  await saveAccounts(context, transaction, [account]);
  return presentLockedWallet(context, { account, ledger });
}

async function denomination(
  transaction: Transaction,
  environmentId: string,
  { price_unit: code, currency, conversion_rate: conversionRate }: CreateRequest,
): Promise<Pick<Wallet, 'currency'> & Partial<Pick<Wallet, 'conversionRate'>>> {
  if (!code) {
    if (currency === undefined) throw invalidField('currency', 'is required');
    return { currency, conversionRate };
  }
  const condition = where`lower(code) = lower(${code}) AND status = 'published'`;
  const [unit] = await priceUnitTable.select(transaction, environmentId, condition);
  if (unit === undefined) throw invalidField('price_unit', 'must be the code of a price unit');
  if (currency !== undefined && currency !== unit.baseCurrency) {
    throw invalidField('currency', `must be ${unit.baseCurrency}, as that of the price unit is`);
  }
  const [problem] = rateField.safeParse(unit.conversionRate.toString()).error?.issues ?? [];
  if (problem) throw invalidField('price_unit', `its conversion rate ${problem.message}`);
  return { currency: unit.baseCurrency, conversionRate: unit.conversionRate };
}

function updateWallet(ledger: Ledger, body: z.output<typeof updateWalletSchema>): void {
  const { wallet } = ledger;
  const resumed = body.auto_topup?.enabled ? { failedPayments: 0, suspendedAt: undefined } : {};
  ledger.update({
    name: body.name ?? wallet.name,
    description: patched(wallet.description, body.description),
    metadata: body.metadata ?? wallet.metadata,
    allowedPriceTypes:
      checkPriceTypes(wallet.type, body.config?.allowed_price_types) ?? wallet.allowedPriceTypes,
    alertSettings: mergeAlertSettings(wallet.alertSettings, body.alert_settings),
    autoTopUp: mergeAutoTopUp(wallet.autoTopUp, body.auto_topup),
    autoTopUpState: { ...wallet.autoTopUpState, ...resumed },
  });
}
