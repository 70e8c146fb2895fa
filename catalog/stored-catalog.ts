import { where } from '../platform/postgres/conditions.js';
import type { Catalog, PlanOffer } from './catalog.js';
import type { CatalogContext } from './context.js';
import { createCustomer, updateCustomer } from './customers/edit-customers.js';
import {
  customersAfter,
  customersByExternalId,
  requireCustomer,
} from './customers/find-customers.js';
import { carryEntitlements, overrideEntitlement } from './entitlements/edit-entitlements.js';
import type { Entitlement } from './entitlements/entitlement.js';
import { versionsOf } from './prices/edit-prices.js';
import { insertPrice, overrideOf } from './prices/new-price.js';
import { countOwnPrice } from './prices/own-prices.js';
import type { Price } from './prices/price.js';
import { groupByOwner, SnapshotCache } from './snapshot.js';
import { customerTable, entitlementTable, planTable, priceTable } from './tables.js';

export function storedCatalog(context: CatalogContext): Catalog {
  const { platform } = context;
  const snapshots = new SnapshotCache(platform);
  return {
    snapshot: (environmentId) => snapshots.current(environmentId),

    customersById: (sql, environmentId, ids) => customerTable.byId(sql, environmentId, ids),
    customersByExternalId,
    customersAfter,
    requireCustomer,
    shareLockCustomer: (transaction, environmentId, reference) =>
      requireCustomer(transaction, environmentId, reference, 'share'),

    createCustomer: (write, request) => createCustomer(context, write, request),
    updateCustomer: (write, id, request) => updateCustomer(context, write, { id }, request),

    async shareLockPlan(transaction, environmentId, planId): Promise<PlanOffer> {
      const plan = await planTable.require(transaction, environmentId, planId, 'share');
      const owned = where`entity_type = 'PLAN' AND entity_id = ${planId}`;
      return { plan, prices: await priceTable.selectPublished(transaction, environmentId, owned) };
    },
    async shareLockPrice(transaction, environmentId, priceId): Promise<Price[]> {
      const price = await priceTable.require(transaction, environmentId, priceId);
      return versionsOf({ transaction, environmentId }, price, 'share');
    },

    async pricesById(sql, environmentId, ids): Promise<Map<string, Price>> {
      const { prices: shared } = await snapshots.current(environmentId);
      const ownIds = ids.filter((id) => !shared.has(id));
      const prices = await priceTable.byId(sql, environmentId, ownIds);
      for (const id of ids) {
        const price = shared.get(id);
        if (price !== undefined) prices.set(id, price);
      }
      return prices;
    },
    async entitlementsOf(sql, environmentId, subscribers): Promise<Map<string, Entitlement[]>> {
      const ids = subscribers.map(({ id }) => id);
      const owned = where`entity_type = 'SUBSCRIPTION' AND entity_id = ANY(${ids})`;
      const own = groupByOwner(await entitlementTable.select(sql, environmentId, owned));
      const { entitlementsByPlan } = await snapshots.current(environmentId);
      return new Map(
        subscribers.map(({ id, planId = '' }) => [
          id,
          [...(entitlementsByPlan.get(planId) ?? []), ...(own.get(id) ?? [])],
        ]),
      );
    },

    async addSubscriptionPrice(transaction, environmentId, entityId, request): Promise<Price> {
      const owner = { entityType: 'SUBSCRIPTION', entityId } as const;
      const write = { transaction, environmentId };
      return countOwnPrice(
        transaction,
        await insertPrice(write, owner, request, platform.clock.now()),
      );
    },
    overridePrice: async (transaction, subscriptionId, price, request) =>
      priceTable.insert(
        transaction,
        countOwnPrice(
          transaction,
          overrideOf(price, subscriptionId, request, platform.clock.now()),
        ),
      ),
    overrideEntitlement: (transaction, environmentId, subscriber, request) =>
      overrideEntitlement(context, { transaction, environmentId }, subscriber, request),
    carryEntitlements: (write, from, to) => carryEntitlements(context, write, from, to),
  };
}
