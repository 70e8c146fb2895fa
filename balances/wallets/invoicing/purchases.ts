import { ApiError, notFound } from '../../../core/errors.js';
import type { Sql, Transaction } from '../../../platform/postgres/database.js';
import { type LockedWallet, lockAccount } from '../accounts/open-accounts.js';
import { saveAccounts, walletMessage } from '../accounts/save-accounts.js';
import { FAILURES_TO_SUSPEND } from '../auto-top-up-rule.js';
import type { WalletsContext } from '../context.js';
import { presentLockedWallet } from '../http/present-wallets.js';
import type { Entry } from '../ledger/entry.js';
import type { Ledger } from '../ledger/ledger.js';
import { entryTable } from '../ledger/rows.js';
import type { PurchaseOutcome } from '../wallets.js';

export async function reportPurchase(
  context: WalletsContext,
  transaction: Transaction,
  environmentId: string,
  id: string,
  outcome: PurchaseOutcome,
): Promise<void> {
  const { purchase: owner } = await loadPurchase(transaction, environmentId, id);
  const account = await lockAccount(context, transaction, owner);
  // Read again, now that no other report can be under way.
  const { purchase, entries } = await loadPurchase(transaction, environmentId, id);
  if (purchase.status === 'completed' && outcome === 'voided') {
    const message = 'The purchase is paid and its credits may be spent. Debit the wallet instead';
    throw new ApiError('invalid_operation', message);
  }
  if (purchase.status === 'failed' && outcome === 'paid') {
    throw new ApiError('invalid_operation', 'The purchase was cancelled');
  }
  const ledger = account.ledgers.find(({ wallet }) => wallet.id === purchase.walletId);
  if (purchase.status !== 'pending' || ledger === undefined) return;
  if (outcome === 'paid') for (const each of entries) ledger.completePending(renewed(each, ledger));
  if (outcome === 'voided') for (const each of entries) ledger.failPending(each);
  const isSuspended = updateAutoTopUp(ledger, purchase, outcome);
  await saveAccounts(context, transaction, [account]);
  if (isSuspended) await announceSuspension(context, transaction, { account, ledger }, purchase);
}

/** The purchase, and then any bonus that comes with it. */
async function loadPurchase(
  sql: Sql,
  environmentId: string,
  id: string,
): Promise<{ purchase: Entry; entries: Entry[] }> {
  const entries = await entryTable.query(
    sql,
    `WITH purchase AS (SELECT * FROM wallet_transactions WHERE id = $1 AND environment_id = $2)
     SELECT * FROM purchase UNION ALL
     SELECT bonus.* FROM purchase JOIN wallet_transactions AS bonus USING (wallet_id)
     WHERE bonus.transaction_status = 'pending' AND bonus.parent_transaction_id = $1
     ORDER BY id`,
    [id, environmentId],
  );
  const purchase = entries.find((entry) => entry.id === id);
  if (purchase === undefined) throw notFound('wallet transaction', id);
  return { purchase, entries };
}

/** Credits that are paid for only after their expiry date get the lifetime that they were sold with. */
function renewed(entry: Entry, { now }: Ledger): Entry {
  const { expiresAt, createdAt } = entry;
  if (expiresAt === undefined || expiresAt > now) return entry;
  return { ...entry, expiresAt: now + expiresAt - createdAt };
}

/** Answers whether this outcome is the one that suspends automatic top-ups. */
function updateAutoTopUp(ledger: Ledger, purchase: Entry, outcome: PurchaseOutcome): boolean {
  const before = ledger.wallet.autoTopUpState;
  if (before.pendingPurchaseId !== purchase.id) return false;
  const state = { ...before };
  if (outcome === 'payment_failed') {
    state.failedPayments += 1;
    if (state.failedPayments >= FAILURES_TO_SUSPEND) state.suspendedAt ??= ledger.now;
  } else {
    state.pendingPurchaseId = undefined;
  }
  if (outcome === 'paid') Object.assign(state, { failedPayments: 0, suspendedAt: undefined });
  if (outcome === 'voided') state.monthCredits = state.monthCredits.minus(purchase.credits);
  ledger.update({ autoTopUpState: state });
  return before.suspendedAt === undefined && state.suspendedAt !== undefined;
}

async function announceSuspension(
  context: WalletsContext,
  transaction: Transaction,
  locked: LockedWallet,
  purchase: Entry,
): Promise<void> {
  const { wallet } = locked.ledger;
  await context.outbox.enqueue(transaction, [
    walletMessage(wallet, 'wallet.auto_topup.suspended', {
      wallet: await presentLockedWallet(context, locked),
      failed_payments: wallet.autoTopUpState.failedPayments,
      invoice_id: purchase.referenceId,
    }),
  ]);
  transaction.afterCommit(() => context.metrics.autoTopUps.inc({ outcome: 'suspended' }));
}
