import { addDays, startOfDay } from '../../core/calendar/dates.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { Decimal, ZERO } from '../../core/decimal.js';
import { ApiError } from '../../core/errors.js';
import { newId } from '../../core/ids.js';
import { type DocumentLine, totalsOf } from './line.js';

export type DocumentKind = 'invoice' | 'credit_note';

/** `SKIPPED` is a subscription's invoice that came to nothing, and so takes no number. */
export const DOCUMENT_STATUSES = [
  'DRAFT',
  'FINALIZED',
  'VOIDED',
  'SKIPPED',
  'DISCARDED',
  'SUPERSEDED',
] as const;
export type DocumentStatus = (typeof DOCUMENT_STATUSES)[number];

/** The status and the payments together, as one word. */
export const DOCUMENT_STATES = [
  'draft',
  'approved',
  'partially_paid',
  'paid',
  'void',
  'skipped',
  'discarded',
  'superseded',
] as const;
export type DocumentState = (typeof DOCUMENT_STATES)[number];

export const INVOICE_PAYMENT_STATUSES = [
  'PENDING',
  'SUCCEEDED',
  'FAILED',
  'PARTIALLY_REFUNDED',
  'REFUNDED',
  'VOIDED',
] as const;
export type InvoicePaymentStatus = (typeof INVOICE_PAYMENT_STATUSES)[number];

/** A name and address as they stood when the document was approved. */
export interface Party {
  readonly name: string;
  readonly email?: string;
  readonly addressLines: readonly string[];
  readonly taxId?: string;
}

/** Words that may still be edited after approval, since they change no amount. */
export interface DocumentTexts {
  readonly description?: string;
  readonly customerReference?: string;
  readonly externalNumber?: string;
  readonly headerText?: string;
  readonly footerText?: string;
  readonly pdfUrl?: string;
}

/** An invoice or a credit note. Amounts are signed as on the customer's account. */
export interface BillingDocument {
  readonly id: string;
  readonly environmentId: string;
  readonly kind: DocumentKind;
  readonly status: DocumentStatus;
  /** Given at approval. */
  readonly number?: string;
  readonly reason: string;
  /** Who pays. */
  readonly customerId: string;
  /** Absent on a consolidated invoice, whose lines name their own. */
  readonly subscriptionId?: string;
  /** The invoice that a credit note or correction refers to, or that superseded this draft. */
  readonly relatedDocumentId?: string;
  /** The pending wallet transaction that paying this invoice completes. */
  readonly purchaseId?: string;
  readonly businessEntityId?: string;
  readonly currency: string;
  readonly timeZone: string;
  readonly period?: TimeRange;
  readonly lines: readonly DocumentLine[];
  readonly amountPaid: Decimal;
  /** On an invoice, what credit notes took off the amount to pay. On a credit note, its share. */
  readonly amountCredited: Decimal;
  /** What credit notes give back because it had been paid. */
  readonly amountRefunded: Decimal;
  readonly refundToWallet?: boolean;
  /** On a credit note that voids its invoice: what becomes of the invoice's charges. */
  readonly voids?: 'forgive' | 'rebill';
  /** On a subscription's invoice, when its charges fell due. Absent on one that only corrects. */
  readonly chargesDueAt?: Instant;
  /** Its subscription is incomplete until this is paid. */
  readonly activatesSubscription?: boolean;
  readonly lastPaymentFailed?: boolean;
  readonly paymentTermsDays?: number;
  /** When the billing run approves this draft. Absent: it waits for a person. */
  readonly approveAt?: Instant;
  readonly issueDate?: Instant;
  readonly dueDate?: Instant;
  readonly finalizedAt?: Instant;
  readonly paidAt?: Instant;
  readonly voidedAt?: Instant;
  readonly overdueAnnounced: boolean;
  readonly seller?: Party;
  readonly buyer?: Party;
  readonly texts: DocumentTexts;
  readonly metadata: Readonly<Record<string, string>>;
  /** 0 until it is first saved. */
  readonly version: number;
  readonly createdAt: Instant;
  readonly updatedAt: Instant;
}

