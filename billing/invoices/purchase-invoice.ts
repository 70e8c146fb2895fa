import { UTC } from '../../core/calendar/zone.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';
import type { DocumentContext } from '../documents/context.js';
import { newDraft } from '../documents/document.js';
import { finalizeDocument } from '../documents/finalize.js';
import { newLine } from '../documents/line.js';
import type { Purchase } from './invoices.js';

/** Credits are money paid ahead, so their purchase bears no tax: the usage they pay for does. */
export async function invoicePurchase(
  context: DocumentContext,
  transaction: Transaction,
  purchase: Purchase,
): Promise<string> {
  const { environmentId, customerId, currency, amount, automatic } = purchase;
  const customers = await context.catalog.customersById(transaction, environmentId, [customerId]);
  const draft = newDraft(
    {
      environmentId,
      kind: 'invoice',
      reason: automatic ? 'WALLET_AUTO_TOPUP' : 'MANUAL',
      customerId,
      currency,
      timeZone: customers.get(customerId)?.timezone ?? UTC,
      purchaseId: purchase.walletTransactionId,
      lines: [newLine({ displayName: 'Prepaid credits', quantity: purchase.credits, amount })],
      metadata: { source: automatic ? 'auto_topup' : 'top_up', wallet_id: purchase.walletId },
    },
    context.platform.clock.now(),
  );
  return (await finalizeDocument(context, transaction, draft)).id;
}

export async function customersWithOpenInvoices(
  { platform }: DocumentContext,
  sql: Sql,
  environmentId: string,
  customerIds: readonly string[],
): Promise<Set<string>> {
  const rows = await sql.query<{ customer_id: string }>(
    `SELECT DISTINCT customer_id FROM billing_documents
     WHERE environment_id = $1 AND customer_id = ANY($2) AND kind = 'invoice'
       AND (status = 'DRAFT' OR (amount_remaining > 0 AND overdue_at > $3))`,
    [environmentId, customerIds, new Date(platform.clock.now())],
  );
  return new Set(rows.map((row) => row.customer_id));
}
