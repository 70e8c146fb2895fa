import { type Clock, systemClock } from '../core/clock.js';
import type { CleanupStack } from '../platform/cleanup-stack.js';
import { pruneIdempotencyKeys } from '../platform/http/idempotency.js';
import { KeyRing } from '../platform/keys/key-ring.js';
import { KeyStore } from '../platform/keys/key-store.js';
import { keyRoutes } from '../platform/keys/routes.js';
import type { Module } from '../platform/module.js';
import { type OpenPlatform, openPlatform } from '../platform/open-platform.js';
import type { Platform, Role } from '../platform/platform.js';
import { readSettings, type Variables } from '../platform/read-settings.js';
import { type PlatformSettings, platformSettings } from '../platform/settings.js';
import { openTelemetry } from '../platform/telemetry/open-telemetry.js';
import { checkSettings } from './all-settings.js';
import { keysTask } from './tasks/keys-task.js';
import { migrateTask, verifyTask } from './tasks/store-tasks.js';
import { wireModules } from './wire-modules.js';

export interface ApplicationOptions {
  readonly variables: Variables;
  readonly clock?: Clock;
  /** Builds the domains: all of them, unless given. */
  readonly wire?: (platform: Platform) => Module[];
}

/** The open stores and every domain built on them, with nothing running yet. */
export interface Application extends OpenPlatform {
  readonly settings: PlatformSettings;
  readonly modules: readonly Module[];
  readonly ring: KeyRing;
  readonly keys: KeyStore;
  startServices(roles: ReadonlySet<Role>): Promise<void>;
}

export async function openApplication(
  options: ApplicationOptions,
  cleanup: CleanupStack,
): Promise<Application> {
  const { variables, clock = systemClock, wire = wireModules } = options;
  const unknownSettings = checkSettings(variables);
  const settings = readSettings(platformSettings, variables);
  const { logger, tracing, close } = await openTelemetry(variables, settings.METERLINE_LOG_LEVEL);
  cleanup.defer(close);
  for (const name of unknownSettings) logger.warn(`${name} is not a setting, and is ignored`);
  const opened = await openPlatform({ variables, settings, clock, logger, tracing }, cleanup);
  const { platform } = opened;
  const { database } = platform;

  const ring = new KeyRing(platform, settings.METERLINE_API_KEY);
  const keys = new KeyStore(platform, ring);
  const domains = wire(platform);
  const own: Module = {
    routes: keyRoutes(keys, database),
    services: [{ name: 'keys', role: 'api', start: () => ring.start(), stop: () => ring.stop() }],
    jobs: [pruneIdempotencyKeys(database, clock, settings.METERLINE_IDEMPOTENCY_DAYS)],
    tasks: [
      keysTask(keys, database),
      migrateTask(opened.migrated),
      verifyTask(domains.flatMap((module) => module.audits ?? [])),
    ],
  };
  const modules = [own, ...domains];

  async function startServices(roles: ReadonlySet<Role>): Promise<void> {
    for (const service of modules.flatMap((module) => module.services ?? [])) {
      if (service.role !== undefined && !roles.has(service.role)) continue;
      await service.start();
      cleanup.defer(() => service.stop());
    }
  }
  return { ...opened, settings, modules, ring, keys, startServices };
}
