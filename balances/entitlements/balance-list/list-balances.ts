import { z } from 'zod';
import type { Customer } from '../../../catalog/customers/customer.js';
import { batchesOf } from '../../../core/batches.js';
import { mapYielding } from '../../../core/map-yielding.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import { yieldIfDue } from '../../../core/yielding.js';
import {
  choiceField,
  nameField,
  timestampText,
  wholeNumberField,
} from '../../../platform/http/fields.js';
import { type Route, readRoute } from '../../../platform/http/route.js';
import { isPublished } from '../../../platform/records/record.js';
import type { EntitlementsDependencies } from '../dependencies.js';
import { type CustomerAccess, loadAccess, measureAccess } from '../read-entitlements.js';
import { type Balance, balanceResponse, balancesOf, presentBalance } from './balance.js';
import { COLUMN_NAMES, COLUMNS, filterFields, testsOf } from './columns.js';
import { readCursor, type Sort } from './cursor.js';
import { Page } from './page.js';

const CUSTOMERS_AT_ONCE = 1000;
const BALANCES_AT_ONCE = 5000;

const querySchema = z.object({
  ...filterFields,
  cursor: z.string().max(2000).optional(),
  limit: wholeNumberField(1, 1000).default(10),
  sort_key: choiceField(COLUMN_NAMES).default('created_at'),
  sort_type: choiceField(['asc', 'desc']).default('desc'),
  search: nameField
    .optional()
    .describe("Part of the feature's or the customer's name, key or email"),
  populate: z.string().optional().describe('Changes nothing: related records are always included'),
});
type Query = z.output<typeof querySchema> & Readonly<Record<string, unknown>>;

export function balanceListRoute(dependencies: EntitlementsDependencies): Route {
  return readRoute({
    method: 'GET',
    path: '/v1/entitlements/customers_balances',
    aliases: [{ method: 'GET', path: '/entitlements/customers_balances' }],
    operationId: 'listEntitlementBalances',
    summary: 'List what each entitlement has left, across customers',
    tag: 'Entitlements',
    scope: 'read',
    freshness: true,
    query: querySchema,
    response: z.object({
      results: z.array(balanceResponse),
      next: z.string().nullable(),
      previous: z.string().nullable(),
      total: z.int(),
      total_count: z.int(),
      as_of: timestampText,
    }),
    async handle({ environmentId, query, maxAgeSeconds, signal }) {
      const sort: Sort = { key: query.sort_key, type: query.sort_type };
      const cursor = query.cursor === undefined ? undefined : readCursor(query.cursor, sort);
      let asOf = dependencies.platform.clock.now();
      const measure: Measure = (accesses) =>
        measureAccess(dependencies, accesses, { maxAgeSeconds, signal });
      const page = new Page<Row>(sort, cursor, query.limit);
      for await (const customers of customersFor(dependencies, environmentId, query)) {
        // A page that needs no usage makes no read that the signal would end.
        signal.throwIfAborted();
        const externalIds = customers.map(({ externalId }) => externalId);
        asOf = Math.min(asOf, await dependencies.usage.awaitEvents(externalIds, { maxAgeSeconds }));
        const accesses = await loadAccess(dependencies, environmentId, customers);
        for (const batch of batchesOf(accesses, countBalances, BALANCES_AT_ONCE)) {
          await yieldIfDue();
          page.offer(await findRows(batch, query, measure));
        }
      }
      const { plans } = await dependencies.catalog.snapshot(environmentId);
      const balances = await withUsage(page.rows(), measure);
      return {
        results: balances.map((balance) => presentBalance(balance, plans)),
        ...page.links(),
        total: page.total,
        total_count: page.total,
        as_of: formatTimestamp(asOf),
      };
    },
  });
}

type Measure = (accesses: readonly CustomerAccess[]) => Promise<readonly CustomerAccess[]>;

/** Every customer who could match, in batches. */
async function* customersFor(
  { catalog, subscriptions, platform: { database } }: EntitlementsDependencies,
  environmentId: string,
  query: Query,
): AsyncGenerator<Customer[]> {
  const listOf = (name: string): string[] | undefined =>
    query[name] === undefined
      ? (query[`${name}__in`] as string[] | undefined)
      : [query[name] as string];
  let ids = listOf('customer');
  const contractIds = listOf('contract_id') ?? listOf('id')?.map((id) => id.split('.')[0] ?? id);
  if (ids === undefined && contractIds !== undefined) {
    const named = await subscriptions.byId(database, environmentId, contractIds);
    ids = [...named.values()].map(({ customerId }) => customerId);
  }
  if (ids !== undefined) {
    yield [...(await catalog.customersById(database, environmentId, ids)).values()].filter(
      isPublished,
    );
    return;
  }
  for (let afterId: string | undefined = ''; afterId !== undefined; ) {
    const customers: Customer[] = await catalog.customersAfter(
      database,
      afterId,
      CUSTOMERS_AT_ONCE,
      environmentId,
    );
    yield customers;
    afterId = customers[CUSTOMERS_AT_ONCE - 1]?.id;
  }
}

function countBalances({ features }: CustomerAccess): number {
  return features.reduce((count, { sources }) => count + sources.length, 0);
}

/** Reads usage only if a filter or the sorting needs it. */
async function findRows(
  accesses: readonly CustomerAccess[],
  query: Query,
  measure: Measure,
): Promise<Row[]> {
  const tests = [
    ...testsOf(query, false),
    (balance: Balance): boolean => mentions(balance, query.search),
  ];
  const found = await mapYielding(accesses, (access) =>
    access.features
      .flatMap((feature) =>
        balancesOf(access.customer, feature).map((balance) => ({
          ...balance,
          unmeasured: { ...access, features: [feature] },
        })),
      )
      .filter((row) => tests.every((test) => test(row))),
  );
  const rows = found.flat();
  const usageTests = testsOf(query, true);
  if (usageTests.length === 0 && !COLUMNS[query.sort_key].needsUsage) return rows;
  return (await withUsage(rows, measure)).filter((row) => usageTests.every((test) => test(row)));
}

async function withUsage(rows: readonly Row[], measure: Measure): Promise<Balance[]> {
  const customerEntitlements = await measure(rows.flatMap(({ unmeasured }) => unmeasured ?? []));
  const measured = customerEntitlements.flatMap(({ customer, features }) =>
    features.flatMap((feature) => balancesOf(customer, feature)),
  );
  const byId = new Map(measured.map((balance) => [balance.id, balance]));
  return rows.map((row) => byId.get(row.id) ?? row);
}

function mentions({ feature, customer }: Balance, search: string | undefined): boolean {
  if (search === undefined) return true;
  const texts = [
    feature.name,
    feature.lookupKey,
    customer.name,
    customer.externalId,
    customer.email,
  ];
  return texts.some((text) => text?.toLowerCase().includes(search.toLowerCase()));
}

interface Row extends Balance {
  /** What to measure, until its usage has been read. */
  readonly unmeasured?: CustomerAccess;
}
