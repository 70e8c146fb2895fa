import { Decimal, ZERO } from '../../core/decimal.js';
import type { OutgoingMessage } from '../../platform/outbox.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { DocumentContext } from '../documents/context.js';
import { amountRemaining, type BillingDocument } from '../documents/document.js';
import { reviewChargesOf, saveHeaders } from '../documents/document-store.js';
import { totalsOf } from '../documents/line.js';
import { messageAbout } from '../documents/messages.js';
import { reportAmountsLeft, withPaid } from '../payments/amount-left.js';
import { lockInvoice } from '../payments/conclude-payment.js';
import { isSpent, lessCredits, uncreditedLines } from './credit-lines.js';

/**
 * Sets a note that is being finalized against its invoice: first against what is left to pay, and
 * the rest is a refund. An invoice of which nothing then stands is void.
 */
export async function applyCreditNote(
  context: DocumentContext,
  transaction: Transaction,
  note: BillingDocument,
): Promise<{ note: BillingDocument; message: OutgoingMessage }> {
  const now = context.platform.clock.now();
  const { environmentId, customerId, currency } = note;
  const invoice = await lockInvoice(transaction, environmentId, note.relatedDocumentId ?? '');
  const value = totalsOf(note.lines).total.neg();
  const amountCredited = Decimal.min(value, amountRemaining(invoice));
  const amountRefunded = value.minus(amountCredited);
  const credited = {
    ...invoice,
    amountCredited: invoice.amountCredited.plus(amountCredited),
    amountRefunded: invoice.amountRefunded.plus(amountRefunded),
  };
  const isVoided =
    invoice.status === 'FINALIZED' &&
    (note.voids !== undefined ||
      lessCredits(await uncreditedLines(transaction, invoice), note.lines).every(isSpent));
  const after: BillingDocument = isVoided
    ? { ...credited, status: 'VOIDED', voidedAt: now }
    : withPaid(credited, ZERO, now);
  const [saved = after] = await saveHeaders(transaction, [after], now);
  await reportAmountsLeft(context, transaction, [saved]);
  const returned = note.voids === undefined ? ZERO : await undo(context, transaction, saved, note);
  const amount = amountRefunded.minus(returned);
  if (note.refundToWallet && amount.gt(0)) {
    const refund = { environmentId, customerId, currency, amount, creditNoteId: note.id };
    await context.wallets.refund(transaction, refund);
  }
  return {
    note: { ...note, amountCredited, amountRefunded },
    message: messageAbout(saved, isVoided ? 'voided' : 'updated'),
  };
}

/** Gives wallets back what a voided invoice took, and answers how much of that was payments. */
async function undo(
  { wallets, platform }: DocumentContext,
  transaction: Transaction,
  invoice: BillingDocument,
  note: BillingDocument,
): Promise<Decimal> {
  const { environmentId, customerId, id: invoiceId, purchaseId } = invoice;
  if (purchaseId !== undefined) {
    await wallets.reportPurchase(transaction, environmentId, purchaseId, 'voided');
  }
  const options = { rebill: note.voids === 'rebill' };
  await wallets.reverseInvoice(transaction, { environmentId, customerId, invoiceId }, options);
  await reviewChargesOf(transaction, invoice, platform.clock.now());
  const [row] = await transaction.query<{ amount: string | null }>(
    `SELECT sum(amount) AS amount FROM payments
     WHERE invoice_id = $1 AND payment_method_type = 'CREDITS' AND payment_status = 'SUCCEEDED'`,
    [invoiceId],
  );
  return new Decimal(row?.amount ?? 0);
}
