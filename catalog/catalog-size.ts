import { ApiError } from '../core/errors.js';
import type { Platform } from '../platform/platform.js';
import type { Transaction } from '../platform/postgres/database.js';
import { readSettings } from '../platform/read-settings.js';
import type { Write } from '../platform/records/record.js';
import { catalogSettings } from './settings.js';

/** What an edit may add to a catalog that is full, so that its records can still be edited. */
const SMALL_EDIT_BYTES = 8 * 1024;

/** PostgreSQL keeps this count, of all that a snapshot holds. */
export interface CatalogSize {
  readonly records: number;
  readonly bytes: number;
}

const watched = new WeakSet<Transaction>();

/** Refuses the commit if the write has added to a catalog that is then past its bound. */
export function boundCatalogWrite(
  { variables }: Platform,
  { transaction, environmentId }: Write,
  before: CatalogSize,
): void {
  if (watched.has(transaction)) return;
  watched.add(transaction);
  transaction.beforeCommit(async () => {
    const most = readSettings(catalogSettings, variables).METERLINE_CATALOG_MB;
    const [{ records, bytes } = before] = await transaction.query<CatalogSize>(
      'SELECT records, bytes FROM catalog_versions WHERE environment_id = $1',
      [environmentId],
    );
    const hasAdded = records > before.records || bytes > before.bytes + SMALL_EDIT_BYTES;
    if (!hasAdded || bytes <= most * 1024 * 1024) return;
    throw new ApiError(
      'invalid_operation',
      `The environment's catalog would be over the limit of ${most} MiB, which METERLINE_CATALOG_MB sets`,
    );
  });
}
