import { type AppliedMigration, pendingMigrations } from '../migration-files.js';
import type { ClickHouse } from './clickhouse.js';
import { literal } from './literal.js';
import { type Replication, replicate } from './replication.js';

const HISTORY_TABLE = `CREATE TABLE IF NOT EXISTS meterline_migrations (name String, checksum String)
  ENGINE = MergeTree ORDER BY name SETTINGS fsync_after_insert = 1, fsync_part_directory = 1`;

/**
 * Applies the pending files and gives their names. The caller holds the migration lock. A file
 * that was cut off runs again from its start, so each statement must bear repeating.
 */
export async function migrateClickHouse(
  clickhouse: ClickHouse,
  replication: Replication,
): Promise<string[]> {
  await clickhouse.command(replicate(HISTORY_TABLE, replication));
  const pending = await pendingMigrations(
    'clickhouse',
    await clickhouse.query<AppliedMigration>('SELECT name, checksum FROM meterline_migrations'),
  );
  for (const { name, checksum, sql } of pending) {
    for (const statement of splitStatements(sql)) {
      await clickhouse.command(replicate(statement, replication));
    }
    await clickhouse.command(
      `INSERT INTO meterline_migrations SELECT ${literal(name)}, ${literal(checksum)}`,
    );
  }
  return pending.map(({ name }) => name);
}

/** A statement ends with a semicolon at the end of a line. */
function splitStatements(sql: string): string[] {
  return sql
    .replace(/^\s*--.*$/gm, '')
    .split(/;\s*$/m)
    .map((statement) => statement.trim())
    .filter(Boolean);
}
