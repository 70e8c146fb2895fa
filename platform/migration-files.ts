import { createHash } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import path from 'node:path';
import { OperatorError } from '../core/errors.js';
import { packageRoot } from './package-root.js';

export interface AppliedMigration {
  readonly name: string;
  readonly checksum: string;
}

export interface Migration extends AppliedMigration {
  readonly sql: string;
}

/** The store's migration files that are not yet applied, in order. */
export async function pendingMigrations(
  store: 'postgres' | 'clickhouse',
  applied: readonly AppliedMigration[],
): Promise<Migration[]> {
  const folder = path.join(packageRoot, store, 'migrations');
  const checksums = new Map(applied.map(({ name, checksum }) => [name, checksum]));
  const pending: Migration[] = [];
  for (const name of (await readdir(folder)).filter((file) => file.endsWith('.sql')).sort()) {
    const sql = (await readFile(path.join(folder, name), 'utf8')).replaceAll('\r\n', '\n');
    const checksum = createHash('sha256').update(sql).digest('hex');
    if (!checksums.has(name)) pending.push({ name, checksum, sql });
    else if (checksums.get(name) !== checksum) {
      throw new OperatorError(
        `${store}/migrations/${name} has changed since it was applied to this store`,
      );
    }
  }
  return pending;
}
