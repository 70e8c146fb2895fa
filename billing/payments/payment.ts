import { z } from 'zod';
import type { Instant } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';
import { newId } from '../../core/ids.js';
import {
  choiceField,
  decimalText,
  formatOptionalTimestamp,
  timestampText,
} from '../../platform/http/fields.js';
import { DECIMAL, JSON_VALUE, optional, TEXT, TIME } from '../../platform/postgres/columns.js';
import {
  type BaseRecord,
  type Metadata,
  metadataResponse,
  newRecord,
  presentRecord,
  recordResponse,
} from '../../platform/records/record.js';
import { RecordTable } from '../../platform/records/record-table.js';
import type { BillingDocument } from '../documents/document.js';

const PAYMENT_STATUSES = ['PENDING', 'SUCCEEDED', 'FAILED'] as const;
export type PaymentStatus = (typeof PAYMENT_STATUSES)[number];

export const paymentStatusField = choiceField(PAYMENT_STATUSES, {
  INITIATED: 'PENDING',
  PROCESSING: 'PENDING',
  PAID: 'SUCCEEDED',
});

/** `CREDITS` is paid from a postpaid wallet. The others record money that moved elsewhere. */
export const PAYMENT_METHODS = [
  'OFFLINE',
  'CARD',
  'ACH',
  'UPI',
  'PAYMENT_LINK',
  'CREDITS',
] as const;

export interface Payment extends BaseRecord {
  readonly invoiceId: string;
  readonly invoiceNumber: string;
  readonly amount: Decimal;
  readonly currency: string;
  readonly paymentMethodType: (typeof PAYMENT_METHODS)[number];
  readonly paymentMethodId?: string;
  readonly paymentStatus: PaymentStatus;
  readonly paymentGateway?: string;
  readonly gatewayPaymentId?: string;
  readonly errorMessage?: string;
  readonly metadata: Metadata;
  /** When it succeeded or failed. */
  readonly concludedAt?: Instant;
}

export const paymentTable = new RecordTable<Payment>({
  name: 'payments',
  kind: 'payment',
  fields: {
    invoiceId: TEXT,
    invoiceNumber: TEXT,
    amount: DECIMAL,
    currency: TEXT,
    paymentMethodType: TEXT,
    paymentMethodId: optional(TEXT),
    paymentStatus: TEXT,
    paymentGateway: optional(TEXT),
    gatewayPaymentId: optional(TEXT),
    errorMessage: optional(TEXT),
    metadata: JSON_VALUE,
    concludedAt: optional(TIME),
  },
});

export type PaymentFields = Pick<Payment, 'amount' | 'paymentMethodType' | 'paymentStatus'>;

export function newPayment(invoice: BillingDocument, fields: PaymentFields, now: Instant): Payment {
  return {
    ...newRecord(newId('pay'), invoice.environmentId, now),
    invoiceId: invoice.id,
    invoiceNumber: invoice.number ?? '',
    currency: invoice.currency,
    metadata: {},
    concludedAt: fields.paymentStatus === 'PENDING' ? undefined : now,
    ...fields,
  };
}

export const paymentResponse = recordResponse.extend({
  destination_type: z.literal('INVOICE'),
  destination_id: z.string(),
  invoice_number: z.string(),
  amount: decimalText,
  currency: z.string(),
  payment_method_type: z.enum(PAYMENT_METHODS),
  payment_method_id: z.string().optional(),
  payment_status: z.enum(PAYMENT_STATUSES),
  payment_gateway: z.string().optional(),
  gateway_payment_id: z.string().optional(),
  error_message: z.string().optional(),
  succeeded_at: timestampText.optional(),
  failed_at: timestampText.optional(),
  metadata: metadataResponse,
});

export function presentPayment(payment: Payment): z.output<typeof paymentResponse> {
  const concluded = formatOptionalTimestamp(payment.concludedAt);
  return {
    ...presentRecord(payment),
    destination_type: 'INVOICE',
    destination_id: payment.invoiceId,
    invoice_number: payment.invoiceNumber,
    amount: String(payment.amount),
    currency: payment.currency,
    payment_method_type: payment.paymentMethodType,
    payment_method_id: payment.paymentMethodId,
    payment_status: payment.paymentStatus,
    payment_gateway: payment.paymentGateway,
    gateway_payment_id: payment.gatewayPaymentId,
    error_message: payment.errorMessage,
    succeeded_at: payment.paymentStatus === 'SUCCEEDED' ? concluded : undefined,
    failed_at: payment.paymentStatus === 'FAILED' ? concluded : undefined,
    metadata: payment.metadata,
  };
}
