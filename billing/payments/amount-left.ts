import type { Instant } from '../../core/clock.js';
import { Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { DocumentContext } from '../documents/context.js';
import { amountRemaining, type BillingDocument, subscriptionIdsOf } from '../documents/document.js';
import { type DocumentLine, isRatedUsage, lineNet } from '../documents/line.js';

export function withPaid(invoice: BillingDocument, amount: Decimal, now: Instant): BillingDocument {
  const paid = { ...invoice, amountPaid: invoice.amountPaid.plus(amount) };
  const isSettled = paid.status === 'FINALIZED' && amountRemaining(paid).isZero();
  return isSettled ? { ...paid, paidAt: paid.paidAt ?? now } : paid;
}

/** Has each payer's postpaid wallet pay what it can, and answers by invoice where it paid any. */
export async function payFromWallets(
  { wallets }: DocumentContext,
  transaction: Transaction,
  documents: readonly BillingDocument[],
  named?: { readonly amount: Decimal; readonly walletId?: string },
): Promise<Map<string, Decimal>> {
  // Credits never buy credits.
  const invoices = documents.filter((each) => !each.purchaseId && amountRemaining(each).gt(0));
  if (invoices.length === 0) return new Map();
  const amounts = await wallets.payFromPostpaid(
    transaction,
    invoices.map((invoice) => ({
      environmentId: invoice.environmentId,
      customerId: invoice.customerId,
      invoiceId: invoice.id,
      currency: invoice.currency,
      amount: amountRemaining(invoice),
      usageAmount: uncovered(invoice.lines.filter((line) => line.priceType === 'USAGE')),
      ...named,
    })),
  );
  const paid = invoices.map(({ id }, index) => [id, amounts[index] ?? ZERO] as const);
  return new Map(paid.filter(([, amount]) => amount.gt(0)));
}

/** Tells wallets how much usage is invoiced and unpaid, and subscriptions that they are paid for. */
export async function reportAmountsLeft(
  { wallets, subscriptions }: DocumentContext,
  transaction: Transaction,
  documents: readonly BillingDocument[],
): Promise<void> {
  const invoices = documents.filter(({ kind }) => kind === 'invoice');
  const due = invoices
    .filter((invoice) => amountRemaining(invoice).lt(uncovered(invoice.lines.filter(isRatedUsage))))
    .map((invoice) => {
      const { environmentId, customerId, id: invoiceId } = invoice;
      return { environmentId, customerId, invoiceId, due: amountRemaining(invoice) };
    });
  if (due.length > 0) await wallets.setAmountsDue(transaction, due);
  for (const invoice of invoices) {
    const isSettled = invoice.status !== 'VOIDED' && amountRemaining(invoice).isZero();
    if (!isSettled || !invoice.activatesSubscription) continue;
    for (const id of subscriptionIdsOf(invoice)) {
      await subscriptions.confirmPayment(transaction, invoice.environmentId, id);
    }
  }
}

function uncovered(lines: readonly DocumentLine[]): Decimal {
  return Decimal.max(ZERO, sumDecimals(lines.map((line) => lineNet(line).minus(line.credits))));
}
