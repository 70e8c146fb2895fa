import { z } from 'zod';
import { ApiError, notFound } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { decimalText, timestampText } from '../../platform/http/fields.js';
import { pageFields, toPage } from '../../platform/http/pagination.js';
import { type Route, readRoute } from '../../platform/http/route.js';
import { requireDocument } from '../documents/document-store.js';
import { lineResponse, presentLine } from '../documents/present-line.js';
import type { BillingContext } from '../run/context.js';

const traceResponse = z.object({
  line_item: lineResponse,
  rated_at: timestampText,
  billed_event_count: z.int().describe('More than `pagination.total` if events were voided since'),
  items: z.array(
    z.object({
      event_id: z.string(),
      event_name: z.string(),
      external_customer_id: z.string(),
      timestamp: timestampText,
      received_at: timestampText,
      quantity: decimalText.describe("What the meter took from it, before the meter's multiplier"),
    }),
  ),
  pagination: z.object({ total: z.int(), limit: z.int(), offset: z.int() }),
});

export function traceRoute({ platform, usage }: BillingContext): Route {
  return readRoute({
    tag: 'Invoices',
    method: 'GET',
    path: '/v1/invoices/{id}/line-items/{line_id}/events',
    operationId: 'listInvoiceLineEvents',
    summary: 'Trace a usage line to its tiers and to the events that it counted',
    scope: 'read',
    query: z.object({ limit: pageFields.limit, offset: pageFields.offset }),
    response: traceResponse,
    async handle({ environmentId, params, query }) {
      const invoice = await requireDocument(platform.database, {
        environmentId,
        kind: 'invoice',
        id: params.id,
      });
      const index = invoice.lines.findIndex(({ id }) => id === params.line_id);
      const line = invoice.lines[index];
      if (line === undefined) throw notFound('line item', params.line_id);
      if (line.trace === undefined)
        throw new ApiError('invalid_operation', 'The line bills no metered usage');
      const { rule, externalCustomerIds, ranges, ratedAt, eventCount } = line.trace;
      const wanted = { rule, externalCustomerIds, ranges, receivedBefore: ratedAt + 1, ...query };
      const { events, total } = await usage.countedEvents(wanted);
      const items = events.map((event) => ({
        event_id: event.eventId,
        event_name: event.eventName,
        external_customer_id: event.externalCustomerId,
        timestamp: formatTimestamp(event.timestamp),
        received_at: formatTimestamp(event.receivedAt),
        quantity: String(event.quantity),
      }));
      return {
        line_item: presentLine(invoice, line, index),
        rated_at: formatTimestamp(ratedAt),
        billed_event_count: eventCount,
        ...toPage(items, total, { ...query, order: 'asc' }),
      };
    },
  });
}
