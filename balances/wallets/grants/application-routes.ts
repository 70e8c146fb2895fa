import { type Page, pageSchema, toPage } from '../../../platform/http/pagination.js';
import { type Route, readRoute } from '../../../platform/http/route.js';
import { where } from '../../../platform/postgres/conditions.js';
import { search, searchSchema } from '../../../platform/records/search.js';
import type { WalletsContext } from '../context.js';
import { loadSchedules } from './apply-grants.js';
import type { GrantApplication } from './grant.js';
import { nextDueDate } from './grant-dates.js';
import { GRANTS_TAG, inBothSpellings } from './grant-routes.js';
import { applicationResponse, presentApplication } from './grant-schemas.js';
import { applicationTable, grantTable } from './grant-tables.js';

const APPLICATIONS = {
  from: 'credit_grant_applications',
  columns: { subscription_id: 'text', application_status: 'text', scheduled_for: 'time' },
} as const;

export function applicationRoutes(context: WalletsContext): Route[] {
  const { catalog, subscriptions, platform } = context;
  const { database } = platform;
  const common = { scope: 'read', response: pageSchema(applicationResponse) } as const;
  const asPage = (all: GrantApplication[]): Page<ReturnType<typeof presentApplication>> =>
    toPage(all.map(presentApplication), all.length, { limit: all.length, offset: 0, order: 'asc' });
  return [
    readRoute({
      ...common,
      ...inBothSpellings('GET', '/{id}/applications'),
      operationId: 'listCreditGrantApplications',
      summary: 'List the dates on which a grant was applied or skipped',
      query: searchSchema,
      async handle({ environmentId, params, query }) {
        const grant = await grantTable.require(database, environmentId, params.id);
        const { rows, total } = await search(database, APPLICATIONS, environmentId, query, [
          where`credit_grant_id = ${grant.id}`,
        ]);
        const items = rows.map((row) => presentApplication(applicationTable.fromRow(row)));
        return toPage(items, total, query);
      },
    }),
    readRoute({
      ...common,
      method: 'GET',
      path: '/v1/customers/{id}/grants/upcoming',
      tag: GRANTS_TAG,
      operationId: 'getCustomerUpcomingGrants',
      summary: "List the next date of each of a customer's grants",
      async handle({ environmentId, params }) {
        const customer = await catalog.requireCustomer(database, environmentId, params);
        return asPage(await upcoming(context, environmentId, customer.id));
      },
    }),
    readRoute({
      ...common,
      method: 'GET',
      path: '/v1/subscriptions/{id}/grants/upcoming',
      tag: GRANTS_TAG,
      operationId: 'getSubscriptionUpcomingGrants',
      summary: "List the next date of each of a subscription's grants",
      async handle({ environmentId, params }) {
        const { id, customerId } = await subscriptions.require(database, environmentId, params.id);
        const all = await upcoming(context, environmentId, customerId);
        return asPage(all.filter(({ subscriptionId }) => subscriptionId === id));
      },
    }),
  ];
}

async function upcoming(
  { platform, subscriptions }: WalletsContext,
  environmentId: string,
  customerId: string,
): Promise<GrantApplication[]> {
  const scheduled = await loadSchedules(platform.database, [customerId]);
  const ids = scheduled.map(({ schedule }) => schedule.subscriptionId);
  const byId = await subscriptions.byId(platform.database, environmentId, ids);
  return scheduled.flatMap(({ grant, schedule }) => {
    const subscription = byId.get(schedule.subscriptionId);
    const due = subscription && nextDueDate(grant, subscription, schedule);
    if (due === undefined) return [];
    return {
      ...due,
      id: `${grant.id}.${schedule.subscriptionId}`,
      environmentId,
      grantId: grant.id,
      subscriptionId: schedule.subscriptionId,
      status: 'pending',
      credits: grant.credits,
      createdAt: grant.createdAt,
    };
  });
}
