import { z } from 'zod';
import { ApiError } from '../../core/errors.js';
import { positiveDecimalField } from '../../platform/http/fields.js';
import { type Route, writeRoute } from '../../platform/http/route.js';
import { messageResponse } from '../../platform/records/record.js';
import type { DocumentContext } from '../documents/context.js';
import { amountRemaining, requireStatus } from '../documents/document.js';
import { invoiceResponse, presentInvoice } from '../documents/present-document.js';
import { payFromWallets } from './amount-left.js';
import { checkPayable, lockInvoice, recordPayment } from './conclude-payment.js';
import { paymentStatusField } from './payment.js';

/** Flexprice's two short ways to pay an invoice. Each records an ordinary payment. */
export function invoicePaymentRoutes(context: DocumentContext): Route[] {
  return [
    writeRoute({
      tag: 'Payments',
      method: 'PUT',
      path: '/v1/invoices/{id}/payment',
      operationId: 'updateInvoicePaymentStatus',
      summary: 'Mark an invoice as paid, or a payment of it as failed',
      description: 'Repeating `SUCCEEDED` changes nothing, so a gateway may confirm twice.',
      scope: 'admin',
      body: z.object({
        payment_status: paymentStatusField,
        amount: positiveDecimalField
          .optional()
          .describe('What has been paid in all. Absent: everything'),
      }),
      response: invoiceResponse,
      async handle({ transaction, environmentId, params, body }) {
        const invoice = await lockInvoice(transaction, environmentId, params.id);
        requireStatus(invoice, ['FINALIZED'], 'paid');
        const paymentStatus = body.payment_status;
        const isPaid = paymentStatus === 'SUCCEEDED';
        const stated = isPaid ? body.amount?.minus(invoice.amountPaid) : undefined;
        const amount = stated ?? amountRemaining(invoice);
        if (isPaid && amount.lte(0)) return presentInvoice(invoice);
        checkPayable(invoice, amount);
        if (paymentStatus === 'PENDING') return presentInvoice(invoice);
        const fields = { amount, paymentStatus, paymentMethodType: 'OFFLINE' } as const;
        return presentInvoice(await recordPayment(context, transaction, invoice, fields));
      },
    }),
    writeRoute({
      tag: 'Payments',
      method: 'POST',
      path: '/v1/invoices/{id}/payment/attempt',
      operationId: 'attemptInvoicePayment',
      summary: "Pay what the customer's postpaid wallet can of an invoice",
      scope: 'admin',
      response: messageResponse,
      async handle({ transaction, environmentId, params }) {
        const invoice = await lockInvoice(transaction, environmentId, params.id);
        checkPayable(invoice, amountRemaining(invoice));
        const amount = (await payFromWallets(context, transaction, [invoice])).get(invoice.id);
        if (amount === undefined) {
          throw new ApiError('invalid_operation', 'No postpaid wallet can pay any of this invoice');
        }
        const fields = {
          amount,
          paymentStatus: 'SUCCEEDED',
          paymentMethodType: 'CREDITS',
        } as const;
        await recordPayment(context, transaction, invoice, fields);
        return { message: `Paid ${amount} ${invoice.currency} from the wallet` };
      },
    }),
  ];
}
