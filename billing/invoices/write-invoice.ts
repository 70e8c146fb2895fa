import { type Decimal, ONE, ZERO } from '../../core/decimal.js';
import { ApiError, invalidField } from '../../core/errors.js';
import type { Transaction } from '../../platform/postgres/database.js';
import type { DocumentContext } from '../documents/context.js';
import { type BillingDocument, newDraft, requireStatus, spanOf } from '../documents/document.js';
import { saveDocuments, saveHeaders } from '../documents/document-store.js';
import { checkDueDate, finalizeDocument } from '../documents/finalize.js';
import { totalsOf } from '../documents/line.js';
import { messageAbout } from '../documents/messages.js';
import { recordPayment } from '../payments/conclude-payment.js';
import { requireBusinessEntity } from '../terms/business-entities.js';
import { type InvoiceChanges, type InvoiceRequest, patchedTexts } from './schemas.js';
import { givenPeriod, writtenLines } from './written-lines.js';

export async function createInvoice(
  context: DocumentContext,
  transaction: Transaction,
  environmentId: string,
  body: InvoiceRequest,
): Promise<BillingDocument> {
  const now = context.platform.clock.now();
  const reference = { id: body.customer_id, externalId: body.external_customer_id };
  const customer = await context.catalog.shareLockCustomer(transaction, environmentId, reference);
  if (body.subscription_id) {
    const { customerId, payerCustomerId } = await context.subscriptions.require(
      transaction,
      environmentId,
      body.subscription_id,
    );
    if (![customerId, payerCustomerId].includes(customer.id)) {
      throw invalidField('subscription_id', 'belongs to another customer');
    }
  }
  await requireBusinessEntity(transaction, environmentId, body.business_entity_id);
  const blank = newDraft(
    {
      environmentId,
      kind: 'invoice',
      reason: body.billing_reason,
      customerId: customer.id,
      subscriptionId: body.subscription_id ?? undefined,
      businessEntityId: body.business_entity_id ?? undefined,
      currency: body.currency,
      timeZone: customer.timezone,
      issueDate: body.issue_date,
      dueDate: body.due_date,
      paymentTermsDays: body.payment_terms,
      texts: patchedTexts({ externalNumber: body.invoice_number ?? undefined }, body),
      metadata: body.metadata,
      lines: [],
    },
    now,
  );
  const lines = await writtenLines(
    transaction,
    blank,
    { ...body, line_items: lineRequests(body) },
    now,
  );
  const draft = { ...blank, lines, period: givenPeriod(body) ?? spanOf(lines) };
  checkDueDate(draft);
  checkStatedTotals(draft, body);
  const paid =
    body.amount_paid ?? (body.payment_status === 'SUCCEEDED' ? totalsOf(lines).total : ZERO);
  if (body.invoice_status === 'FINALIZED') return finalizeAsPaid(context, transaction, draft, paid);
  if (paid.gt(0))
    throw invalidField('invoice_status', 'must be FINALIZED on an invoice that is paid');
  const [saved = draft] = await saveDocuments(transaction, [draft], now);
  await context.outbox.enqueue(transaction, [messageAbout(saved, 'drafted')]);
  return saved;
}

/** Once finalized, only the due date and words that change no amount may be edited. */
export async function editDocument(
  { platform, outbox }: DocumentContext,
  transaction: Transaction,
  stored: BillingDocument,
  body: Partial<InvoiceChanges>,
): Promise<BillingDocument> {
  const now = platform.clock.now();
  if ((body.version ?? stored.version) !== stored.version) {
    throw new ApiError('version_conflict', `The document is now at version ${stored.version}`);
  }
  if (body.issue_date !== undefined) requireStatus(stored, ['DRAFT'], 'given another issue date');
  if (body.due_date !== undefined)
    requireStatus(stored, ['DRAFT', 'FINALIZED'], 'given another due date');
  let edited: BillingDocument = {
    ...stored,
    texts: patchedTexts(stored.texts, body),
    metadata: body.metadata ?? stored.metadata,
    issueDate: body.issue_date ?? stored.issueDate,
    dueDate: body.due_date ?? stored.dueDate,
    overdueAnnounced: stored.overdueAnnounced && (body.due_date ?? now) <= now,
  };
  checkDueDate(edited);
  const ofLines = (
    ['discount', 'discount_percentage', 'tax_rates', 'tax_rate_overrides'] as const
  ).find((field) => body[field] !== undefined);
  if (body.line_items !== undefined || ofLines !== undefined) {
    requireStatus(stored, ['DRAFT'], 'given other lines');
    if (body.line_items === undefined)
      throw invalidField('line_items', `is required with ${ofLines}`);
    const generated = stored.lines.filter(({ source }) => source !== undefined);
    const lines = [...generated, ...(await writtenLines(transaction, edited, body, now))];
    if (lines.length === 0) throw invalidField('line_items', 'must hold at least one line');
    edited = { ...edited, lines };
  }
  const save = edited.lines === stored.lines ? saveHeaders : saveDocuments;
  const [saved = edited] = await save(transaction, [edited], now);
  await outbox.enqueue(transaction, [messageAbout(saved, 'updated')]);
  return saved;
}

function lineRequests(body: InvoiceRequest): InvoiceRequest['line_items'] {
  if (body.line_items?.length) return body.line_items;
  const amount = body.subtotal ?? body.total ?? body.amount_due;
  if (amount === undefined) throw invalidField('line_items', 'must hold at least one line');
  return [
    { display_name: body.description?.slice(0, 256), quantity: ONE, amount, price_type: 'FIXED' },
  ];
}

/** Flexprice's clients must state totals, and state them before they know the tax. */
function checkStatedTotals({ lines }: BillingDocument, body: InvoiceRequest): void {
  const { subtotal, discount, total } = totalsOf(lines);
  if (body.subtotal && !body.subtotal.eq(subtotal)) {
    throw invalidField('subtotal', `must be the sum of the lines, ${subtotal}`);
  }
  for (const field of ['total', 'amount_due'] as const) {
    const fits = [total, subtotal.minus(discount), subtotal].some(
      (each) => body[field]?.eq(each) ?? true,
    );
    if (!fits) throw invalidField(field, `must be what the lines come to, ${total}`);
  }
}

async function finalizeAsPaid(
  context: DocumentContext,
  transaction: Transaction,
  draft: BillingDocument,
  amount: Decimal,
): Promise<BillingDocument> {
  const invoice = await finalizeDocument(context, transaction, draft, {
    paysFromWallets: amount.isZero(),
  });
  if (amount.isZero()) return invoice;
  const fields = { amount, paymentStatus: 'SUCCEEDED', paymentMethodType: 'OFFLINE' } as const;
  return recordPayment(context, transaction, invoice, fields);
}
