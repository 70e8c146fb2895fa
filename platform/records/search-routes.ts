import type { z } from 'zod';
import { type Page, pageSchema, toPage } from '../http/pagination.js';
import { type Route, readRoute } from '../http/route.js';
import type { SearchRequest } from './search.js';

/** `GET <path>` and `POST <path>/search`: one search, asked in the query or in the body. */
export function searchRoutes<Request extends SearchRequest, Item>(declaration: {
  readonly path: string;
  readonly tag: string;
  /** As in an operation id: `PriceUnit`. */
  readonly entity: string;
  readonly request: z.ZodType<Request>;
  readonly item: z.ZodType<Item>;
  find(environmentId: string, request: Request): Promise<{ items: NoInfer<Item>[]; total: number }>;
}): Route[] {
  const { path, tag, entity } = declaration;
  const plural = `${entity.replace(/(?<=.)[A-Z]/g, ' $&').toLowerCase()}s`;
  const common = { tag, scope: 'read', response: pageSchema(declaration.item) } as const;
  const answer = async (environmentId: string, request: Request): Promise<Page<Item>> => {
    const { items, total } = await declaration.find(environmentId, request);
    return toPage(items, total, request);
  };
  return [
    readRoute({
      ...common,
      method: 'GET',
      path,
      operationId: `list${entity}s`,
      summary: `List ${plural}`,
      query: declaration.request,
      handle: ({ environmentId, query }) => answer(environmentId, query),
    }),
    readRoute({
      ...common,
      method: 'POST',
      path: `${path}/search`,
      operationId: `query${entity}`,
      summary: `Search ${plural}`,
      body: declaration.request,
      handle: ({ environmentId, body }) => answer(environmentId, body),
    }),
  ];
}
