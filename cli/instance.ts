import type { Logger } from 'pino';
import { type Clock, systemClock } from '../core/clock.js';
import { CleanupStack } from '../platform/cleanup-stack.js';
import { startHttpServer } from '../platform/http/http-server.js';
import { pruneIdempotencyKeys } from '../platform/http/idempotency.js';
import { probeRoutes } from '../platform/http/probes.js';
import { JobRunner } from '../platform/job-runner.js';
import { KeyRing } from '../platform/keys/key-ring.js';
import { KeyStore } from '../platform/keys/key-store.js';
import { RateLimiter } from '../platform/keys/rate-limiter.js';
import { keyRoutes } from '../platform/keys/routes.js';
import type { Module } from '../platform/module.js';
import { openPlatform } from '../platform/open-platform.js';
import type { Platform } from '../platform/platform.js';
import { readSettings, type Variables } from '../platform/read-settings.js';
import { platformSettings } from '../platform/settings.js';
import { createLogger } from '../platform/telemetry/logger.js';
import { wireModules } from './wire-modules.js';

export interface InstanceOptions {
  readonly variables: Variables;
  readonly clock?: Clock;
  readonly logger?: Logger;
  /** Builds the domains: all of them, unless given. */
  readonly wire?: (platform: Platform) => Module[];
  /** False leaves every job to `jobs.runNow`. */
  readonly repeatJobs?: boolean;
}

export interface Instance {
  readonly url: string;
  readonly transport: string;
  /** The admin key, if this start generated it. */
  readonly newKey: string | undefined;
  readonly platform: Platform;
  readonly modules: readonly Module[];
  readonly jobs: JobRunner;
  /** Drains, then closes everything in the reverse of its opening. */
  stop(): Promise<void>;
}

/** One running Meterline: its stores, domains, services, jobs and HTTP server. */
export function startInstance(options: InstanceOptions): Promise<Instance> {
  const cleanup = new CleanupStack();
  return cleanup.guard(async () => {
    const { variables, clock = systemClock, wire = wireModules } = options;
    const settings = readSettings(platformSettings, variables);
    const logger = options.logger ?? createLogger(settings.METERLINE_LOG_LEVEL);
    const opened = await openPlatform({ variables, settings, clock, logger }, cleanup);
    const { platform } = opened;
    const { roles, database } = platform;

    const ring = new KeyRing(platform, settings.METERLINE_API_KEY);
    const keys = new KeyStore(platform, ring);
    const own: Module = {
      routes: keyRoutes(keys, database),
      services: [{ name: 'keys', role: 'api', start: () => ring.start(), stop: () => ring.stop() }],
      jobs: [pruneIdempotencyKeys(database, clock, settings.METERLINE_IDEMPOTENCY_DAYS)],
    };
    const modules = [own, ...wire(platform)];
    for (const service of modules.flatMap((module) => module.services ?? [])) {
      if (service.role !== undefined && !roles.has(service.role)) continue;
      await service.start();
      cleanup.defer(() => service.stop());
    }
    const jobs = new JobRunner(
      platform,
      modules.flatMap((module) => module.jobs ?? []),
    );
    cleanup.defer(() => jobs.stop());

    const limiter = new RateLimiter(settings.METERLINE_RATE_LIMIT, clock, opened.shared?.counter);
    const served = [{ publicRoutes: probeRoutes(opened) }, ...(roles.has('api') ? modules : [])];
    const server = await startHttpServer(platform, settings, served, {
      findKey: (secret) => ring.find(secret),
      admit: (key) => limiter.admit(key),
    });
    cleanup.defer(() => server.stop());
    if (roles.has('worker') && options.repeatJobs !== false) jobs.start();

    // Last, so that a start that fails cannot use up the one showing of the key.
    const needsKey = roles.has('api') && settings.METERLINE_API_KEY === undefined;
    const newKey = needsKey ? await keys.ensureAdminKey() : undefined;
    const { url, transport } = server;
    return { url, transport, newKey, platform, modules, jobs, stop: () => cleanup.run() };
  });
}
