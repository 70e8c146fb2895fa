import type { z } from 'zod';
import { type Route, rawRoute, readRoute, writeRoute } from '../../platform/http/route.js';
import { messageResponse } from '../../platform/records/record.js';
import { type BillingDocument, type DocumentKind, kindName } from '../documents/document.js';
import { lockDocument, requireDocument } from '../documents/document-store.js';
import { documentPdf } from '../pdf/document-pdf.js';
import type { BillingContext } from '../run/context.js';
import { deleteDraft, discardDraft, refreshDraft } from './life-cycle.js';

/** One kind of document, as the API shows it. */
export interface DocumentView<Shape extends z.ZodRawShape> {
  readonly kind: DocumentKind;
  /** As in an operation id. */
  readonly entity: string;
  readonly tag: string;
  readonly path: string;
  readonly response: z.ZodObject<Shape>;
  present(document: BillingDocument): z.output<z.ZodObject<Shape>>;
}

/** The routes that invoices and credit notes have alike. */
export function documentRoutes<Shape extends z.ZodRawShape>(
  context: BillingContext,
  view: DocumentView<Shape>,
): Route[] {
  const { kind, entity, tag } = view;
  const { database } = context.platform;
  const name = kind === 'invoice' ? 'an invoice' : 'a credit note';
  const response: z.ZodType<object> = view.response;
  const withMessage: z.ZodType<object> = view.response.extend(messageResponse.shape);
  const at = <const Method extends 'GET' | 'POST' | 'DELETE'>(
    method: Method,
    ...actions: string[]
  ): Placed<Method> => {
    const [path, ...others] = actions.map((action) => `${view.path}/{id}${action}`);
    const aliases = others.map((other) => ({ method, path: other }));
    return { tag, method, path: path as '/{id}', aliases };
  };
  return [
    readRoute({
      ...at('GET', ''),
      operationId: `get${entity}`,
      summary: `Get ${name}`,
      scope: 'read',
      response,
      handle: ({ environmentId, params: { id } }) =>
        database.transaction(
          async (snapshot) =>
            view.present(await requireDocument(snapshot, { environmentId, kind, id })),
          { snapshot: true },
        ),
    }),
    rawRoute({
      ...at('GET', '/pdf'),
      operationId: `get${entity}Pdf`,
      summary: `Get ${name} as a PDF`,
      scope: 'read',
      responseContentType: 'application/pdf',
      async handle({ environmentId, params: { id = '' } }) {
        const document = await database.transaction(
          (snapshot) => requireDocument(snapshot, { environmentId, kind, id }),
          { snapshot: true },
        );
        return {
          status: 200,
          body: await documentPdf(context, document),
          contentType: 'application/pdf',
          headers: {
            'content-disposition': `inline; filename="${document.number ?? document.id}.pdf"`,
          },
        };
      },
    }),
    writeRoute({
      ...at('POST', '/finalize', '/approve'),
      operationId: `finalize${entity}`,
      summary: `Finalize the draft of ${name}`,
      description:
        "A subscription's draft first takes in every event acknowledged before the call.",
      scope: 'admin',
      response: withMessage,
      async handle({ transaction, environmentId, params: { id } }) {
        const document = await refreshDraft(
          context,
          transaction,
          { environmentId, kind, id },
          true,
        );
        return {
          ...view.present(document),
          message: `The ${kindName(kind)} is ${document.status}`,
        };
      },
    }),
    writeRoute({
      // A finalized credit note is never undone, so voiding one means discarding its draft.
      ...(kind === 'invoice' ? at('POST', '/discard') : at('POST', '/discard', '/void')),
      operationId: `discard${entity}`,
      summary: `Discard the draft of ${name}, which stays on record`,
      scope: 'admin',
      response,
      async handle({ transaction, environmentId, params: { id } }) {
        const draft = await lockDocument(transaction, { environmentId, kind, id });
        return view.present(await discardDraft(context, transaction, draft));
      },
    }),
    writeRoute({
      ...at('DELETE', ''),
      operationId: `delete${entity}`,
      summary: `Delete the draft of ${name}`,
      description: 'What the billing run had put on it is drafted again.',
      scope: 'admin',
      response: messageResponse,
      async handle({ transaction, environmentId, params: { id } }) {
        await deleteDraft(context, transaction, { environmentId, kind, id });
        return { message: `The ${kindName(kind)} is deleted` };
      },
    }),
  ];
}

/** The path's type names only its parameter. */
interface Placed<Method> {
  readonly tag: string;
  readonly method: Method;
  readonly path: '/{id}';
  readonly aliases: readonly { readonly method: Method; readonly path: string }[];
}
