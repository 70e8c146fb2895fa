import { currencyPlaces } from '../../core/currency.js';
import type { Decimal } from '../../core/decimal.js';
import { ApiError, invalidField } from '../../core/errors.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { DocumentContext } from '../documents/context.js';
import { amountRemaining, type BillingDocument, requireStatus } from '../documents/document.js';
import { requireDocument, saveHeaders } from '../documents/document-store.js';
import { messageAbout } from '../documents/messages.js';
import { payFromWallets, reportAmountsLeft, withPaid } from './amount-left.js';
import { newPayment, type Payment, type PaymentFields, paymentTable } from './payment.js';

/** A payment changes no line, so it need not wait for the billing run's lock on the subscription. */
export function lockInvoice(
  transaction: Transaction,
  environmentId: string,
  id: string,
): Promise<BillingDocument> {
  return requireDocument(transaction, { environmentId, kind: 'invoice', id }, 'FOR UPDATE');
}

export function checkMinorUnits(amount: Decimal, currency: string, path: string): void {
  const places = currencyPlaces(currency);
  if (amount.decimalPlaces() <= places) return;
  throw invalidField(path, `must have at most ${places} decimal places in ${currency}`);
}

export function checkPayable(invoice: BillingDocument, amount: Decimal): void {
  requireStatus(invoice, ['FINALIZED'], 'paid');
  checkMinorUnits(amount, invoice.currency, 'amount');
  const remaining = amountRemaining(invoice);
  if (remaining.isZero()) {
    throw new ApiError('invalid_operation', `The invoice ${invoice.id} has nothing left to pay`);
  }
  if (amount.gt(remaining))
    throw invalidField('amount', `is more than the ${remaining} left to pay`);
}

/** Takes a `CREDITS` payment from the postpaid wallet. The caller then concludes it. */
export async function debitWallet(
  context: DocumentContext,
  transaction: Transaction,
  invoice: BillingDocument,
  { amount, paymentMethodId: walletId }: Payment,
): Promise<void> {
  checkPayable(invoice, amount);
  const paid = await payFromWallets(context, transaction, [invoice], { amount, walletId });
  if (paid.get(invoice.id)?.eq(amount)) return;
  throw new ApiError('invalid_operation', `No postpaid wallet can pay ${amount} of this invoice`);
}

/** Applies a payment that has succeeded or failed to its invoice, which the caller has locked. */
export async function concludePayment(
  context: DocumentContext,
  transaction: Transaction,
  invoice: BillingDocument,
  payment: Payment,
): Promise<BillingDocument> {
  const now = context.platform.clock.now();
  const hasFailed = payment.paymentStatus === 'FAILED';
  // A pending payment may be reported as failed after the invoice was settled another way.
  if (hasFailed && amountRemaining(invoice).isZero()) return invoice;
  if (!hasFailed) checkPayable(invoice, payment.amount);
  const after = hasFailed ? invoice : withPaid(invoice, payment.amount, now);
  const [saved = after] = await saveHeaders(
    transaction,
    [{ ...after, lastPaymentFailed: hasFailed }],
    now,
  );
  await context.outbox.enqueue(transaction, [messageAbout(saved, 'payment')]);
  await reportAmountsLeft(context, transaction, [saved]);
  if (saved.purchaseId !== undefined && (hasFailed || amountRemaining(saved).isZero())) {
    const outcome = hasFailed ? 'payment_failed' : 'paid';
    await context.wallets.reportPurchase(
      transaction,
      saved.environmentId,
      saved.purchaseId,
      outcome,
    );
  }
  return saved;
}

export async function recordPayment(
  context: DocumentContext,
  transaction: Transaction,
  invoice: BillingDocument,
  fields: PaymentFields,
): Promise<BillingDocument> {
  const payment = newPayment(invoice, fields, context.platform.clock.now());
  const after = await concludePayment(context, transaction, invoice, payment);
  await paymentTable.insert(transaction, payment);
  return after;
}
