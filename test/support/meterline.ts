import { randomUUID } from 'node:crypto';
import { type InstanceOptions, startInstance } from '../../cli/instance.js';
import type { Scope } from '../../platform/http/route.js';
import { DEFAULT_ENVIRONMENT_ID } from '../../platform/keys/api-key.js';
import { apiClient } from './api-client.js';
import { createClusterStores, isClusterRun } from './cluster.js';
import { createTemporaryFolder, removeFolder, seedPostgres } from './data-folder.js';

export type { Answer, ApiClient, Json } from './api-client.js';

const KEY = 'test-admin-key';

export interface MeterlineOptions {
  /** Holds the clock at this instant until a test moves it. Absent: real time. */
  readonly now?: string | number;
  readonly variables?: Record<string, string>;
  /** False: jobs run only through `runJob`. */
  readonly repeatJobs?: boolean;
  /** Builds the modules in place of `wireModules`, to add some or to keep hold of them. */
  readonly wire?: InstanceOptions['wire'];
}

export type Meterline = Awaited<ReturnType<typeof startMeterline>>;

/**
 * Meterline in this process, on stores of its own. It is also a client with an admin key of the
 * default environment. The embedded ClickHouse allows one at a time in a test file.
 */
export async function startMeterline(options: MeterlineOptions = {}) {
  const clock = settableClock(options.now);
  const dataDirectory = await createTemporaryFolder();
  const stores = isClusterRun ? await createClusterStores() : undefined;
  let variables: Record<string, string> = {
    METERLINE_PORT: '0',
    METERLINE_DATA_DIR: dataDirectory,
    METERLINE_API_KEY: KEY,
    METERLINE_LOG_LEVEL: process.env.METERLINE_LOG_LEVEL ?? 'error',
    ...stores?.variables,
    ...options.variables,
  };
  if (!variables.DATABASE_URL) await seedPostgres(dataDirectory);
  const start = () => startInstance({ ...options, variables, clock });
  const discard = () => Promise.all([stores?.drop(), removeFolder(dataDirectory)]);
  let instance = await start().catch(async (error) => {
    await discard();
    throw error;
  });

  function clientFor(key: string, environmentId: string) {
    const client = apiClient(() => instance.url, key);
    return {
      ...client,
      environmentId,
      /** A client with a new key of the same environment. */
      async newKey(scope: Scope) {
        const { id, secret } = await client.post('/v1/api-keys', { scope });
        return { ...apiClient(() => instance.url, secret), keyId: id as string };
      },
    };
  }
  const admin = clientFor(KEY, DEFAULT_ENVIRONMENT_ID);

  return {
    ...admin,
    clock,
    dataDirectory,
    get url() {
      return instance.url;
    },
    get platform() {
      return instance.platform;
    },
    get modules() {
      return instance.modules;
    },
    get variables() {
      return variables;
    },
    /** A client with an admin key of a new, empty environment. */
    async newEnvironment(name: string = randomUUID()) {
      const { id, api_key } = await admin.post('/v1/environments', { name });
      return clientFor(api_key.secret, id);
    },
    /** One whole run of a job, begun after this call. */
    runJob: (name: string) => instance.jobs.runNow(name),
    /** The differences that `meterline verify` would name. */
    async audit(): Promise<string[]> {
      const differences: string[] = [];
      for (const audit of instance.modules.flatMap((module) => module.audits ?? [])) {
        for await (const difference of audit.run()) differences.push(difference);
      }
      return differences;
    },
    /** Stops and starts on the same stores, at a new address that the clients follow. */
    async restart(changedVariables: Record<string, string> = {}) {
      await instance.stop();
      variables = { ...variables, ...changedVariables };
      instance = await start();
    },
    async stop() {
      await instance.stop().finally(discard);
    },
  };
}

function settableClock(start: string | number | undefined) {
  const toInstant = (time: string | number) => (typeof time === 'string' ? Date.parse(time) : time);
  let held = start === undefined ? undefined : toInstant(start);
  const now = () => held ?? Date.now();
  return {
    now,
    set(time: string | number) {
      held = toInstant(time);
    },
    advance(milliseconds: number) {
      held = now() + milliseconds;
    },
  };
}
