import { mkdir } from 'node:fs/promises';
import path from 'node:path';
import type { Logger } from 'pino';
import { Registry } from 'prom-client';
import type { Clock } from '../core/clock.js';
import { ApiError, OperatorError } from '../core/errors.js';
import { createMemoryCache } from './cache/memory-cache.js';
import type { CleanupStack } from './cleanup-stack.js';
import type { ClickHouse } from './clickhouse/clickhouse.js';
import { openEmbeddedEngine } from './clickhouse/embedded-engine.js';
import { clickhouseOn } from './clickhouse/engine.js';
import { openServerEngine } from './clickhouse/server-engine.js';
import { setUpClickHouse } from './clickhouse/set-up.js';
import { type FolderLock, lockFolder } from './folder-lock.js';
import { openEventLog } from './log/open-event-log.js';
import type { Platform } from './platform.js';
import type { Database } from './postgres/database.js';
import { withMigrationLock } from './postgres/migrate.js';
import { openPostgres } from './postgres/open-postgres.js';
import { readSettings, type Variables } from './read-settings.js';
import { parseRedisUrl } from './redis/redis-url.js';
import { openSharedState, type SharedState } from './redis/shared-state.js';
import { ALL_ROLES, type PlatformSettings } from './settings.js';
import type { Tracing } from './telemetry/tracing.js';
import { WorkerPool, workerSettings } from './worker-pool.js';

const STORE_SETTINGS = ['KAFKA_BROKERS', 'CLICKHOUSE_URL', 'DATABASE_URL'];

export interface PlatformOptions {
  readonly variables: Variables;
  readonly settings: PlatformSettings;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly tracing: Tracing;
}

export interface OpenPlatform {
  readonly platform: Platform;
  /** Held while any store is embedded. */
  readonly lock: FolderLock | undefined;
  readonly shared: SharedState | undefined;
  /** The migration files that this start applied. */
  readonly migrated: readonly string[];
}

/** The settings that are unset, so that their stores are embedded. */
export function embeddedStores(variables: Variables): string[] {
  return STORE_SETTINGS.filter((name) => !variables[name]?.trim());
}

/** Opens and migrates every store. Whatever it opens, it leaves on `cleanup` to close. */
export async function openPlatform(
  options: PlatformOptions,
  cleanup: CleanupStack,
): Promise<OpenPlatform> {
  const { variables, settings, clock, logger, tracing } = options;
  refuseImpossibleSettings(options);
  const dataDirectory = path.resolve(settings.METERLINE_DATA_DIR);
  const lock =
    embeddedStores(variables).length > 0 ? await lockDataFolder(dataDirectory) : undefined;
  cleanup.defer(() => lock?.release());

  const { database, changes, migrated } = await openPostgres(options, dataDirectory, cleanup).catch(
    explain('PostgreSQL', 'DATABASE_URL'),
  );
  const usage = await openClickHouse(options, dataDirectory, database, cleanup).catch(
    explain('ClickHouse', 'CLICKHOUSE_URL'),
  );
  const metrics = new Registry();
  const eventLog = await openEventLog({
    variables,
    dataDirectory,
    database,
    logger,
    clock,
    metrics,
  });
  cleanup.defer(() => eventLog.close());

  const { REDIS_URL } = settings;
  const shared = REDIS_URL ? await openSharedState(REDIS_URL, database, metrics) : undefined;
  cleanup.defer(() => shared?.close());
  const workers = new WorkerPool(readSettings(workerSettings, variables).METERLINE_WORKER_THREADS);
  cleanup.defer(() => workers.close());

  const platform: Platform = {
    clock,
    logger,
    metrics,
    tracing,
    variables,
    roles: settings.METERLINE_ROLES,
    dataDirectory,
    database,
    clickhouse: usage.clickhouse,
    eventLog,
    cache: shared?.cache ?? createMemoryCache(),
    changes,
    workers,
  };
  return { platform, lock, shared, migrated: [...migrated, ...usage.migrated] };
}

function refuseImpossibleSettings({ variables, settings }: PlatformOptions): void {
  const embedded = embeddedStores(variables);
  if (settings.METERLINE_ROLES.size < ALL_ROLES.length && embedded.length > 0) {
    throw new OperatorError(
      `Bad setting: METERLINE_ROLES can be split only when processes share their stores: set ${embedded.join(', ')}`,
    );
  }
  if (settings.METERLINE_DATABASE_DIRECT_URL && settings.DATABASE_URL === undefined) {
    throw new OperatorError('Bad setting: METERLINE_DATABASE_DIRECT_URL needs DATABASE_URL');
  }
  if (settings.METERLINE_CLICKHOUSE_REPLICATED && settings.CLICKHOUSE_URL === undefined) {
    throw new OperatorError('Bad setting: METERLINE_CLICKHOUSE_REPLICATED needs CLICKHOUSE_URL');
  }
  if (settings.METERLINE_CLICKHOUSE_CLUSTER && !settings.METERLINE_CLICKHOUSE_REPLICATED) {
    throw new OperatorError(
      'Bad setting: METERLINE_CLICKHOUSE_CLUSTER needs METERLINE_CLICKHOUSE_REPLICATED',
    );
  }
  if (settings.REDIS_URL) parseRedisUrl(settings.REDIS_URL);
}

async function lockDataFolder(folder: string): Promise<FolderLock> {
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    return await lockFolder(folder);
  } catch (error) {
    if (error instanceof OperatorError) throw error;
    throw new OperatorError(`Cannot use METERLINE_DATA_DIR: ${(error as Error).message}`);
  }
}

async function openClickHouse(
  { settings, tracing, logger }: PlatformOptions,
  dataDirectory: string,
  database: Database,
  cleanup: CleanupStack,
): Promise<{ clickhouse: ClickHouse; migrated: string[] }> {
  const replication = {
    enabled: settings.METERLINE_CLICKHOUSE_REPLICATED,
    cluster: settings.METERLINE_CLICKHOUSE_CLUSTER,
    quorum: settings.METERLINE_CLICKHOUSE_QUORUM,
  };
  return withMigrationLock(database, async () => {
    const engine = await (settings.CLICKHOUSE_URL === undefined
      ? openEmbeddedEngine(path.join(dataDirectory, 'clickhouse'))
      : openServerEngine(settings.CLICKHOUSE_URL, replication.cluster));
    cleanup.defer(() => engine.close());
    const ready = await setUpClickHouse(engine, replication, logger);
    return { clickhouse: clickhouseOn(ready.engine, tracing), migrated: ready.migrated };
  });
}

/** A store that fails at start is the operator's to put right, so it gets one line. */
function explain(store: string, setting: string): (error: Error) => never {
  return (error) => {
    if (error instanceof OperatorError) throw error;
    const cause = (error instanceof ApiError ? error.cause : error) as NodeJS.ErrnoException;
    throw new OperatorError(`Cannot set up ${store} (${setting}): ${cause.message || cause.code}`);
  };
}
