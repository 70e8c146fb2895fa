import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { ApiError, invalidField } from '../../../core/errors.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import { type Account, findLedger } from '../accounts/account.js';
import { customersOf, lockAccounts, ownerRows } from '../accounts/open-accounts.js';
import { publishChanges, saveAccounts } from '../accounts/save-accounts.js';
import type { WalletsContext } from '../context.js';
import { paymentPurpose } from '../ledger/entry.js';
import type { Ledger } from '../ledger/ledger.js';
import { takeFrom } from '../ledger/lot.js';
import { creditsWorth, type Wallet } from '../wallet.js';
import type { AmountDue, PostpaidPayment } from '../wallets.js';
import { payableWith } from './cover.js';

/** Payments go to an invoice's other charges first, so its usage is unpaid for as long as it can be. */
export async function setAmountsDue(
  context: WalletsContext,
  transaction: Transaction,
  invoices: readonly AmountDue[],
): Promise<void> {
  if (invoices.length === 0) return;
  const owners = await ownerRows.query(
    transaction,
    `WITH shares AS (
       SELECT id, environment_id, greatest(0, least(uncovered,
         due + uncovered - sum(uncovered) OVER (PARTITION BY invoice_id ORDER BY id))) AS share
       FROM unnest($1::text[], $2::text[], $3::numeric[]) AS given (invoice_id, environment_id, due)
       JOIN wallet_settlements USING (invoice_id),
       LATERAL greatest(0, amount - covered) AS uncovered
       WHERE NOT voided
     )
     UPDATE wallet_settlements SET unpaid = share FROM shares
     WHERE shares.id = wallet_settlements.id AND unpaid <> share
     RETURNING environment_id, customer_id`,
    [
      invoices.map(({ invoiceId }) => invoiceId),
      invoices.map(({ environmentId }) => environmentId),
      invoices.map(({ due }) => due.toString()),
    ],
  );
  await publishChanges(context, transaction, await customersOf(context, transaction, owners));
}

export async function payFromPostpaid(
  context: WalletsContext,
  transaction: Transaction,
  payments: readonly PostpaidPayment[],
): Promise<Decimal[]> {
  const rows = await transaction.query<{ customer_id: string }>(
    `SELECT customer_id FROM wallets
     WHERE customer_id = ANY($1) AND wallet_type = 'POST_PAID' AND wallet_status <> 'closed'`,
    [payments.map(({ customerId }) => customerId)],
  );
  const holders = new Set(rows.map((row) => row.customer_id));
  const payers = payments.filter(({ customerId }) => holders.has(customerId));
  const accounts =
    payers.length > 0
      ? await lockAccounts(context, transaction, payers)
      : new Map<string, Account>();
  const paid = payments.map((payment) => {
    const account = accounts.get(payment.customerId);
    return pay(account && findLedger(account, payment.currency, 'POST_PAID'), payment);
  });
  await saveAccounts(context, transaction, accounts.values());
  return paid;
}

function pay(ledger: Ledger | undefined, payment: PostpaidPayment): Decimal {
  const { walletId, invoiceId } = payment;
  if (walletId !== undefined && ledger?.wallet.id !== walletId) {
    throw invalidField('wallet_id', "must be the customer's postpaid wallet in that currency");
  }
  if (ledger === undefined) return ZERO;
  const { wallet, liveLots } = ledger;
  const credits = sumDecimals(liveLots.map((lot) => lot.remaining)).minus(wallet.overdraft);
  const funds = wallet.status === 'active' ? payableWith(credits, wallet) : ZERO;
  const amount = Decimal.max(0, Decimal.min(funds, allowedPart(wallet, payment)));
  if (walletId !== undefined && amount.lt(payment.amount)) {
    throw new ApiError('invalid_operation', `The wallet can pay only ${amount} of this invoice`);
  }
  if (amount.isZero()) return ZERO;
  const offer = liveLots.map((lot) => [lot.id, lot.remaining] as const);
  ledger.debit(takeFrom(offer, creditsWorth(amount, wallet.conversionRate)), {
    reason: 'INVOICE_PAYMENT',
    amount,
    referenceType: 'INVOICE',
    referenceId: invoiceId,
    purpose: paymentPurpose(invoiceId),
  });
  return amount;
}

function allowedPart({ allowedPriceTypes: types }: Wallet, payment: PostpaidPayment): Decimal {
  if (types.includes('ALL')) return payment.amount;
  const usage = Decimal.min(payment.amount, payment.usageAmount);
  const fixed = types.includes('FIXED') ? payment.amount.minus(usage) : ZERO;
  return types.includes('USAGE') ? fixed.plus(usage) : fixed;
}
