import { z } from 'zod';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import type { Sql } from '../../platform/postgres/database.js';
import type { DocumentContext } from '../documents/context.js';
import { OVERCHARGE_POLICIES, UNDERCHARGE_POLICIES } from '../invoices/settings.js';
import { requireBusinessEntity } from './business-entities.js';
import {
  changeTerms,
  customerTermsRequest,
  type InvoiceTerms,
  loadTerms,
  subscriptionTermsRequest,
  type TermsChanges,
} from './invoice-terms.js';

const termsResponse = z.object({
  auto_finalize: z.boolean().optional(),
  undercharge_policy: z.enum(UNDERCHARGE_POLICIES).optional(),
  overcharge_policy: z.enum(OVERCHARGE_POLICIES).optional(),
  payment_terms: z.string().optional(),
  business_entity_id: z.string().optional(),
  tax_id: z.string().optional(),
});

function present({
  payment_terms: days,
  ...others
}: InvoiceTerms = {}): z.output<typeof termsResponse> {
  return { ...others, payment_terms: days === undefined ? undefined : `${days} NET` };
}

export function invoiceTermsRoutes({ platform, catalog, subscriptions }: DocumentContext): Route[] {
  const routesFor = (
    owner: 'Customer' | 'Subscription',
    request: z.ZodType<TermsChanges>,
    requireOwner: (sql: Sql, environmentId: string, id: string) => Promise<unknown>,
  ): Route[] => {
    const name = owner === 'Customer' ? 'customer' : 'subscription';
    const common = {
      tag: 'Invoices',
      path: `/v1/${name}s/{id}/invoice-settings`,
      response: termsResponse,
    } as const;
    return [
      readRoute({
        ...common,
        method: 'GET',
        operationId: `get${owner}InvoiceSettings`,
        summary: `Get how a ${name} is invoiced, where that differs from the defaults`,
        scope: 'read',
        async handle({ environmentId, params: { id } }) {
          await requireOwner(platform.database, environmentId, id);
          return present((await loadTerms(platform.database, [id])).get(id));
        },
      }),
      writeRoute({
        ...common,
        method: 'PUT',
        operationId: `update${owner}InvoiceSettings`,
        summary: `Change how a ${name} is invoiced. Null restores a default`,
        scope: 'admin',
        body: request,
        async handle({ transaction, environmentId, params: { id }, body }) {
          await requireOwner(transaction, environmentId, id);
          await requireBusinessEntity(transaction, environmentId, body.business_entity_id);
          return present(await changeTerms(transaction, id, body));
        },
      }),
    ];
  };
  return [
    ...routesFor('Customer', customerTermsRequest, (sql, environmentId, id) =>
      catalog.requireCustomer(sql, environmentId, { id }),
    ),
    ...routesFor('Subscription', subscriptionTermsRequest, (sql, environmentId, id) =>
      subscriptions.require(sql, environmentId, id),
    ),
  ];
}
