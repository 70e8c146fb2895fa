import type { Module } from '../platform/module.js';
import { readSettings } from '../platform/read-settings.js';
import type { Catalog } from './catalog.js';
import type { CatalogContext } from './context.js';
import { customerRoutes } from './customers/routes.js';
import { entitlementRoutes } from './entitlements/routes.js';
import { featureRoutes } from './features/routes.js';
import { meterRoutes } from './meters/routes.js';
import { planRoutes } from './plans/routes.js';
import { priceUnitRoutes } from './price-units/routes.js';
import { priceRoutes } from './prices/routes.js';
import { catalogSettings } from './settings.js';
import { storedCatalog } from './stored-catalog.js';

export type CatalogModule = Module & Catalog;

export function createCatalog(context: CatalogContext): CatalogModule {
  // A bad setting stops the start, and not a later write.
  readSettings(catalogSettings, context.platform.variables);
  return {
    ...storedCatalog(context),
    routes: [
      ...customerRoutes(context),
      ...meterRoutes(context),
      ...featureRoutes(context),
      ...planRoutes(context),
      ...priceRoutes(context),
      ...priceUnitRoutes(context),
      ...entitlementRoutes(context),
    ],
  };
}
