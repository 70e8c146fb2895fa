import { z } from 'zod';
import type { Instant } from '../../../core/clock.js';
import type { Decimal } from '../../../core/decimal.js';
import { ApiError, invalidField } from '../../../core/errors.js';
import { type Route, type WriteRequest, writeRoute } from '../../../platform/http/route.js';
import { assertNotFrozen, type LockedWallet, lockWallet } from '../accounts/open-accounts.js';
import { saveAccounts } from '../accounts/save-accounts.js';
import type { WalletsContext } from '../context.js';
import { debit } from '../debit.js';
import type { InvoicedCredits } from '../invoiced-credits.js';
import { type Entry, type EntryDetails, isPurchase } from '../ledger/entry.js';
import { creditsBought, type Wallet } from '../wallet.js';
import { type EntryResponse, entryResponse, presentEntry } from './present-entry.js';
import { WALLETS_TAG, type WalletResponse, walletResponse } from './present-wallet.js';
import { presentLockedWallet } from './present-wallets.js';
import { debitSchema, topUpSchema } from './wallet-requests.js';

type TopUp = z.output<typeof topUpSchema>;
type TransferRequest<Body = TopUp | z.output<typeof debitSchema>> = WriteRequest<
  '{id}',
  unknown,
  Body
>;

const transferFields = { wallet_transaction: entryResponse, wallet: walletResponse };

export function transferRoutes(context: WalletsContext, invoiced: InvoicedCredits): Route[] {
  const common = { method: 'POST', tag: WALLETS_TAG, scope: 'admin' } as const;
  return [
    writeRoute({
      ...common,
      path: '/v1/wallets/{id}/top-up',
      operationId: 'topUpWallet',
      summary: 'Add credits to a wallet',
      description: 'With `PURCHASED_CREDIT_INVOICED` they stay pending until the invoice is paid.',
      body: topUpSchema,
      response: z.object({ ...transferFields, invoice_id: z.string().optional() }),
      async handle(request) {
        const answer = await transfer(context, request, 'credit', (locked, details) =>
          topUp(invoiced, request, locked, details),
        );
        return { ...answer, invoice_id: answer.wallet_transaction.reference_id };
      },
    }),
    writeRoute({
      ...common,
      path: '/v1/wallets/{id}/debit',
      operationId: 'debitWallet',
      summary: 'Take credits from a wallet',
      body: debitSchema,
      response: walletResponse.extend(transferFields),
      async handle(request) {
        const { credits, transaction_reason: reason = 'CREDIT_ADJUSTMENT' } = request.body;
        const answer = await transfer(context, request, 'debit', (locked, details) =>
          debit(context, request.transaction, locked, credits, { ...details, reason }),
        );
        return { ...answer.wallet, ...answer };
      },
    }),
  ];
}

/** The first of the fields that is given. */
export function futureExpiry<Field extends string>(
  body: Partial<Record<NoInfer<Field>, Instant>>,
  now: Instant,
  fields: readonly Field[],
): Instant | undefined {
  for (const field of fields) {
    const expiresAt = body[field];
    if (expiresAt === undefined) continue;
    if (expiresAt <= now) throw invalidField(field, 'must be in the future');
    return expiresAt;
  }
  return undefined;
}

async function transfer(
  context: WalletsContext,
  request: TransferRequest,
  type: Entry['type'],
  work: (locked: LockedWallet, details: Omit<EntryDetails, 'reason'>) => Promise<Entry>,
): Promise<{ wallet_transaction: EntryResponse; wallet: WalletResponse }> {
  const { transaction, environmentId, params, body } = request;
  const locked = await lockWallet(context, transaction, environmentId, params.id);
  const { ledger, account } = locked;
  assertNotFrozen(ledger);
  await assertKeyUnused(request, type);
  const entry = await work(locked, {
    description: body.description ?? undefined,
    metadata: body.metadata,
    idempotencyKey: body.idempotency_key ?? undefined,
    createdBy: request.keyId,
  });
  await saveAccounts(context, transaction, [account]);
  const remaining = ledger.changedLots.get(entry.id)?.remaining;
  return {
    wallet_transaction: presentEntry(entry, remaining, account.now),
    wallet: await presentLockedWallet(context, locked),
  };
}

/** Stored answers are pruned in time, but a key must never move credits twice. */
async function assertKeyUnused(
  { transaction, params, body }: TransferRequest,
  type: Entry['type'],
): Promise<void> {
  if (!body.idempotency_key) return;
  const [used] = await transaction.query<{ id: string }>(
    'SELECT id FROM wallet_transactions WHERE wallet_id = $1 AND idempotency_key = $2 AND type = $3',
    [params.id, body.idempotency_key, type],
  );
  if (used === undefined) return;
  throw new ApiError('idempotency_conflict', `This idempotency key already made ${used.id}`);
}

async function topUp(
  invoiced: InvoicedCredits,
  { transaction, body }: TransferRequest<TopUp>,
  { ledger }: LockedWallet,
  given: Omit<EntryDetails, 'reason'>,
): Promise<Entry> {
  const { transaction_reason: reason, priority } = body;
  const credits = creditsToAdd(body, ledger.wallet);
  const expiresAt = futureExpiry(body, ledger.now, ['expiry_date_utc', 'expiry_date']);
  const details = { ...given, priority, expiresAt };
  const entry =
    reason === 'PURCHASED_CREDIT_INVOICED'
      ? await invoiced.buy(transaction, ledger, credits, details)
      : ledger.credit(credits, { ...details, reason });
  if (body.bonus_credits_to_add?.gt(0)) {
    const bonus = {
      reason: 'PURCHASED_CREDIT_BONUS',
      parentId: entry.id,
      referenceType: entry.referenceType,
      referenceId: entry.referenceId,
      createdBy: entry.createdBy,
      priority,
      expiresAt: futureExpiry(body, ledger.now, ['bonus_credits_expiry_date_utc']),
    } as const;
    if (entry.status === 'completed') ledger.credit(body.bonus_credits_to_add, bonus);
    else ledger.addPending(ledger.draft('credit', body.bonus_credits_to_add, bonus));
  }
  return entry;
}

/** Some clients send zero for the field that they do not use. */
function creditsToAdd(body: TopUp, wallet: Wallet): Decimal {
  if (body.credits_to_add?.gt(0)) return body.credits_to_add;
  if (!body.amount?.gt(0)) {
    throw invalidField('credits_to_add', 'must be greater than zero, unless amount is');
  }
  const isBought = isPurchase(body.transaction_reason);
  return creditsBought(body.amount, isBought ? wallet.topUpConversionRate : wallet.conversionRate);
}
