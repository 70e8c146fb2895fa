import type { z } from 'zod';
import { choiceField, listField, nameField } from '../../platform/http/fields.js';
import { currencyField } from '../../platform/http/record-fields.js';
import { type Condition, where } from '../../platform/postgres/conditions.js';
import { type SearchSource, search, searchSchema } from '../../platform/records/search.js';
import type { DocumentContext } from './context.js';
import { type BillingDocument, DOCUMENT_STATES, type DocumentKind } from './document.js';
import { documentTable } from './document-rows.js';
import { withLines } from './document-store.js';
import { WIRE_STATUSES } from './present-document.js';

export const wireStatusesField = listField(choiceField(WIRE_STATUSES)).optional();

export const documentSearch = searchSchema.extend({
  customer_id: nameField.optional(),
  external_customer_id: nameField.optional(),
  subscription_id: nameField.optional(),
  currency: currencyField.optional(),
  state: listField(choiceField(DOCUMENT_STATES)).optional(),
});

/** The columns carry the names that answers use, so filters and sorting can too. */
function sourceOf(kind: DocumentKind): SearchSource {
  const sign = kind === 'invoice' ? '' : '-';
  const status = "CASE WHEN status IN ('DISCARDED', 'SUPERSEDED') THEN 'VOIDED' ELSE status END";
  return {
    from: `(SELECT *, ${status} AS ${kind}_status, number AS ${kind}_number, reason AS billing_reason,
        ${sign}total AS total_amount, ${sign}total - amount_credited AS amount_due
      FROM billing_documents WHERE kind = '${kind}') document`,
    columns: {
      [`${kind}_status`]: 'text',
      [`${kind}_number`]: 'text',
      state: 'text',
      customer_id: 'text',
      subscription_id: 'text',
      currency: 'text',
      total_amount: 'number',
      period_start: 'time',
      period_end: 'time',
      finalized_at: 'time',
      updated_at: 'time',
      ...(kind === 'credit_note'
        ? { reason: 'text' }
        : {
            billing_reason: 'text',
            invoice_type: 'text',
            payment_status: 'text',
            total: 'number',
            amount_due: 'number',
            amount_paid: 'number',
            amount_remaining: 'number',
            due_date: 'time',
          }),
    },
    hasMetadata: true,
    shownWith: ['billing_lines WHERE document_id = page.id'],
  };
}

export function searchDocuments(
  { platform, catalog }: DocumentContext,
  environmentId: string,
  kind: DocumentKind,
  request: z.output<typeof documentSearch>,
  conditions: readonly (Condition | undefined)[],
): Promise<{ found: BillingDocument[]; total: number }> {
  const { external_customer_id: externalId, subscription_id: subscriptionId } = request;
  return platform.database.transaction(
    async (snapshot) => {
      const customer = externalId
        ? await catalog.requireCustomer(snapshot, environmentId, { externalId })
        : undefined;
      const { rows, total } = await search(snapshot, sourceOf(kind), environmentId, request, [
        where`customer_id = ${request.customer_id}`,
        where`customer_id = ${customer?.id}`,
        where`id IN (SELECT id FROM billing_documents WHERE subscription_id = ${subscriptionId}
          UNION SELECT document_id FROM billing_lines WHERE subscription_id = ${subscriptionId})`,
        where`currency = ${request.currency}`,
        where`state = ANY(${request.state})`,
        ...conditions,
      ]);
      const headers = rows.map((row) => documentTable.fromRow(row));
      return { found: await withLines(snapshot, headers), total };
    },
    { snapshot: true },
  );
}
