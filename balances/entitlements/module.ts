import type { UseCheck, UseChecks } from '../../catalog/hooks.js';
import type { Module } from '../../platform/module.js';
import { readSettings } from '../../platform/read-settings.js';
import { balanceListRoute } from './balance-list/list-balances.js';
import { checkRoute } from './check/check-route.js';
import type { EntitlementsDependencies } from './dependencies.js';
import type { Entitlements } from './entitlements.js';
import { readEntitlements } from './read-entitlements.js';
import { reservationJobs } from './reservations/finish-commits.js';
import { openReservations } from './reservations/reservation-rows.js';
import { reservationRoutes } from './reservations/routes.js';
import { entitlementSettings } from './settings.js';
import { customerRoutes } from './views/customer-routes.js';

export interface EntitlementsModule extends Module, Entitlements {
  readonly useChecks: UseChecks;
}

export function createEntitlements(dependencies: EntitlementsDependencies): EntitlementsModule {
  const { platform } = dependencies;
  const settings = readSettings(entitlementSettings, platform.variables);
  const hasOpenReservation: UseCheck = async (transaction, _environmentId, ids) => {
    const customers = ids.map((id) => ({ id }));
    const open = await openReservations(transaction, customers, platform.clock.now());
    const [first] = [...open.values()].flat();
    return first && `it has the open reservation ${first.id}`;
  };
  return {
    useChecks: { customer: hasOpenReservation },
    routes: [
      checkRoute(dependencies, settings.METERLINE_CHECK_CACHE_CUSTOMERS),
      ...customerRoutes(dependencies),
      balanceListRoute(dependencies),
      ...reservationRoutes(dependencies),
    ],
    jobs: reservationJobs(dependencies),
    async byCustomer(environmentId, customers, freshness): ReturnType<Entitlements['byCustomer']> {
      const all = await readEntitlements(dependencies, environmentId, customers, freshness);
      return new Map(all.map((entitled) => [entitled.customer.id, entitled]));
    },
  };
}
