import { z } from 'zod';
import type { Instant } from '../../core/clock.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { atOnce } from '../../core/yielding.js';
import { decimalText, formatOptionalTimestamp, timestampText } from '../../platform/http/fields.js';
import { storedBody } from '../../platform/http/request-input.js';
import type { OutgoingMessage } from '../../platform/outbox.js';
import {
  INTEGER,
  JSON_VALUE,
  json,
  optional,
  TEXT,
  TIME,
} from '../../platform/postgres/columns.js';
import type { Sql } from '../../platform/postgres/database.js';
import { type BaseRecord, type Metadata, metadataResponse } from '../../platform/records/record.js';
import { RecordTable } from '../../platform/records/record-table.js';
import { amountRemaining, type BillingDocument } from '../documents/document.js';
import { selectDocuments } from '../documents/document-store.js';
import { creditNoteResponse, invoiceResponse } from '../documents/present-document.js';
import { type CheckoutRequest, checkoutSchema } from './schemas.js';

/** `closed` is a session that expired. */
export const CHECKOUT_STATUSES = ['open', 'completed', 'closed', 'cancelled'] as const;
export type CheckoutStatus = (typeof CHECKOUT_STATUSES)[number];

const estimatesResponse = z.object({
  amount_due: decimalText.describe('At confirmation, or at the start if that is later'),
  current_invoice: invoiceResponse.optional(),
  next_invoice: invoiceResponse.optional(),
  future_invoices: z.array(invoiceResponse),
  credit_notes: z.array(creditNoteResponse),
});
export type Estimates = z.output<typeof estimatesResponse>;

export interface CheckoutSession extends BaseRecord {
  readonly checkoutStatus: CheckoutStatus;
  readonly customerId?: string;
  readonly contractId?: string;
  readonly baseVersion?: number;
  readonly request: CheckoutRequest;
  readonly currency: string;
  readonly estimates: Estimates;
  readonly invoiceIds: readonly string[];
  readonly expiresAt: Instant;
  readonly completedAt?: Instant;
  readonly metadata: Metadata;
}

export const sessionTable = new RecordTable<CheckoutSession>({
  name: 'checkout_sessions',
  kind: 'checkout session',
  fields: {
    checkoutStatus: TEXT,
    customerId: optional(TEXT),
    contractId: optional(TEXT),
    baseVersion: optional(INTEGER),
    request: json((stored) => atOnce(storedBody(checkoutSchema, stored))),
    currency: TEXT,
    estimates: JSON_VALUE,
    invoiceIds: JSON_VALUE,
    expiresAt: TIME,
    completedAt: optional(TIME),
    metadata: JSON_VALUE,
  },
});

const anyObject = z.record(z.string(), z.unknown());

export const sessionResponse = z.object({
  id: z.string(),
  environment_id: z.string(),
  checkout_status: z.enum(CHECKOUT_STATUSES),
  payment_status: z.enum(['not_started', 'pending', 'paid', 'failed', 'no_payment_required']),
  plan_id: z.string().optional(),
  contract_id: z.string().optional().describe('For a new contract, set at confirmation'),
  contract: anyObject.optional(),
  start_date: timestampText.optional(),
  end_date: timestampText.optional(),
  product_overrides: z.array(
    z.object({
      product_id: z.string().optional(),
      quantity: decimalText.optional(),
      is_enabled: z.boolean().optional(),
    }),
  ),
  customer_id: z.string().optional(),
  guest_checkout: z.boolean(),
  customer_data: anyObject.optional(),
  business_entity_id: z.string().optional(),
  display_currency: z.string(),
  estimates: estimatesResponse,
  invoice_ids: z.array(z.string()),
  success_url: z.string().optional(),
  cancel_url: z.string().optional(),
  pending_url: z.string().optional(),
  correlation_id: z.string().optional(),
  attribution: metadataResponse,
  metadata: metadataResponse,
  expires_at: timestampText,
  completed_at: timestampText.optional(),
  created_at: timestampText,
  updated_at: timestampText,
});
export type SessionResponse = z.output<typeof sessionResponse>;

/** A session is closed from its expiry on, whether or not the job has noted it. */
export function checkoutStatusAt(session: CheckoutSession, now: Instant): CheckoutStatus {
  const hasLapsed = session.checkoutStatus === 'open' && session.expiresAt <= now;
  return hasLapsed ? 'closed' : session.checkoutStatus;
}

export async function presentSession(
  sql: Sql,
  session: CheckoutSession,
  now: Instant,
): Promise<SessionResponse> {
  const { request, invoiceIds } = session;
  const status = checkoutStatusAt(session, now);
  const invoices =
    invoiceIds.length === 0 ? [] : await selectDocuments(sql, 'id = ANY($1)', [invoiceIds]);
  return {
    id: session.id,
    environment_id: session.environmentId,
    checkout_status: status,
    payment_status: status === 'completed' ? paymentStatus(invoices) : 'not_started',
    plan_id: request.plan_id ?? undefined,
    contract_id: session.contractId,
    contract: request.contract ?? undefined,
    start_date: formatOptionalTimestamp(request.start_date),
    end_date: formatOptionalTimestamp(request.end_date),
    product_overrides: (request.product_overrides ?? []).map((override) => ({
      product_id: override.product_id ?? override.price_id ?? undefined,
      quantity: override.quantity?.toString(),
      is_enabled: override.is_enabled ?? undefined,
    })),
    customer_id: session.customerId,
    guest_checkout: request.guest_checkout ?? false,
    customer_data: request.customer_data ?? undefined,
    business_entity_id: request.business_entity_id ?? undefined,
    display_currency: session.currency,
    estimates: session.estimates,
    invoice_ids: [...invoiceIds],
    success_url: request.success_url ?? undefined,
    cancel_url: request.cancel_url ?? undefined,
    pending_url: request.pending_url ?? undefined,
    correlation_id: request.correlation_id ?? undefined,
    attribution: request.attribution ?? {},
    metadata: session.metadata,
    expires_at: formatTimestamp(session.expiresAt),
    completed_at: formatOptionalTimestamp(session.completedAt),
    created_at: formatTimestamp(session.createdAt),
    updated_at: formatTimestamp(session.updatedAt),
  };
}

function paymentStatus(invoices: readonly BillingDocument[]): SessionResponse['payment_status'] {
  const unpaid = invoices.filter((invoice) => amountRemaining(invoice).gt(0));
  if (unpaid.some(({ lastPaymentFailed }) => lastPaymentFailed)) return 'failed';
  if (unpaid.length > 0) return 'pending';
  return invoices.some(({ amountPaid }) => amountPaid.gt(0)) ? 'paid' : 'no_payment_required';
}

const NEWS: Readonly<Record<CheckoutStatus, string>> = {
  open: 'initiated',
  completed: 'completed',
  closed: 'expired',
  cancelled: 'cancelled',
};

export function messageAbout(shown: SessionResponse): OutgoingMessage {
  return {
    environmentId: shown.environment_id,
    customerId: shown.customer_id,
    eventType: `checkout.session.${NEWS[shown.checkout_status]}`,
    payload: { checkout_session: shown },
  };
}
