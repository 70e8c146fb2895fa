import { sumDecimals, ZERO } from '../../core/decimal.js';
import { ApiError } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { LockedWallet } from './accounts/open-accounts.js';
import type { WalletsContext } from './context.js';
import { writeOffExpired } from './expiry/write-off.js';
import { payableWith } from './invoicing/cover.js';
import { type Settlement, settlementTable } from './invoicing/settlement-rows.js';
import { usagePurpose } from './ledger/entry.js';
import type { Ledger } from './ledger/ledger.js';
import { NO_DEBITS, takeFrom } from './ledger/lot.js';
import { demandsOf, type PendingUsage, rateForWrite } from './spending/pending-usage.js';
import { spendLots } from './spending/spend-lots.js';
import { creditsWorth } from './wallet.js';

/** Pays for the usage so far, forfeits what is left, and closes the wallet at zero. */
export async function terminate(
  context: WalletsContext,
  transaction: Transaction,
  locked: LockedWallet,
  createdBy: string,
): Promise<void> {
  const { ledger } = locked;
  await assertNoPendingPurchase(transaction, ledger);
  await settlementTable.insert(
    transaction,
    payAhead(ledger, await rateForWrite(context, transaction, locked)),
  );
  writeOffExpired(ledger, NO_DEBITS);
  const left = new Map(ledger.lots.map((lot) => [lot.id, lot.remaining]));
  const { overdraft } = ledger.wallet;
  if (sumDecimals(left.values()).gt(0) || overdraft.gt(0)) {
    ledger.debit(left, { reason: 'WALLET_TERMINATION', createdBy }, overdraft.negated());
  }
  ledger.update({ status: 'closed' });
}

async function assertNoPendingPurchase(transaction: Transaction, ledger: Ledger): Promise<void> {
  const [pending] = await transaction.query<{ reference_id: string }>(
    `SELECT reference_id FROM wallet_transactions
     WHERE wallet_id = $1 AND transaction_status = 'pending' LIMIT 1`,
    [ledger.wallet.id],
  );
  if (pending === undefined) return;
  const advice = `Pay or void invoice ${pending.reference_id} first`;
  throw new ApiError('invalid_operation', `The wallet has a pending purchase. ${advice}`);
}

/** Else the customer would lose the credits that usage has spent, and be billed for it too. */
function payAhead(ledger: Ledger, { periods, checkpoints }: PendingUsage): Settlement[] {
  const { customerId, currency, conversionRate } = ledger.wallet;
  const spent = spendLots(ledger.lots, demandsOf(ledger, periods), checkpoints);
  return periods.flatMap(({ subscription: { id: subscriptionId }, period }, index) => {
    const debits = spent[index] ?? NO_DEBITS;
    const amount = payableWith(sumDecimals(debits.values()), ledger.wallet);
    if (amount.isZero()) return [];
    ledger.debit(takeFrom(debits, creditsWorth(amount, conversionRate)), {
      reason: 'INVOICE_PAYMENT',
      description: 'Usage up to the termination, to be shown on its invoice',
      amount,
      purpose: usagePurpose(subscriptionId, period.start),
    });
    return {
      id: newId('wset'),
      customerId,
      subscriptionId,
      currency,
      periodStart: period.start,
      periodEnd: period.end,
      amount,
      covered: amount,
      unpaid: ZERO,
      voided: false,
    };
  });
}
