import { addDays } from '../../core/calendar/dates.js';
import type { Instant } from '../../core/clock.js';
import { ZERO } from '../../core/decimal.js';
import { invalidField } from '../../core/errors.js';
import type { OutgoingMessage } from '../../platform/outbox.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { applyCreditNote } from '../credit-notes/apply-credit-note.js';
import { payFromWallets, reportAmountsLeft, withPaid } from '../payments/amount-left.js';
import { newPayment, paymentTable } from '../payments/payment.js';
import { addressDocuments } from '../terms/invoice-terms.js';
import { applyCredits } from './apply-credits.js';
import type { DocumentContext } from './context.js';
import { type BillingDocument, requireStatus } from './document.js';
import { saveDocuments } from './document-store.js';
import { isEmptyLine } from './line.js';
import { messageAbout } from './messages.js';
import { numberDocuments } from './numbers.js';

export interface FinalizeOptions {
  /** False for an invoice that comes with its own payment. */
  readonly paysFromWallets?: boolean;
}

/**
 * Turns locked or unsaved drafts of one environment into formal records. The wallets' debits, the
 * numbers and the webhooks all commit with them, or not at all.
 */
export async function finalizeDocuments(
  context: DocumentContext,
  transaction: Transaction,
  drafts: readonly BillingDocument[],
  { paysFromWallets = true }: FinalizeOptions = {},
): Promise<BillingDocument[]> {
  if (drafts.length === 0) return [];
  for (const draft of drafts) requireStatus(draft, ['DRAFT'], 'finalized');
  const now = context.platform.clock.now();
  await lockCreditedInvoices(transaction, drafts);
  const credited = await applyCredits(transaction, drafts, (usage) =>
    context.wallets.settleUsage(transaction, usage),
  );
  const consequences: OutgoingMessage[] = [];
  const approved: BillingDocument[] = [];
  for (const draft of await addressDocuments(context, transaction, credited)) {
    const document = approve(draft, now);
    if (document.kind === 'invoice') {
      approved.push(document);
      continue;
    }
    const { note, message } = await applyCreditNote(context, transaction, document);
    approved.push(note);
    consequences.push(message);
  }
  const paid = await payFromWallets(context, transaction, paysFromWallets ? approved : []);
  const settled = approved.map((document) =>
    document.kind === 'invoice' ? withPaid(document, paid.get(document.id) ?? ZERO, now) : document,
  );
  await reportAmountsLeft(context, transaction, settled);
  const numbered = await numberDocuments(transaction, settled, now);
  const saved = await saveDocuments(transaction, numbered, now);
  for (const invoice of saved) {
    const amount = paid.get(invoice.id);
    if (amount === undefined) continue;
    const fields = { amount, paymentMethodType: 'CREDITS', paymentStatus: 'SUCCEEDED' } as const;
    await paymentTable.insert(transaction, newPayment(invoice, fields, now));
    consequences.push(messageAbout(invoice, 'payment'));
  }
  const news = saved.flatMap((document) => {
    if (document.status === 'FINALIZED') return [messageAbout(document, 'finalized')];
    return document.version > 1 ? [messageAbout(document, 'updated')] : [];
  });
  await context.outbox.enqueue(transaction, [...news, ...consequences]);
  return saved;
}

export async function finalizeDocument(
  context: DocumentContext,
  transaction: Transaction,
  draft: BillingDocument,
  options?: FinalizeOptions,
): Promise<BillingDocument> {
  const [document] = await finalizeDocuments(context, transaction, [draft], options);
  return document as BillingDocument;
}

export function checkDueDate({ dueDate, issueDate }: BillingDocument): void {
  if (dueDate === undefined || issueDate === undefined || dueDate >= issueDate) return;
  throw invalidField('due_date', 'must not be before the issue date');
}

/** The time to pay runs from today at the earliest, so a back-dated invoice is not born overdue. */
export function withDates(draft: BillingDocument, now: Instant): BillingDocument {
  const issueDate = draft.issueDate ?? Math.min(now, draft.dueDate ?? now);
  const days = draft.kind === 'invoice' ? (draft.paymentTermsDays ?? 0) : 0;
  const dueDate = draft.dueDate ?? addDays(Math.max(issueDate, now), days, draft.timeZone);
  return { ...draft, issueDate, dueDate };
}

function approve(draft: BillingDocument, now: Instant): BillingDocument {
  const closed = { ...draft, approveAt: undefined };
  const isNothing = draft.lines.every((line) => line.source !== undefined && isEmptyLine(line));
  if (draft.kind === 'invoice' && isNothing) return { ...closed, status: 'SKIPPED' };
  return { ...withDates(closed, now), status: 'FINALIZED', finalizedAt: now };
}

async function lockCreditedInvoices(
  transaction: Transaction,
  drafts: readonly BillingDocument[],
): Promise<void> {
  const ids = drafts
    .filter(({ kind }) => kind === 'credit_note')
    .map((note) => note.relatedDocumentId);
  if (ids.length === 0) return;
  await transaction.query(
    'SELECT FROM billing_documents WHERE id = ANY($1) ORDER BY id FOR UPDATE',
    [ids],
  );
}
