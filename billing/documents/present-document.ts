import { z } from 'zod';
import { decimalText, formatOptionalTimestamp, timestampText } from '../../platform/http/fields.js';
import { metadataResponse, presentRecord, recordResponse } from '../../platform/records/record.js';
import {
  amountRemaining,
  type BillingDocument,
  DOCUMENT_STATES,
  type DocumentStatus,
  INVOICE_PAYMENT_STATUSES,
  INVOICE_TYPES,
  invoiceTypeOf,
  type Party,
  paymentStatusOf,
  stateOf,
} from './document.js';
import { type DocumentLine, negateLine, taxesByRate, totalsOf } from './line.js';
import { lineResponse, presentLine } from './present-line.js';

/** Flexprice has no word for a draft that was set aside. `state` tells them apart. */
export const WIRE_STATUSES = ['DRAFT', 'FINALIZED', 'VOIDED', 'SKIPPED'] as const;
export type WireStatus = (typeof WIRE_STATUSES)[number];

function wireStatus(status: DocumentStatus): WireStatus {
  return status === 'DISCARDED' || status === 'SUPERSEDED' ? 'VOIDED' : status;
}

const partyResponse = z.object({
  name: z.string(),
  email: z.string().optional(),
  address_lines: z.array(z.string()),
  tax_id: z.string().optional(),
});

const documentResponse = recordResponse.extend({
  state: z.enum(DOCUMENT_STATES),
  customer_id: z.string().describe('Who pays'),
  subscription_id: z.string().optional(),
  business_entity_id: z.string().optional(),
  currency: z.string(),
  subtotal: decimalText,
  total_discount: decimalText,
  total_prepaid_credits_applied: decimalText,
  total_tax: decimalText,
  total: decimalText,
  taxes: z.array(
    z.object({
      tax_rate_id: z.string(),
      tax_rate: z.object({ code: z.string(), name: z.string(), percentage_value: decimalText }),
      taxable_amount: decimalText,
      tax_amount: decimalText,
    }),
  ),
  period_start: timestampText.optional(),
  period_end: timestampText.optional(),
  issue_date: timestampText.optional(),
  due_date: timestampText.optional(),
  auto_finalize_at: timestampText.optional(),
  finalized_at: timestampText.optional(),
  voided_at: timestampText.optional(),
  seller: partyResponse.optional().describe('As it stood at finalization'),
  bill_to: partyResponse.optional().describe('As it stood at finalization'),
  description: z.string().optional(),
  customer_reference: z.string().optional(),
  external_number: z.string().optional(),
  header_text: z.string().optional(),
  footer_text: z.string().optional(),
  metadata: metadataResponse,
  version: z.int(),
});

export const invoiceResponse = documentResponse.extend({
  invoice_number: z.string().optional(),
  invoice_status: z.enum(WIRE_STATUSES),
  invoice_type: z.enum(INVOICE_TYPES),
  billing_reason: z.string(),
  payment_status: z.enum(INVOICE_PAYMENT_STATUSES),
  adjustment_amount: decimalText.describe('What credit notes took off the amount to pay'),
  amount_due: decimalText,
  amount_paid: decimalText,
  amount_remaining: decimalText,
  refunded_amount: decimalText,
  paid_at: timestampText.optional(),
  corrects_invoice_id: z.string().optional(),
  superseded_by_invoice_id: z.string().optional(),
  wallet_transaction_id: z.string().optional(),
  invoice_pdf_url: z.string().optional(),
  line_items: z.array(lineResponse.extend({ invoice_id: z.string() })),
});
export type InvoiceResponse = z.output<typeof invoiceResponse>;

export const creditNoteResponse = documentResponse.extend({
  credit_note_number: z.string().optional(),
  credit_note_status: z.enum(WIRE_STATUSES),
  credit_note_type: z.enum(['ADJUSTMENT', 'REFUND']),
  invoice_id: z.string().optional(),
  reason: z.string(),
  memo: z.string().optional(),
  total_amount: decimalText,
  adjustment_amount: decimalText.describe('Taken off what the invoice had left to pay'),
  refund_amount: decimalText.describe('Owed back to the customer'),
  refund_to_wallet: z.boolean(),
  line_items: z.array(
    lineResponse.extend({
      credit_note_id: z.string(),
      invoice_line_item_id: z.string().optional(),
    }),
  ),
});
export type CreditNoteResponse = z.output<typeof creditNoteResponse>;