type DraftFields = Pick<
  BillingDocument,
  'environmentId' | 'kind' | 'reason' | 'customerId' | 'currency' | 'timeZone' | 'lines'
> &
  Partial<BillingDocument>;

export function newDraft(fields: DraftFields, now: Instant): BillingDocument {
  return {
    id: newId(fields.kind === 'invoice' ? 'inv' : 'cn'),
    status: 'DRAFT',
    amountPaid: ZERO,
    amountCredited: ZERO,
    amountRefunded: ZERO,
    overdueAnnounced: false,
    texts: {},
    metadata: {},
    version: 0,
    createdAt: now,
    updatedAt: now,
    ...fields,
  };
}

export function amountRemaining(document: BillingDocument): Decimal {
  const isOpen = document.status === 'DRAFT' || document.status === 'FINALIZED';
  if (document.kind !== 'invoice' || !isOpen) return ZERO;
  const { total } = totalsOf(document.lines);
  // Only a draft's total can be negative: approval carries the credit forward.
  return Decimal.max(ZERO, total.minus(document.amountPaid).minus(document.amountCredited));
}

/** An invoice may be paid all through its due day. */
export function overdueAt({ dueDate, timeZone }: BillingDocument): Instant | undefined {
  return dueDate === undefined ? undefined : startOfDay(addDays(dueDate, 1, timeZone), timeZone);
}

/** From the earliest line's start to the latest one's end. */
export function spanOf(lines: readonly DocumentLine[]): TimeRange | undefined {
  const periods = lines.flatMap((line) => line.period ?? []);
  if (periods.length === 0) return undefined;
  return {
    start: Math.min(...periods.map(({ start }) => start)),
    end: Math.max(...periods.map(({ end }) => end)),
  };
}

export function stateOf(document: BillingDocument): DocumentState {
  if (document.status === 'VOIDED') return 'void';
  if (document.status !== 'FINALIZED') return document.status.toLowerCase() as DocumentState;
  if (document.kind === 'credit_note') return 'approved';
  if (amountRemaining(document).isZero()) return 'paid';
  return document.amountPaid.isZero() ? 'approved' : 'partially_paid';
}

export function paymentStatusOf(invoice: BillingDocument): InvoicePaymentStatus {
  const state = stateOf(invoice);
  if (invoice.amountRefunded.gt(0) && amountRemaining(invoice).isZero()) {
    return invoice.amountRefunded.gte(invoice.amountPaid) ? 'REFUNDED' : 'PARTIALLY_REFUNDED';
  }
  if (state === 'paid' || state === 'skipped') return 'SUCCEEDED';
  if (state === 'void' || state === 'discarded' || state === 'superseded') return 'VOIDED';
  return invoice.lastPaymentFailed ? 'FAILED' : 'PENDING';
}

export function subscriptionIdsOf(document: BillingDocument): string[] {
  return [...new Set(document.lines.flatMap((line) => line.source?.subscriptionId ?? []))];
}

export const INVOICE_TYPES = ['SUBSCRIPTION', 'ONE_OFF'] as const;

export function invoiceTypeOf({
  lines,
  subscriptionId,
}: BillingDocument): (typeof INVOICE_TYPES)[number] {
  return subscriptionId !== undefined || lines.some(({ source }) => source)
    ? 'SUBSCRIPTION'
    : 'ONE_OFF';
}

export function kindName(kind: DocumentKind): string {
  return kind === 'invoice' ? 'invoice' : 'credit note';
}

/** `action` completes "cannot be", as in `deleted`. */
export function requireStatus(
  document: BillingDocument,
  allowed: readonly DocumentStatus[],
  action: string,
): void {
  if (allowed.includes(document.status)) return;
  throw new ApiError(
    'invalid_operation',
    `The ${kindName(document.kind)} ${document.id} is ${document.status}, so it cannot be ` +
      `${action}: it must be ${allowed.join(' or ')}`,
  );
}
