import { z } from 'zod';
import type { Customer } from '../../catalog/customers/customer.js';
import { booleanField, choiceField } from '../../platform/http/fields.js';
import { clearable, optionalName, paymentTermsField } from '../../platform/http/record-fields.js';
import { where } from '../../platform/postgres/conditions.js';
import type { Sql, Transaction } from '../../platform/postgres/database.js';
import type { DocumentContext } from '../documents/context.js';
import type { BillingDocument, Party } from '../documents/document.js';
import { OVERCHARGE_POLICIES, UNDERCHARGE_POLICIES } from '../invoices/settings.js';
import { businessEntityTable } from './business-entities.js';

export const subscriptionTermsRequest = z.object({
  auto_finalize: clearable(booleanField),
  undercharge_policy: clearable(choiceField(UNDERCHARGE_POLICIES)),
  overcharge_policy: clearable(choiceField(OVERCHARGE_POLICIES)),
});

export const customerTermsRequest = subscriptionTermsRequest.extend({
  payment_terms: clearable(paymentTermsField),
  business_entity_id: optionalName,
  tax_id: optionalName,
});

export type TermsChanges = Partial<z.output<typeof customerTermsRequest>>;

/** What one customer or subscription has set. */
export type InvoiceTerms = {
  readonly [Name in keyof TermsChanges]?: NonNullable<TermsChanges[Name]>;
};

export async function loadTerms(
  sql: Sql,
  ownerIds: readonly string[],
): Promise<Map<string, InvoiceTerms>> {
  const rows = await sql.query<{ owner_id: string; settings: InvoiceTerms }>(
    'SELECT owner_id, settings FROM invoice_settings WHERE owner_id = ANY($1)',
    [ownerIds],
  );
  return new Map(rows.map((row) => [row.owner_id, row.settings]));
}

/** Absent fields stay, and null ones go back to the default. */
export async function changeTerms(
  transaction: Transaction,
  ownerId: string,
  changes: TermsChanges,
): Promise<InvoiceTerms> {
  const [row] = await transaction.query<{ settings: InvoiceTerms }>(
    `INSERT INTO invoice_settings AS stored VALUES ($1, jsonb_strip_nulls($2))
     ON CONFLICT (owner_id) DO UPDATE SET settings = jsonb_strip_nulls(stored.settings || $2)
     RETURNING settings`,
    [ownerId, JSON.stringify(changes)],
  );
  return row?.settings ?? {};
}

/** Fills in who documents of one environment are from and to, and how long there is to pay. */
export async function addressDocuments(
  { catalog }: DocumentContext,
  sql: Sql,
  documents: readonly BillingDocument[],
): Promise<BillingDocument[]> {
  if (documents[0] === undefined) return [];
  const { environmentId } = documents[0];
  const customerIds = [...new Set(documents.map(({ customerId }) => customerId))];
  const customers = await catalog.customersById(sql, environmentId, customerIds);
  const termsByCustomer = await loadTerms(sql, customerIds);
  const entities = await businessEntityTable.select(sql, environmentId, where`true`);
  return documents.map((document) => {
    const terms = termsByCustomer.get(document.customerId) ?? {};
    const entityId = document.businessEntityId ?? terms.business_entity_id;
    const entity = entities.find(({ id }) => id === entityId) ?? entities[0];
    const customer = customers.get(document.customerId);
    const { headerText = entity?.headerText, footerText = entity?.footerText } = document.texts;
    return {
      ...document,
      businessEntityId: entity?.id,
      seller: entity && {
        name: entity.name,
        email: entity.email,
        addressLines: entity.addressLines,
        taxId: entity.taxId,
      },
      buyer: customer && buyerOf(customer, terms.tax_id),
      paymentTermsDays:
        document.paymentTermsDays ?? terms.payment_terms ?? entity?.paymentTermsDays ?? 0,
      texts: { ...document.texts, headerText, footerText },
    };
  });
}

function buyerOf(customer: Customer, taxId: string | undefined): Party {
  const place = [customer.addressCity, customer.addressState, customer.addressPostalCode];
  const addressLines = [
    customer.addressLine1,
    customer.addressLine2,
    place.filter(Boolean).join(', '),
    customer.addressCountry,
  ].flatMap((line) => line || []);
  return { name: customer.name || customer.externalId, email: customer.email, addressLines, taxId };
}
