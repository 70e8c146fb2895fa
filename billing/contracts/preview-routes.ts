import { z } from 'zod';
import { mapYielding } from '../../core/map-yielding.js';
import { timestampField } from '../../platform/http/fields.js';
import { unsupportedField } from '../../platform/http/record-fields.js';
import { type Route, readRoute } from '../../platform/http/route.js';
import type { Sql } from '../../platform/postgres/database.js';
import { transactionWithWaits } from '../../platform/postgres/wait-outside.js';
import { shareLockCustomerOf } from '../../subscriptions/changes/draft-subscription.js';
import { rehearse, startDrafting } from '../../subscriptions/context.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import {
  creditNoteResponse,
  invoiceResponse,
  presentCreditNote,
  presentInvoice,
} from '../documents/present-document.js';
import { takeTaxOverrides } from '../taxes/subscription-taxes.js';
import { requireBusinessEntity } from '../terms/business-entities.js';
import { type ContractContext, TAG } from './context.js';
import { draftContract } from './draft-contract.js';
import { contractResponse, presentContract } from './present-contract.js';
import { previewDocuments } from './preview-documents.js';
import { createContractSchema } from './schemas.js';

const horizon = z.object({
  through: timestampField.optional().describe('The end of the next period, unless given'),
});

const previewResponse = z.object({
  contract: contractResponse,
  invoices: z.array(invoiceResponse),
  credit_notes: z.array(creditNoteResponse),
});

export function previewRoutes(context: ContractContext): Route[] {
  const { store, platform } = context;
  const common = { tag: TAG, scope: 'read', method: 'POST', response: previewResponse } as const;
  async function preview(
    sql: Sql,
    contract: Subscription,
    through: number | undefined,
  ): Promise<z.output<typeof previewResponse>> {
    const stored = contract.version > 0 ? contract : undefined;
    const documents = await previewDocuments(context, sql, contract, stored, through);
    return {
      contract: await presentContract(context, sql, contract),
      invoices: await mapYielding(
        documents.filter(({ kind }) => kind === 'invoice'),
        presentInvoice,
      ),
      credit_notes: await mapYielding(
        documents.filter(({ kind }) => kind !== 'invoice'),
        presentCreditNote,
      ),
    };
  }
  return [
    readRoute({
      ...common,
      path: '/v1/contracts/{id}/preview',
      operationId: 'previewContract',
      summary: 'Preview the invoices that a contract has yet to get',
      body: horizon,
      handle: ({ environmentId, params, body }) =>
        transactionWithWaits(
          platform.database,
          async (snapshot) =>
            preview(
              snapshot,
              await store.require(snapshot, environmentId, params.id),
              body.through,
            ),
          { snapshot: true },
        ),
    }),
    readRoute({
      ...common,
      path: '/v1/contracts/preview',
      operationId: 'previewUnsavedContract',
      summary: 'Preview the invoices of a contract without saving it',
      body: createContractSchema.extend({
        ...horizon.shape,
        start_date: timestampField,
        override_entitlements: unsupportedField('save a draft and preview that'),
      }),
      handle: ({ environmentId, body }) =>
        transactionWithWaits(platform.database, (transaction) =>
          rehearse(transaction, async () => {
            const drafting = await startDrafting(context, transaction, environmentId);
            const request = { ...body, override_entitlements: undefined };
            const customer = await shareLockCustomerOf(drafting, environmentId, request);
            const draft = await draftContract(context, drafting, customer, request);
            await requireBusinessEntity(transaction, environmentId, draft.businessEntityId);
            await takeTaxOverrides(transaction, draft, body.tax_rate_overrides ?? [], drafting.now);
            return preview(transaction, draft, body.through);
          }),
        ),
    }),
  ];
}
