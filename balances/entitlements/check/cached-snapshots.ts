import type { Catalog } from '../../../catalog/catalog.js';
import type { CatalogSnapshot } from '../../../catalog/snapshot.js';
import type { ChangeFeed } from '../../../platform/changes.js';

const ENVIRONMENTS_KEPT = 200;

interface Load {
  readonly loading: Promise<CatalogSnapshot>;
  snapshot?: CatalogSnapshot;
}

/** Each environment's snapshot until news of a change, for a reader that cannot afford a query. */
export class CachedSnapshots {
  readonly #catalog: Catalog;
  readonly #loads = new Map<string, Load>();

  constructor(catalog: Catalog, changes: ChangeFeed) {
    this.#catalog = catalog;
    changes.subscribe((change) => {
      if (change.topic === 'catalog') this.#loads.delete(change.environmentId);
      if (change.topic === 'reset') this.#loads.clear();
    });
  }

  peek(environmentId: string): CatalogSnapshot | undefined {
    return this.#loads.get(environmentId)?.snapshot;
  }

  async get(environmentId: string): Promise<CatalogSnapshot> {
    let load = this.#loads.get(environmentId);
    if (load === undefined) {
      if (this.#loads.size >= ENVIRONMENTS_KEPT) this.#loads.clear();
      load = { loading: this.#catalog.snapshot(environmentId) };
      this.#loads.set(environmentId, load);
    }
    try {
      load.snapshot = await load.loading;
      return load.snapshot;
    } catch (error) {
      if (this.#loads.get(environmentId) === load) this.#loads.delete(environmentId);
      throw error;
    }
  }
}
