import type { Instant } from '../../core/clock.js';
import { Decimal } from '../../core/decimal.js';
import { extend } from '../../core/extend.js';
import { formatOptionalTimestamp } from '../../platform/http/fields.js';
import {
  BOOLEAN,
  DECIMAL,
  INTEGER,
  JSON_VALUE,
  optional,
  TEXT,
  TIME,
} from '../../platform/postgres/columns.js';
import { Table } from '../../platform/postgres/table.js';
import type { LineTax } from '../../rater/taxes.js';
import {
  amountRemaining,
  type BillingDocument,
  invoiceTypeOf,
  overdueAt,
  paymentStatusOf,
  stateOf,
} from './document.js';
import { type DocumentLine, lineTax, totalsOf } from './line.js';

type StoredTax = Omit<LineTax, 'percentage' | 'amount'> & { percentage: string; amount: string };
type LineDetails = Omit<DocumentLine, 'id' | 'quantity' | 'amount' | 'discount' | 'credits'>;

interface StoredLine extends Omit<DocumentLine, keyof LineDetails> {
  readonly documentId: string;
  readonly position: number;
  readonly details: LineDetails;
}

/** What no query filters by. */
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

export interface StoredHeader extends Omit<BillingDocument, keyof Details | 'period' | 'lines'> {
  readonly periodStart?: Instant;
  readonly periodEnd?: Instant;
  readonly details: Details;
}

export const documentTable = new Table<StoredHeader, StoredHeader & BillingDocument>(
  'billing_documents',
  {
    id: TEXT,
    environmentId: TEXT,
    kind: TEXT,
    status: TEXT,
    number: optional(TEXT),
    reason: TEXT,
    customerId: TEXT,
    subscriptionId: optional(TEXT),
    relatedDocumentId: optional(TEXT),
    currency: TEXT,
    periodStart: optional(TIME),
    periodEnd: optional(TIME),
    amountPaid: DECIMAL,
    amountCredited: DECIMAL,
    amountRefunded: DECIMAL,
    dueDate: optional(TIME),
    approveAt: optional(TIME),
    finalizedAt: optional(TIME),
    overdueAnnounced: BOOLEAN,
    version: INTEGER,
    metadata: JSON_VALUE,
    details: JSON_VALUE,
    createdAt: TIME,
    updatedAt: TIME,
  },
  {
    computed: {
      invoice_type: invoiceTypeOf,
      total: ({ lines }) => totalsOf(lines).total,
      amount_remaining: amountRemaining,
      state: stateOf,
      payment_status: paymentStatusOf,
      overdue_at: (document) => formatOptionalTimestamp(overdueAt(document)),
      format: () => 1,
    },
  },
);

export const lineTable = new Table<StoredLine>(
  'billing_lines',
  {
    id: TEXT,
    documentId: TEXT,
    position: INTEGER,
    quantity: DECIMAL,
    amount: DECIMAL,
    discount: DECIMAL,
    credits: DECIMAL,
    details: { read: parseLineDetails, write: JSON.stringify },
  },
  {
    computed: {
      subscription_id: ({ details }) => details.source?.subscriptionId,
      charge_key: ({ details }) => details.source?.key,
      due_at: ({ details }) => formatOptionalTimestamp(details.source?.dueAt),
      usage_start: ({ details }) => formatOptionalTimestamp(details.source?.usagePeriod?.start),
      role: ({ details }) => details.role,
      price_type: ({ details }) => details.priceType,
      corrects_line_id: ({ details }) => details.corrects?.lineId,
      tax: ({ details }) => lineTax(details),
    },
    hasLargeRows: true,
  },
);

function parseLineDetails(text: string): LineDetails {
  const details = JSON.parse(text) as Omit<LineDetails, 'taxes'> & { taxes: StoredTax[] };
  const taxes = details.taxes.map((tax) => ({
    ...tax,
    percentage: new Decimal(tax.percentage),
    amount: new Decimal(tax.amount),
  }));
  return { ...details, taxes };
}

export function toStoredHeader(document: BillingDocument): StoredHeader & BillingDocument {
  const { period } = document;
  const details = Object.fromEntries(DETAIL_FIELDS.map((key) => [key, document[key]])) as Details;
  return { periodStart: period?.start, periodEnd: period?.end, details, ...document };
}

export function toDocument(header: StoredHeader, lines: DocumentLine[]): BillingDocument {
  const { details, periodStart: start, periodEnd: end, ...fields } = header;
  const period = start === undefined || end === undefined ? undefined : { start, end };
  return { period, lines, ...details, ...fields };
}

export function toStoredLines({ id: documentId, lines }: BillingDocument): StoredLine[] {
  return lines.map(({ id, quantity, amount, discount, credits, ...details }, position) => {
    return { id, documentId, position, quantity, amount, discount, credits, details };
  });
}

export function toLine({
  id,
  quantity,
  amount,
  discount,
  credits,
  details,
}: StoredLine): DocumentLine {
  return extend(details, { id, quantity, amount, discount, credits });
}
