import { randomBytes } from 'node:crypto';
import { Redis } from 'ioredis';
import { askClickHouse } from '../servers/clickhouse.js';
import type { SecureListeners } from '../servers/kafka.js';
import { withKafkaAdmin } from '../servers/kafka.js';
import { askPostgres } from '../servers/postgres.js';
import { REDIS_DATABASES } from '../servers/redis.js';
import type { StoreVariables } from '../servers/servers.js';

export interface SharedServers {
  readonly variables: StoreVariables;
  readonly kafkaSecurity: SecureListeners;
}

export interface ClusterStores {
  /** Settings for any number of processes that form one installation. */
  readonly variables: StoreVariables & Record<string, string>;
  /** Call it once those processes have stopped. */
  drop(): Promise<void>;
}

/** Whether the tests run under `npm run test:cluster`. */
export const isClusterRun: boolean = process.env.METERLINE_TEST_SERVERS !== undefined;

/** The servers of this run. Every test file uses them, so none may kill or flush them. */
export function sharedServers(): SharedServers {
  const described = process.env.METERLINE_TEST_SERVERS;
  if (!described) throw new Error('This test needs the servers of `npm run test:cluster`');
  return JSON.parse(described);
}

/** A topic, two databases and a Redis key space that nothing else uses. */
export async function createClusterStores(
  servers: StoreVariables = sharedServers().variables,
): Promise<ClusterStores> {
  const name = `test_${randomBytes(6).toString('hex')}`;
  const [created] = await askPostgres<{ order: string }>(
    servers.DATABASE_URL,
    "SELECT nextval('test_stores') AS order",
  );
  const variables = {
    KAFKA_BROKERS: servers.KAFKA_BROKERS,
    METERLINE_KAFKA_TOPIC: name,
    METERLINE_KAFKA_PARTITIONS: '2',
    METERLINE_KAFKA_TIMEOUT_MS: '30000',
    CLICKHOUSE_URL: new URL(`/${name}`, servers.CLICKHOUSE_URL).href,
    DATABASE_URL: new URL(`/${name}`, servers.DATABASE_URL).href,
    REDIS_URL: `${servers.REDIS_URL}/${Number(created?.order) % REDIS_DATABASES}`,
  };
  await askPostgres(servers.DATABASE_URL, `CREATE DATABASE ${name}`);
  await askClickHouse(servers.CLICKHOUSE_URL, `CREATE DATABASE ${name}`);
  async function drop(): Promise<void> {
    const redis = new Redis(variables.REDIS_URL);
    await Promise.all([
      redis.flushdb().finally(() => redis.disconnect()),
      askPostgres(servers.DATABASE_URL, `DROP DATABASE ${name} WITH (FORCE)`),
      askClickHouse(servers.CLICKHOUSE_URL, `DROP DATABASE ${name}`),
      withKafkaAdmin(servers.KAFKA_BROKERS, async (admin) => {
        const topics = (await admin.listTopics()).filter((topic) => topic.startsWith(name));
        if (topics.length > 0) await admin.deleteTopics({ topics, timeout: 30_000 });
      }),
    ]);
  }
  return { variables, drop };
}
