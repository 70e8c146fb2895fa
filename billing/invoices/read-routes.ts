import { z } from 'zod';
import { invalidField } from '../../core/errors.js';
import { mapYielding } from '../../core/map-yielding.js';
import {
  booleanField,
  choiceField,
  decimalField,
  decimalText,
  listField,
  nameField,
  timestampField,
} from '../../platform/http/fields.js';
import { type Route, readRoute } from '../../platform/http/route.js';
import { toDate, where } from '../../platform/postgres/conditions.js';
import { searchRoutes } from '../../platform/records/search-routes.js';
import { currentPeriod } from '../../rater/periods/periods.js';
import { INVOICE_PAYMENT_STATUSES, INVOICE_TYPES } from '../documents/document.js';
import { isEmptyLine } from '../documents/line.js';
import { invoiceResponse, presentInvoice } from '../documents/present-document.js';
import {
  documentSearch,
  searchDocuments,
  wireStatusesField,
} from '../documents/search-documents.js';
import type { BillingContext } from '../run/context.js';
import { previewPeriod } from '../run/preview.js';

/** Flexprice's other values are accepted, and match nothing. */
const invoiceSearch = documentSearch.extend({
  invoice_ids: listField(nameField).optional(),
  invoice_status: wireStatusesField,
  invoice_type: choiceField([...INVOICE_TYPES, 'CREDIT']).optional(),
  payment_status: listField(
    choiceField([...INVOICE_PAYMENT_STATUSES, 'INITIATED', 'PROCESSING', 'OVERPAID']),
  ).optional(),
  billing_reason: nameField.optional(),
  overdue: booleanField.optional(),
  amount_due_gt: decimalField.optional(),
  amount_remaining_gt: decimalField.optional(),
  period_start_gte: timestampField.optional(),
  period_start_lte: timestampField.optional(),
  period_end_gte: timestampField.optional(),
  period_end_lte: timestampField.optional(),
  skip_line_items: booleanField.default(false),
});

const summaryResponse = z.object({
  customer_id: z.string(),
  currency: z.string(),
  total_invoice_count: z.int(),
  unpaid_invoice_count: z.int(),
  overdue_invoice_count: z.int(),
  total_revenue_amount: decimalText.describe('Finalized invoices less credit notes, with tax'),
  total_unpaid_amount: decimalText,
  total_overdue_amount: decimalText,
  unpaid_usage_charges: decimalText,
  unpaid_fixed_charges: decimalText,
});

const SUMMARY_QUERY = `
  SELECT customer_id, currency,
    count(*) FILTER (WHERE kind = 'invoice' AND status = 'FINALIZED') AS total_invoice_count,
    count(*) FILTER (WHERE amount_remaining > 0) AS unpaid_invoice_count,
    count(*) FILTER (WHERE amount_remaining > 0 AND overdue_at <= $2) AS overdue_invoice_count,
    trim_scale(sum(total)) AS total_revenue_amount,
    trim_scale(sum(amount_remaining)) AS total_unpaid_amount,
    trim_scale(coalesce(sum(amount_remaining) FILTER (WHERE overdue_at <= $2), 0)) AS total_overdue_amount,
    trim_scale(sum(usage)) AS unpaid_usage_charges,
    trim_scale(sum(amount_remaining - usage)) AS unpaid_fixed_charges
  FROM billing_documents document, LATERAL (
    SELECT greatest(0, least(amount_remaining, coalesce(sum(amount - discount - credits + tax), 0))) AS usage
    FROM billing_lines WHERE document_id = document.id AND price_type = 'USAGE'
  ) lines
  WHERE customer_id = $1 AND number IS NOT NULL GROUP BY 1, 2 ORDER BY min(created_at)`;

export function invoiceReadRoutes(context: BillingContext): Route[] {
  const { platform, catalog, subscriptions, pipeline } = context;
  const { database, clock } = platform;
  return [
    ...searchRoutes({
      path: '/v1/invoices',
      tag: 'Invoices',
      entity: 'Invoice',
      request: invoiceSearch,
      item: invoiceResponse,
      async find(environmentId, request) {
        const now = new Date(clock.now());
        const { found, total } = await searchDocuments(context, environmentId, 'invoice', request, [
          where`id = ANY(${request.invoice_ids})`,
          where`invoice_status = ANY(${request.invoice_status})`,
          where`invoice_type = ${request.invoice_type}`,
          where`payment_status = ANY(${request.payment_status})`,
          where`billing_reason = ${request.billing_reason}`,
          where`(status = 'FINALIZED' AND amount_remaining > 0 AND overdue_at <= ${now}) = ${request.overdue}`,
          where`amount_due > ${request.amount_due_gt?.toString()}`,
          where`amount_remaining > ${request.amount_remaining_gt?.toString()}`,
          where`period_start >= ${toDate(request.period_start_gte)}`,
          where`period_start <= ${toDate(request.period_start_lte)}`,
          where`period_end >= ${toDate(request.period_end_gte)}`,
          where`period_end <= ${toDate(request.period_end_lte)}`,
        ]);
        const items = await mapYielding(found, presentInvoice);
        return {
          items: request.skip_line_items
            ? items.map((item) => ({ ...item, line_items: [] }))
            : items,
          total,
        };
      },
    }),
    readRoute({
      tag: 'Invoices',
      method: 'POST',
      path: '/v1/invoices/preview',
      operationId: 'getInvoicePreview',
      summary: "Preview the invoice at the end of a subscription's period",
      description: 'It holds every event acknowledged before the call, and stores nothing.',
      scope: 'read',
      body: z.object({
        subscription_id: nameField,
        period_start: timestampField.optional().describe('Any instant of the period. Absent: now'),
        period_end: timestampField.optional(),
        hide_zero_charges_line_items: booleanField.default(false),
      }),
      response: invoiceResponse,
      async handle({ environmentId, body }) {
        const subscription = await subscriptions.require(
          database,
          environmentId,
          body.subscription_id,
        );
        const { period_start: start, period_end: end } = body;
        if (start !== undefined && end !== undefined && end <= start) {
          throw invalidField('period_end', 'must be after period_start');
        }
        const period = currentPeriod(
          subscription,
          start ?? (end === undefined ? clock.now() : end - 1),
        );
        await pipeline.catchUp([subscription.externalCustomerId]);
        const invoice = await previewPeriod(context, subscription, period);
        const lines = invoice.lines.filter(
          (line) => !body.hide_zero_charges_line_items || !isEmptyLine(line),
        );
        return presentInvoice({ ...invoice, lines });
      },
    }),
    readRoute({
      tag: 'Invoices',
      method: 'GET',
      path: '/v1/customers/{id}/invoices/summary',
      operationId: 'getCustomerInvoiceSummary',
      summary: 'Sum up what a customer was billed and still owes, in each currency',
      scope: 'read',
      response: z.object({
        customer_id: z.string(),
        default_currency: z.string().optional(),
        summaries: z.array(summaryResponse),
      }),
      async handle({ environmentId, params }) {
        const { id } = await catalog.requireCustomer(database, environmentId, { id: params.id });
        const values = [id, new Date(clock.now())];
        const summaries = await database.query<z.output<typeof summaryResponse>>(
          SUMMARY_QUERY,
          values,
        );
        return { customer_id: id, default_currency: summaries[0]?.currency, summaries };
      },
    }),
  ];
}
