import { z } from 'zod';
import { ApiError, invalidField } from '../../core/errors.js';
import {
  booleanField,
  choiceField,
  listField,
  metadataField,
  nameField,
  positiveDecimalField,
} from '../../platform/http/fields.js';
import { pageSchema, toPage } from '../../platform/http/pagination.js';
import {
  currencyField,
  descriptionField,
  optionalName,
  patched,
} from '../../platform/http/record-fields.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { messageResponse } from '../../platform/records/record.js';
import { searchSchema } from '../../platform/records/search.js';
import type { DocumentContext } from '../documents/context.js';
import { checkPayable, concludePayment, debitWallet, lockInvoice } from './conclude-payment.js';
import {
  newPayment,
  PAYMENT_METHODS,
  type Payment,
  paymentResponse,
  paymentStatusField,
  paymentTable,
  presentPayment,
} from './payment.js';

const detailFields = {
  payment_method_id: optionalName.describe('For `CREDITS`, the postpaid wallet'),
  payment_gateway: optionalName,
  gateway_payment_id: optionalName,
  error_message: descriptionField,
  metadata: metadataField.optional(),
  payment_status: paymentStatusField.optional(),
};
const paymentChanges = z.object(detailFields);
type PaymentChanges = Partial<z.output<typeof paymentChanges>>;

const paymentRequest = z.object({
  ...detailFields,
  destination_type: choiceField(['INVOICE']).optional(),
  destination_id: nameField.describe('The invoice'),
  amount: positiveDecimalField,
  currency: currencyField.optional(),
  payment_method_type: choiceField(PAYMENT_METHODS).default('OFFLINE'),
  process_payment: booleanField.default(true).describe('False leaves the payment pending'),
});

function withDetails(payment: Payment, body: PaymentChanges): Payment {
  return {
    ...payment,
    paymentMethodId: patched(payment.paymentMethodId, body.payment_method_id),
    paymentGateway: patched(payment.paymentGateway, body.payment_gateway),
    gatewayPaymentId: patched(payment.gatewayPaymentId, body.gateway_payment_id),
    errorMessage: patched(payment.errorMessage, body.error_message),
    metadata: body.metadata ?? payment.metadata,
  };
}

function requirePending(payment: Payment, action: string): void {
  if (payment.paymentStatus === 'PENDING') return;
  const advice = 'record another payment, or issue a credit note';
  const message = `The payment has ${payment.paymentStatus}, so it cannot be ${action}: ${advice}`;
  throw new ApiError('invalid_operation', message);
}

export function paymentRoutes(context: DocumentContext): Route[] {
  const { database, clock } = context.platform;

  /** A repeated report of the same outcome changes nothing. */
  async function change(
    transaction: Transaction,
    stored: Payment,
    body: PaymentChanges,
  ): Promise<z.output<typeof paymentResponse>> {
    let payment = { ...withDetails(stored, body), updatedAt: clock.now() };
    const paymentStatus = body.payment_status ?? stored.paymentStatus;
    if (paymentStatus !== stored.paymentStatus) {
      requirePending(stored, 'changed');
      payment = { ...payment, paymentStatus, concludedAt: clock.now() };
      const invoice = await lockInvoice(transaction, payment.environmentId, payment.invoiceId);
      if (payment.paymentMethodType === 'CREDITS' && paymentStatus === 'SUCCEEDED') {
        await debitWallet(context, transaction, invoice, payment);
      }
      await concludePayment(context, transaction, invoice, payment);
    }
    return presentPayment(await paymentTable.update(transaction, payment));
  }

  const all = { tag: 'Payments', path: '/v1/payments' } as const;
  const one = { tag: 'Payments', path: '/v1/payments/{id}', response: paymentResponse } as const;
  return [
    writeRoute({
      ...all,
      method: 'POST',
      operationId: 'createPayment',
      summary: 'Record a payment of a finalized invoice',
      scope: 'admin',
      body: paymentRequest,
      status: 201,
      response: paymentResponse,
      async handle({ transaction, environmentId, body }) {
        const invoice = await lockInvoice(transaction, environmentId, body.destination_id);
        if ((body.currency ?? invoice.currency) !== invoice.currency) {
          throw invalidField('currency', `must be the invoice's, ${invoice.currency}`);
        }
        checkPayable(invoice, body.amount);
        const { amount, payment_method_type: paymentMethodType } = body;
        const fields = { amount, paymentMethodType, paymentStatus: 'PENDING' } as const;
        const pending = newPayment(invoice, fields, clock.now());
        const status = body.payment_status ?? (body.process_payment ? 'SUCCEEDED' : 'PENDING');
        await paymentTable.insert(transaction, pending);
        return change(transaction, pending, { ...body, payment_status: status });
      },
    }),
    readRoute({
      ...all,
      method: 'GET',
      operationId: 'listPayments',
      summary: 'List payments',
      scope: 'read',
      query: searchSchema.extend({
        payment_ids: listField(nameField).optional(),
        destination_id: nameField.optional(),
        currency: currencyField.optional(),
        payment_status: paymentStatusField.optional(),
        payment_method_type: choiceField(PAYMENT_METHODS).optional(),
        payment_gateway: nameField.optional(),
        gateway_payment_id: nameField.optional(),
      }),
      response: pageSchema(paymentResponse),
      async handle({ environmentId, query }) {
        const { found, total } = await paymentTable.search(database, environmentId, query, [
          where`id = ANY(${query.payment_ids})`,
          where`invoice_id = ${query.destination_id}`,
          where`currency = ${query.currency}`,
          where`payment_status = ${query.payment_status}`,
          where`payment_method_type = ${query.payment_method_type}`,
          where`payment_gateway = ${query.payment_gateway}`,
          where`gateway_payment_id = ${query.gateway_payment_id}`,
        ]);
        return toPage(found.map(presentPayment), total, query);
      },
    }),
    readRoute({
      ...one,
      method: 'GET',
      operationId: 'getPayment',
      summary: 'Get a payment',
      scope: 'read',
      handle: async ({ environmentId, params }) =>
        presentPayment(await paymentTable.require(database, environmentId, params.id)),
    }),
    writeRoute({
      ...one,
      method: 'PUT',
      operationId: 'updatePayment',
      summary: "Report a pending payment's outcome, or edit a payment's details",
      scope: 'admin',
      body: paymentChanges,
      async handle({ transaction, environmentId, params, body }) {
        const payment = await paymentTable.require(transaction, environmentId, params.id, 'lock');
        return change(transaction, payment, body);
      },
    }),
    writeRoute({
      ...one,
      method: 'POST',
      path: '/v1/payments/{id}/process',
      operationId: 'processPayment',
      summary: 'Mark a pending payment as succeeded',
      scope: 'admin',
      async handle({ transaction, environmentId, params }) {
        const payment = await paymentTable.require(transaction, environmentId, params.id, 'lock');
        return change(transaction, payment, { payment_status: 'SUCCEEDED' });
      },
    }),
    writeRoute({
      ...one,
      method: 'DELETE',
      operationId: 'deletePayment',
      summary: 'Delete a pending payment',
      scope: 'admin',
      response: messageResponse,
      async handle({ transaction, environmentId, params }) {
        const payment = await paymentTable.require(transaction, environmentId, params.id, 'lock');
        requirePending(payment, 'deleted');
        const updatedAt = clock.now();
        await paymentTable.update(transaction, { ...payment, status: 'archived', updatedAt });
        return { message: 'Payment deleted' };
      },
    }),
  ];
}
