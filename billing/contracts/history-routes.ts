import { z } from 'zod';
import type { Instant } from '../../core/clock.js';
import { notFound } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { formatOptionalTimestamp, timestampText } from '../../platform/http/fields.js';
import { pageFields, pageSchema, toPage } from '../../platform/http/pagination.js';
import { type Route, readRoute } from '../../platform/http/route.js';
import { INTEGER, optional, TEXT, TIME } from '../../platform/postgres/columns.js';
import { RowMapping } from '../../platform/postgres/row-mapping.js';
import type { StoredSubscription } from '../../subscriptions/model/stored-subscription.js';
import { type ContractContext, TAG } from './context.js';
import { contractResponse, presentContract } from './present-contract.js';

interface Revision {
  readonly version: number;
  readonly action: string;
  readonly effectiveFrom?: Instant;
  readonly createdAt: Instant;
}

const revisionRows = new RowMapping<Revision>({
  version: INTEGER,
  action: TEXT,
  effectiveFrom: optional(TIME),
  createdAt: TIME,
});

const revisionResponse = z.object({
  version: z.int(),
  action: z.string().describe('Such as `created`, `edited`, `paused` or `price_changed`'),
  effective_from: timestampText.optional().describe('Charges from here on may have changed'),
  created_at: timestampText,
});

export function historyRoutes(context: ContractContext): Route[] {
  const { store, platform } = context;
  const { database } = platform;
  const common = { tag: TAG, scope: 'read', method: 'GET' } as const;
  return [
    readRoute({
      ...common,
      path: '/v1/contracts/{id}/history',
      operationId: 'listContractHistory',
      summary: 'List every version that a contract has had',
      query: z.object(pageFields),
      response: pageSchema(revisionResponse),
      async handle({ environmentId, params, query }) {
        const { id, version } = await store.require(database, environmentId, params.id);
        const revisions = await revisionRows.query(
          database,
          `SELECT ${revisionRows.columns} FROM subscription_revisions
           WHERE subscription_id = $1 ORDER BY version ${query.order} LIMIT $2 OFFSET $3`,
          [id, query.limit, query.offset],
        );
        const items = revisions.map(({ effectiveFrom, createdAt, ...revision }) => ({
          ...revision,
          effective_from: formatOptionalTimestamp(effectiveFrom),
          created_at: formatTimestamp(createdAt),
        }));
        return toPage(items, version, query);
      },
    }),
    readRoute({
      ...common,
      path: '/v1/contracts/{id}/history/{version}',
      operationId: 'getContractVersion',
      summary: 'Get a contract with the terms that it had at one version',
      response: contractResponse,
      async handle({ environmentId, params }) {
        const current = await store.require(database, environmentId, params.id);
        const rows = await database.query<{ document: StoredSubscription }>(
          'SELECT document FROM subscription_revisions WHERE subscription_id = $1 AND version::text = $2',
          [current.id, params.version],
        );
        const [contract] = await store.fromRows(database, rows);
        if (contract === undefined) throw notFound('version', params.version);
        const shown = await presentContract(context, database, contract);
        return contract.version < current.version
          ? { ...shown, status: 'superseded' as const }
          : shown;
      },
    }),
  ];
}
