import { z } from 'zod';
import { booleanField, decimalText, listField, nameField } from '../../platform/http/fields.js';
import { type Route, readRoute } from '../../platform/http/route.js';
import { DOCUMENT_STATUSES } from '../documents/document.js';
import { totalsOf } from '../documents/line.js';
import { shownLines } from '../documents/present-document.js';
import type { BillingRun } from './billing-run.js';

const runResponse = z.object({
  subscriptions: z.int().describe('How many had something due'),
  drafted: z.int().describe('Drafts that were made or changed'),
  finalized: z.int(),
  waiting: z.int().describe('Subscriptions whose meters are still counting older events'),
  documents: z
    .array(
      z.object({
        id: z.string(),
        kind: z.enum(['invoice', 'credit_note']),
        status: z.enum(DOCUMENT_STATUSES),
        number: z.string().optional(),
        subscription_id: z.string().optional(),
        currency: z.string(),
        total: decimalText,
      }),
    )
    .describe('The first 100'),
  failures: z.array(z.object({ subscription_id: z.string(), message: z.string() })),
});

/** It commits batch by batch and may safely be repeated, so it is no single write. */
export function billingRunRoute(run: BillingRun): Route {
  return readRoute({
    tag: 'Invoices',
    method: 'POST',
    path: '/v1/billing-runs',
    operationId: 'startBillingRun',
    summary: 'Bill all that is due in this environment now, and answer when it is done',
    scope: 'admin',
    body: z.object({
      subscription_ids: listField(nameField).optional().describe('Absent: all'),
      finalize: booleanField
        .default(false)
        .describe("Finalizes the subscriptions' drafts without their review time"),
      skip_grace: booleanField
        .default(false)
        .describe('Closes periods that have only just ended too'),
    }),
    response: runResponse,
    async handle({ environmentId, body }) {
      const { subscription_ids: subscriptionIds, finalize, skip_grace: skipGrace } = body;
      const report = await run.runNow({ environmentId, subscriptionIds, finalize, skipGrace });
      return {
        ...report,
        documents: [...report.documents.values()].map((document) => ({
          id: document.id,
          kind: document.kind,
          status: document.status,
          number: document.number,
          subscription_id: document.subscriptionId,
          currency: document.currency,
          total: String(totalsOf(shownLines(document)).total),
        })),
        failures: report.failures.map(({ subscriptionId, message }) => ({
          subscription_id: subscriptionId,
          message,
        })),
      };
    },
  });
}
