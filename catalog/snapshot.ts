import { LRUCache } from 'lru-cache';
import { groupBy } from '../core/group-by.js';
import type { Platform } from '../platform/platform.js';
import { where } from '../platform/postgres/conditions.js';
import type { Sql } from '../platform/postgres/database.js';
import { isPublished, type Write } from '../platform/records/record.js';
import { indexById } from '../platform/records/record-table.js';
import { boundCatalogWrite, type CatalogSize } from './catalog-size.js';
import type { Entitlement } from './entitlements/entitlement.js';
import type { Feature } from './features/feature.js';
import type { Meter } from './meters/meter.js';
import type { Plan } from './plans/plan.js';
import type { Price } from './prices/price.js';
import { entitlementTable, featureTable, meterTable, planTable, priceTable } from './tables.js';

/**
 * All that an environment's customers share, archived records included, oldest first. Prices and
 * entitlements that belong to one subscription are no part of it.
 */
export interface CatalogSnapshot {
  readonly meters: ReadonlyMap<string, Meter>;
  readonly features: ReadonlyMap<string, Feature>;
  /** Published features only. */
  readonly featuresByLookupKey: ReadonlyMap<string, Feature>;
  readonly plans: ReadonlyMap<string, Plan>;
  readonly prices: ReadonlyMap<string, Price>;
  /** Every version, ended ones too, but none that was deleted before anyone used it. */
  readonly pricesByPlan: ReadonlyMap<string, readonly Price[]>;
  readonly entitlementsByPlan: ReadonlyMap<string, readonly Entitlement[]>;
}

const ENVIRONMENTS_KEPT = 200;

export class SnapshotCache {
  readonly #database: Sql;
  readonly #loads = new LRUCache<string, { version: number; snapshot: Promise<CatalogSnapshot> }>({
    max: ENVIRONMENTS_KEPT,
  });

  constructor({ database, changes }: Platform) {
    this.#database = database;
    changes.subscribe((change) => {
      if (change.topic === 'catalog') this.#loads.delete(change.environmentId);
      if (change.topic === 'reset') this.#loads.clear();
    });
  }

  /** Asks for the version first, since news of another process's write may still be on its way. */
  async current(environmentId: string): Promise<CatalogSnapshot> {
    const [{ version } = { version: 0 }] = await this.#database.query<{ version: number }>(
      'SELECT version FROM catalog_versions WHERE environment_id = $1',
      [environmentId],
    );
    const kept = this.#loads.get(environmentId);
    if (kept !== undefined && kept.version >= version) return kept.snapshot;
    const load = { version, snapshot: loadSnapshot(this.#database, environmentId) };
    this.#loads.set(environmentId, load);
    load.snapshot.catch(() => {
      if (this.#loads.peek(environmentId) === load) this.#loads.delete(environmentId);
    });
    return load.snapshot;
  }
}

/** Call before reading what a write depends on: it waits for the environment's other writers. */
export async function beginCatalogWrite(platform: Platform, write: Write): Promise<void> {
  const { transaction, environmentId } = write;
  const [size] = await transaction.query<CatalogSize>(
    `INSERT INTO catalog_versions (environment_id, version) VALUES ($1, 1)
     ON CONFLICT (environment_id) DO UPDATE SET version = catalog_versions.version + 1
     RETURNING records, bytes`,
    [environmentId],
  );
  boundCatalogWrite(platform, write, size as CatalogSize);
  await platform.changes.publish(transaction, { topic: 'catalog', environmentId });
}

/** Rows are never removed, so reading each table before those it refers to leaves no loose end. */
async function loadSnapshot(sql: Sql, environmentId: string): Promise<CatalogSnapshot> {
  const all = where`true`;
  const shared = where`entity_type IS DISTINCT FROM 'SUBSCRIPTION'`;
  const entitlements = await entitlementTable.select(
    sql,
    environmentId,
    where`entity_type = 'PLAN'`,
  );
  const prices = await priceTable.select(sql, environmentId, shared);
  const plans = await planTable.select(sql, environmentId, all);
  const features = await featureTable.select(sql, environmentId, all);
  const meters = await meterTable.select(sql, environmentId, all);
  const keyed = features.flatMap((feature) =>
    isPublished(feature) && feature.lookupKey ? [[feature.lookupKey, feature] as const] : [],
  );
  return {
    meters: indexById(meters),
    features: indexById(features),
    featuresByLookupKey: new Map(keyed),
    plans: indexById(plans),
    prices: indexById(prices),
    pricesByPlan: groupByOwner(prices.filter(isPublished)),
    entitlementsByPlan: groupByOwner(entitlements),
  };
}

export function groupByOwner<Owned extends Price | Entitlement>(
  records: readonly Owned[],
): Map<string, Owned[]> {
  const owned = records.filter(({ entityId }) => entityId !== undefined);
  return groupBy(owned, ({ entityId }) => entityId as string);
}

/** The published feature with this lookup key, or else with this id. */
export function featureNamed(snapshot: CatalogSnapshot, name: string): Feature | undefined {
  const feature = snapshot.featuresByLookupKey.get(name) ?? snapshot.features.get(name);
  return feature !== undefined && isPublished(feature) ? feature : undefined;
}
