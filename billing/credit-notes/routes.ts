import { z } from 'zod';
import { mapYielding } from '../../core/map-yielding.js';
import {
  booleanField,
  choiceField,
  metadataField,
  nameField,
  positiveDecimalField,
} from '../../platform/http/fields.js';
import { descriptionField, optionalName } from '../../platform/http/record-fields.js';
import { type Route, writeRoute } from '../../platform/http/route.js';
import { where } from '../../platform/postgres/conditions.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import { requireStatus } from '../documents/document.js';
import { lockDocument, saveDocuments } from '../documents/document-store.js';
import { finalizeDocument } from '../documents/finalize.js';
import { messageAbout } from '../documents/messages.js';
import { creditNoteResponse, presentCreditNote } from '../documents/present-document.js';
import {
  documentSearch,
  searchDocuments,
  wireStatusesField,
} from '../documents/search-documents.js';
import { documentRoutes } from '../invoices/document-routes.js';
import { MOST_LINES, patchedTexts, textFields, versionField } from '../invoices/schemas.js';
import { editDocument } from '../invoices/write-invoice.js';
import { checkMinorUnits } from '../payments/conclude-payment.js';
import type { BillingContext } from '../run/context.js';
import { draftCreditNote } from './draft-credit-note.js';

export const creditReasonField = choiceField([
  'DUPLICATE',
  'FRAUDULENT',
  'ORDER_CHANGE',
  'UNSATISFACTORY',
  'SERVICE_ISSUE',
  'BILLING_ERROR',
  'SUBSCRIPTION_CANCELLATION',
]);

const creditNoteRequest = z.object({
  ...textFields,
  invoice_id: nameField,
  reason: creditReasonField,
  memo: descriptionField.describe('Another name for `description`'),
  credit_note_number: optionalName.describe('Kept as `external_number`: numbers are never chosen'),
  line_items: z
    .array(
      z.object({
        invoice_line_item_id: nameField,
        amount: positiveDecimalField.describe('Before tax, which is given back on top'),
        display_name: optionalName,
        metadata: metadataField.optional(),
      }),
    )
    .min(1, 'must hold a line. Leave it out to credit the whole invoice')
    .max(MOST_LINES)
    .optional()
    .describe('Absent: the whole invoice, which the note then voids'),
  process_credit_note: booleanField.default(false).describe('Finalizes it at once'),
  refund_to_wallet: booleanField
    .default(false)
    .describe('Gives back what was paid as prepaid credits'),
  metadata: metadataField.default({}),
});

export function creditNoteRoutes(context: BillingContext): Route[] {
  const kind = 'credit_note';
  const tag = 'Credit notes';
  const write = { tag, scope: 'admin', response: creditNoteResponse } as const;
  return [
    ...documentRoutes(context, {
      kind,
      tag,
      entity: 'CreditNote',
      path: '/v1/creditnotes',
      response: creditNoteResponse,
      present: presentCreditNote,
    }),
    ...searchRoutes({
      path: '/v1/creditnotes',
      tag,
      entity: 'CreditNote',
      request: documentSearch.extend({
        invoice_id: nameField.optional(),
        credit_note_status: wireStatusesField,
      }),
      item: creditNoteResponse,
      async find(environmentId, request) {
        const { found, total } = await searchDocuments(context, environmentId, kind, request, [
          where`related_document_id = ${request.invoice_id}`,
          where`credit_note_status = ANY(${request.credit_note_status})`,
        ]);
        return { items: await mapYielding(found, presentCreditNote), total };
      },
    }),
    writeRoute({
      ...write,
      method: 'POST',
      path: '/v1/creditnotes',
      operationId: 'createCreditNote',
      summary: 'Credit a finalized invoice, whole or in part',
      body: creditNoteRequest,
      status: 201,
      async handle({ transaction, environmentId, body }) {
        const now = context.platform.clock.now();
        const invoice = await lockDocument(transaction, {
          environmentId,
          kind: 'invoice',
          id: body.invoice_id,
        });
        const credits = (body.line_items ?? []).map((line, index) => {
          checkMinorUnits(line.amount, invoice.currency, `line_items[${index}].amount`);
          const { invoice_line_item_id: lineId, amount, metadata } = line;
          return { lineId, amount, displayName: line.display_name ?? undefined, metadata };
        });
        const named = {
          description: body.memo ?? undefined,
          externalNumber: body.credit_note_number ?? undefined,
        };
        const fields = {
          reason: body.reason,
          voids: body.line_items === undefined ? 'forgive' : undefined,
          refundToWallet: body.refund_to_wallet,
          texts: patchedTexts(named, body),
          metadata: body.metadata,
        } as const;
        const draft = await draftCreditNote(transaction, invoice, fields, credits, now);
        if (body.process_credit_note)
          return presentCreditNote(await finalizeDocument(context, transaction, draft));
        const [saved = draft] = await saveDocuments(transaction, [draft], now);
        await context.outbox.enqueue(transaction, [messageAbout(saved, 'drafted')]);
        return presentCreditNote(saved);
      },
    }),
    writeRoute({
      ...write,
      method: 'PUT',
      path: '/v1/creditnotes/{id}',
      operationId: 'updateCreditNote',
      summary: "Edit a credit note's texts, or where a draft's refund will go",
      body: z.object({
        ...textFields,
        refund_to_wallet: booleanField.optional(),
        metadata: metadataField.optional(),
        version: versionField,
      }),
      async handle({ transaction, environmentId, params: { id }, body }) {
        const stored = await lockDocument(transaction, { environmentId, kind, id });
        if (body.refund_to_wallet !== undefined)
          requireStatus(stored, ['DRAFT'], 'refunded another way');
        const note = { ...stored, refundToWallet: body.refund_to_wallet ?? stored.refundToWallet };
        return presentCreditNote(await editDocument(context, transaction, note, body));
      },
    }),
  ];
}