/** A credit note is shown with the amounts that it gives back as positive. */
export function shownLines(document: BillingDocument): readonly DocumentLine[] {
  return document.kind === 'invoice' ? document.lines : document.lines.map(negateLine);
}

export function presentInvoice(invoice: BillingDocument): InvoiceResponse {
  const isSuperseded = invoice.status === 'SUPERSEDED';
  return {
    ...presentShared(invoice, invoice.lines),
    invoice_number: invoice.number,
    invoice_status: wireStatus(invoice.status),
    invoice_type: invoiceTypeOf(invoice),
    billing_reason: invoice.reason,
    payment_status: paymentStatusOf(invoice),
    adjustment_amount: String(invoice.amountCredited),
    amount_due: String(totalsOf(invoice.lines).total.minus(invoice.amountCredited)),
    amount_paid: String(invoice.amountPaid),
    amount_remaining: String(amountRemaining(invoice)),
    refunded_amount: String(invoice.amountRefunded),
    paid_at: formatOptionalTimestamp(invoice.paidAt),
    corrects_invoice_id: isSuperseded ? undefined : invoice.relatedDocumentId,
    superseded_by_invoice_id: isSuperseded ? invoice.relatedDocumentId : undefined,
    wallet_transaction_id: invoice.purchaseId,
    invoice_pdf_url: invoice.texts.pdfUrl,
    line_items: invoice.lines.map((line, index) => ({
      ...presentLine(invoice, line, index),
      invoice_id: invoice.id,
    })),
  };
}

export function presentCreditNote(note: BillingDocument): CreditNoteResponse {
  const lines = shownLines(note);
  const shared = presentShared(note, lines);
  return {
    ...shared,
    credit_note_number: note.number,
    credit_note_status: wireStatus(note.status),
    credit_note_type: note.amountRefunded.gt(0) ? 'REFUND' : 'ADJUSTMENT',
    invoice_id: note.relatedDocumentId,
    reason: note.reason,
    memo: note.texts.description,
    total_amount: shared.total,
    adjustment_amount: String(note.amountCredited),
    refund_amount: String(note.amountRefunded),
    refund_to_wallet: note.refundToWallet ?? false,
    line_items: lines.map((line, index) => ({
      ...presentLine(note, line, index),
      credit_note_id: note.id,
      invoice_line_item_id: line.corrects?.lineId,
    })),
  };
}

function presentShared(
  document: BillingDocument,
  lines: readonly DocumentLine[],
): z.output<typeof documentResponse> {
  const totals = totalsOf(lines);
  const { texts } = document;
  return {
    ...presentRecord({ ...document, status: 'published' }),
    state: stateOf(document),
    customer_id: document.customerId,
    subscription_id: document.subscriptionId,
    business_entity_id: document.businessEntityId,
    currency: document.currency,
    subtotal: String(totals.subtotal),
    total_discount: String(totals.discount),
    total_prepaid_credits_applied: String(totals.credits),
    total_tax: String(totals.tax),
    total: String(totals.total),
    taxes: taxesByRate(lines).map((tax) => ({
      tax_rate_id: tax.id,
      tax_rate: { code: tax.code, name: tax.name, percentage_value: String(tax.percentage) },
      taxable_amount: String(tax.taxable),
      tax_amount: String(tax.amount),
    })),
    period_start: formatOptionalTimestamp(document.period?.start),
    period_end: formatOptionalTimestamp(document.period?.end),
    issue_date: formatOptionalTimestamp(document.issueDate),
    due_date: formatOptionalTimestamp(document.dueDate),
    auto_finalize_at: formatOptionalTimestamp(document.approveAt),
    finalized_at: formatOptionalTimestamp(document.finalizedAt),
    voided_at: formatOptionalTimestamp(document.voidedAt),
    seller: presentParty(document.seller),
    bill_to: presentParty(document.buyer),
    description: texts.description,
    customer_reference: texts.customerReference,
    external_number: texts.externalNumber,
    header_text: texts.headerText,
    footer_text: texts.footerText,
    metadata: document.metadata,
    version: document.version,
  };
}

function presentParty(party: Party | undefined): z.output<typeof partyResponse> | undefined {
  if (party === undefined) return undefined;
  const { name, email, addressLines, taxId } = party;
  return { name, email, address_lines: [...addressLines], tax_id: taxId };
}
