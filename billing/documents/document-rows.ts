import type { Instant } from '../../core/clock.js';
import { Decimal } from '../../core/decimal.js';
import { formatOptionalTimestamp } from '../../platform/http/fields.js';
import {
  amountRemaining,
  type BillingDocument,
  type DocumentKind,
  type DocumentStatus,
  invoiceTypeOf,
  overdueAt,
  paymentStatusOf,
  stateOf,
} from './document.js';
import { type DocumentLine, type LineTax, lineTax, totalsOf } from './line.js';

type StoredTax = Omit<LineTax, 'percentage' | 'amount'> & { percentage: string; amount: string };

export interface LineRow {
  id: string;
  document_id: string;
  quantity: string;
  amount: string;
  discount: string;
  credits: string;
  details: string;
}

type LineDetails = Omit<
  DocumentLine,
  'id' | 'quantity' | 'amount' | 'discount' | 'credits' | 'taxes'
> & { taxes: StoredTax[] };

export interface DocumentRow {
  id: string;
  environment_id: string;
  kind: DocumentKind;
  status: DocumentStatus;
  number: string | null;
  reason: string;
  customer_id: string;
  subscription_id: string | null;
  related_document_id: string | null;
  currency: string;
  period_start: Instant | null;
  period_end: Instant | null;
  amount_paid: string;
  amount_credited: string;
  amount_refunded: string;
  due_date: Instant | null;
  approve_at: Instant | null;
  finalized_at: Instant | null;
  overdue_announced: boolean;
  version: number;
  metadata: Record<string, string>;
  details: ReturnType<typeof detailsOf>;
  created_at: Instant;
  updated_at: Instant;
}

const DETAIL_FIELDS = [
  'purchaseId',
  'businessEntityId',
  'timeZone',
  'refundToWallet',
  'voids',
  'activatesSubscription',
  'chargesDueAt',
  'lastPaymentFailed',
  'paymentTermsDays',
  'issueDate',
  'paidAt',
  'voidedAt',
  'seller',
  'buyer',
  'texts',
] as const;
type Details = Pick<BillingDocument, (typeof DETAIL_FIELDS)[number]>;

/** What no query filters by. */
function detailsOf(document: BillingDocument): Details {
  return Object.fromEntries(DETAIL_FIELDS.map((field) => [field, document[field]])) as Details;
}

/** Ready for `jsonb_populate_recordset`. */
export function documentToRow(document: BillingDocument): Record<string, unknown> {
  return {
    id: document.id,
    environment_id: document.environmentId,
    kind: document.kind,
    status: document.status,
    number: document.number,
    reason: document.reason,
    invoice_type: invoiceTypeOf(document),
    customer_id: document.customerId,
    subscription_id: document.subscriptionId,
    related_document_id: document.relatedDocumentId,
    currency: document.currency,
    period_start: formatOptionalTimestamp(document.period?.start),
    period_end: formatOptionalTimestamp(document.period?.end),
    total: totalsOf(document.lines).total,
    amount_paid: document.amountPaid,
    amount_credited: document.amountCredited,
    amount_refunded: document.amountRefunded,
    amount_remaining: amountRemaining(document),
    state: stateOf(document),
    payment_status: paymentStatusOf(document),
    due_date: formatOptionalTimestamp(document.dueDate),
    overdue_at: formatOptionalTimestamp(overdueAt(document)),
    approve_at: formatOptionalTimestamp(document.approveAt),
    finalized_at: formatOptionalTimestamp(document.finalizedAt),
    overdue_announced: document.overdueAnnounced,
    version: document.version,
    metadata: document.metadata,
    details: detailsOf(document),
    format: 1,
    created_at: formatOptionalTimestamp(document.createdAt),
    updated_at: formatOptionalTimestamp(document.updatedAt),
  };
}

export function linesToRows(document: BillingDocument): Record<string, unknown>[] {
  return document.lines.map((line, position) => {
    const { id, quantity, amount, discount, credits, ...details } = line;
    return {
      id,
      document_id: document.id,
      position,
      subscription_id: line.source?.subscriptionId,
      charge_key: line.source?.key,
      due_at: formatOptionalTimestamp(line.source?.dueAt),
      usage_start: formatOptionalTimestamp(line.source?.usagePeriod?.start),
      role: line.role,
      price_type: line.priceType,
      corrects_line_id: line.corrects?.lineId,
      quantity,
      amount,
      discount,
      credits,
      tax: lineTax(line),
      details: JSON.stringify(details),
    };
  });
}

export function lineFromRow(row: LineRow): DocumentLine {
  const details = JSON.parse(row.details) as LineDetails;
  return {
    ...details,
    id: row.id,
    quantity: new Decimal(row.quantity),
    amount: new Decimal(row.amount),
    discount: new Decimal(row.discount),
    credits: new Decimal(row.credits),
    taxes: details.taxes.map((tax) => ({
      ...tax,
      percentage: new Decimal(tax.percentage),
      amount: new Decimal(tax.amount),
    })),
  };
}

export function documentFromRow(row: DocumentRow, lines: DocumentLine[]): BillingDocument {
  const { period_start: start, period_end: end } = row;
  return {
    ...row.details,
    id: row.id,
    environmentId: row.environment_id,
    kind: row.kind,
    status: row.status,
    number: row.number ?? undefined,
    reason: row.reason,
    customerId: row.customer_id,
    subscriptionId: row.subscription_id ?? undefined,
    relatedDocumentId: row.related_document_id ?? undefined,
    currency: row.currency,
    period: start === null || end === null ? undefined : { start, end },
    lines,
    amountPaid: new Decimal(row.amount_paid),
    amountCredited: new Decimal(row.amount_credited),
    amountRefunded: new Decimal(row.amount_refunded),
    dueDate: row.due_date ?? undefined,
    approveAt: row.approve_at ?? undefined,
    finalizedAt: row.finalized_at ?? undefined,
    overdueAnnounced: row.overdue_announced,
    version: row.version,
    metadata: row.metadata,
    createdAt: row.created_at,
    updatedAt: row.updated_at,
  };
}
