import { z } from 'zod';
import { invalidField } from '../../core/errors.js';
import { booleanField, metadataField, nameField } from '../../platform/http/fields.js';
import { descriptionField } from '../../platform/http/record-fields.js';
import { type Route, writeRoute } from '../../platform/http/route.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { messageResponse } from '../../platform/records/record.js';
import { draftCreditNote } from '../credit-notes/draft-credit-note.js';
import { creditReasonField } from '../credit-notes/routes.js';
import { type BillingDocument, requireStatus } from '../documents/document.js';
import { lockDocument, requireDocument, saveHeaders } from '../documents/document-store.js';
import { finalizeDocument } from '../documents/finalize.js';
import { messageAbout } from '../documents/messages.js';
import { invoiceResponse, presentInvoice } from '../documents/present-document.js';
import type { BillingContext } from '../run/context.js';
import { documentRoutes } from './document-routes.js';
import { consolidate, discardDraft, refreshDraft } from './life-cycle.js';
import { invoiceChanges, invoiceRequest } from './schemas.js';
import { createInvoice, editDocument } from './write-invoice.js';

const voidRequest = z.object({
  reason: creditReasonField.default('BILLING_ERROR'),
  memo: descriptionField,
  rebill: booleanField
    .default(false)
    .describe("Drafts a subscription's charges again. False forgives them"),
  refund_to_wallet: booleanField
    .default(false)
    .describe('Gives back what was paid as prepaid credits'),
  metadata: metadataField.optional().describe("Added to the invoice's"),
});

/** Answers the id of the credit note that it takes to void a finalized invoice. */
async function voidInvoice(
  context: BillingContext,
  transaction: Transaction,
  stored: BillingDocument,
  body: z.output<typeof voidRequest>,
): Promise<string | undefined> {
  const now = context.platform.clock.now();
  requireStatus(stored, ['DRAFT', 'FINALIZED'], 'voided');
  const invoice = { ...stored, metadata: { ...stored.metadata, ...body.metadata } };
  if (invoice.status === 'DRAFT') {
    if (body.rebill)
      throw invalidField('rebill', 'is for a finalized invoice: delete a draft instead');
    await discardDraft(context, transaction, invoice);
    return undefined;
  }
  if (body.metadata !== undefined) await saveHeaders(transaction, [invoice], now);
  const fields = {
    reason: body.reason,
    voids: body.rebill ? 'rebill' : 'forgive',
    refundToWallet: body.refund_to_wallet,
    texts: { description: body.memo ?? undefined },
  } as const;
  const note = await draftCreditNote(transaction, invoice, fields, [], now);
  return (await finalizeDocument(context, transaction, note)).id;
}

export function invoiceRoutes(context: BillingContext): Route[] {
  const kind = 'invoice';
  const tag = 'Invoices';
  const write = { tag, method: 'POST', scope: 'admin', response: invoiceResponse } as const;
  return [
    ...documentRoutes(context, {
      kind,
      tag,
      entity: 'Invoice',
      path: '/v1/invoices',
      response: invoiceResponse,
      present: presentInvoice,
    }),
    writeRoute({
      ...write,
      path: '/v1/invoices',
      operationId: 'createInvoice',
      summary: 'Write a one-off invoice',
      body: invoiceRequest,
      status: 201,
      handle: async ({ transaction, environmentId, body }) =>
        presentInvoice(await createInvoice(context, transaction, environmentId, body)),
    }),
    writeRoute({
      ...write,
      method: 'PUT',
      path: '/v1/invoices/{id}',
      operationId: 'updateInvoice',
      summary: 'Edit a draft, or the texts and due date of a finalized invoice',
      description: '`line_items` replaces the lines that were written by hand.',
      body: invoiceChanges,
      async handle({ transaction, environmentId, params: { id }, body }) {
        const stored = await lockDocument(transaction, { environmentId, kind, id });
        return presentInvoice(await editDocument(context, transaction, stored, body));
      },
    }),
    writeRoute({
      ...write,
      path: '/v1/invoices/{id}/recalculate',
      aliases: [{ method: 'POST', path: '/v1/invoices/{id}/recalculate-v2' }],
      operationId: 'recalculateInvoice',
      summary: 'Bring a draft up to date with every event acknowledged so far',
      query: z.object({ finalize: booleanField.default(false) }),
      handle: async ({ transaction, environmentId, params: { id }, query }) =>
        presentInvoice(
          await refreshDraft(context, transaction, { environmentId, kind, id }, query.finalize),
        ),
    }),
    writeRoute({
      ...write,
      path: '/v1/invoices/{id}/void',
      operationId: 'voidInvoice',
      summary: 'Void an invoice with a credit note for all of it, or discard a draft',
      body: voidRequest,
      response: invoiceResponse.extend({
        ...messageResponse.shape,
        credit_note_id: z.string().optional(),
      }),
      async handle({ transaction, environmentId, params: { id }, body }) {
        const reference = { environmentId, kind, id } as const;
        const noteId = await voidInvoice(
          context,
          transaction,
          await lockDocument(transaction, reference),
          body,
        );
        const invoice = presentInvoice(await requireDocument(transaction, reference));
        return { ...invoice, message: 'The invoice is void', credit_note_id: noteId };
      },
    }),
    writeRoute({
      ...write,
      path: '/v1/invoices/consolidate',
      operationId: 'consolidateInvoices',
      summary: "Join a customer's drafts into one, which supersedes them",
      body: z.object({
        invoice_ids: z
          .array(nameField)
          .min(2)
          .max(100)
          .refine((ids) => new Set(ids).size === ids.length, 'must name each invoice once'),
      }),
      status: 201,
      handle: async ({ transaction, environmentId, body }) =>
        presentInvoice(await consolidate(context, transaction, environmentId, body.invoice_ids)),
    }),
    writeRoute({
      ...write,
      path: '/v1/invoices/{id}/comms/trigger',
      operationId: 'triggerInvoiceCommsWebhook',
      summary: 'Send the webhook that asks for an invoice to be delivered to its customer',
      response: messageResponse,
      async handle({ transaction, environmentId, params: { id } }) {
        const invoice = await requireDocument(transaction, { environmentId, kind, id });
        await context.outbox.enqueue(transaction, [messageAbout(invoice, 'resent')]);
        return { message: 'The webhook is queued' };
      },
    }),
  ];
}
