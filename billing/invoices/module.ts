import type { UseChecks } from '../../catalog/hooks.js';
import { MINUTE_MS, SECOND_MS } from '../../core/clock.js';
import type { Module } from '../../platform/module.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { readSettings } from '../../platform/read-settings.js';
import type { InlineFieldOwner, SubscriptionListener } from '../../subscriptions/hooks.js';
import { auditCharges } from '../audit/audit-charges.js';
import { auditDocuments } from '../audit/audit-documents.js';
import { creditNoteRoutes } from '../credit-notes/routes.js';
import { selectDocuments } from '../documents/document-store.js';
import { invoicePaymentRoutes } from '../payments/invoice-routes.js';
import { paymentRoutes } from '../payments/routes.js';
import { BillingRun } from '../run/billing-run.js';
import type { BillingContext } from '../run/context.js';
import { followSubscriptions } from '../run/follow-subscriptions.js';
import { previewAhead } from '../run/preview.js';
import { billingRunRoute } from '../run/routes.js';
import { taxAssociationRoutes } from '../taxes/association-routes.js';
import { taxRateRoutes } from '../taxes/rate-routes.js';
import { takeTaxOverrides } from '../taxes/subscription-taxes.js';
import { businessEntityRoutes } from '../terms/business-entities.js';
import { invoiceTermsRoutes } from '../terms/routes.js';
import { billedCharges } from './billed-charges.js';
import type { Invoices } from './invoices.js';
import { announceOverdue } from './overdue.js';
import { customersWithOpenInvoices, invoicePurchase } from './purchase-invoice.js';
import { invoiceReadRoutes } from './read-routes.js';
import { invoiceRoutes } from './routes.js';
import { invoiceSettings } from './settings.js';
import { traceRoute } from './trace-route.js';

export type InvoicesDependencies = Omit<BillingContext, 'settings'>;

export interface InvoicesModule extends Module, Invoices, SubscriptionListener {
  readonly useChecks: UseChecks;
  readonly inlineTaxes: InlineFieldOwner;
}

export function createInvoices(dependencies: InvoicesDependencies): InvoicesModule {
  const { platform } = dependencies;
  const context = { ...dependencies, settings: readSettings(invoiceSettings, platform.variables) };
  const run = new BillingRun(context);

  return {
    useChecks: { customer: hasOpenInvoice },
    inlineTaxes: { attach: (...given) => takeTaxOverrides(...given, platform.clock.now()) },
    followSubscriptions: (...given) => followSubscriptions(context, ...given),
    invoicePurchase: (...given) => invoicePurchase(context, ...given),
    customersWithOpenInvoices: (...given) => customersWithOpenInvoices(context, ...given),
    preview: (sql, subscription, through) => previewAhead(context, sql, subscription, through),
    billedCharges,
    documentsOf: (sql, subscriptionId) =>
      selectDocuments(
        sql,
        'id IN (SELECT document_id FROM billing_lines WHERE subscription_id = $1) ORDER BY created_at, id',
        [subscriptionId],
      ),
    routes: [
      ...invoiceRoutes(context),
      ...invoiceReadRoutes(context),
      traceRoute(context),
      billingRunRoute(run),
      ...invoiceTermsRoutes(context),
      ...creditNoteRoutes(context),
      ...paymentRoutes(context),
      ...invoicePaymentRoutes(context),
      ...taxRateRoutes(platform),
      ...taxAssociationRoutes(context),
      ...businessEntityRoutes(platform),
    ],
    jobs: [
      { name: 'billing-run', everyMs: 5 * SECOND_MS, run: (signal) => run.runDue(signal) },
      {
        name: 'overdue-invoices',
        everyMs: MINUTE_MS,
        run: (signal) => announceOverdue(context, signal),
      },
    ],
    audits: [
      { name: 'invoices', run: () => auditDocuments(platform.database) },
      { name: 'invoiced charges', run: () => auditCharges(context) },
    ],
  };
}

async function hasOpenInvoice(
  transaction: Transaction,
  _environmentId: string,
  customerIds: readonly string[],
): Promise<string | undefined> {
  const open = await transaction.query(
    `SELECT FROM billing_documents
     WHERE customer_id = ANY($1) AND (status = 'DRAFT' OR amount_remaining > 0) LIMIT 1`,
    [customerIds],
  );
  return open.length > 0 ? 'it has a draft or an unpaid invoice' : undefined;
}
