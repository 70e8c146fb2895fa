import { chmod, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { type ClickHouseServer, startClickHouse } from './clickhouse.js';
import { type KafkaServer, startKafka } from './kafka.js';
import { type PostgresServer, startPostgres } from './postgres.js';
import { type RedisServer, startRedis } from './redis.js';

export interface StoreVariables {
  readonly KAFKA_BROKERS: string;
  readonly CLICKHOUSE_URL: string;
  readonly DATABASE_URL: string;
  readonly REDIS_URL: string;
}

export interface Servers {
  readonly kafka: KafkaServer;
  readonly clickhouse: ClickHouseServer;
  readonly postgres: PostgresServer;
  readonly redis: RedisServer;
  /** The settings that point Meterline at these servers. */
  readonly variables: StoreVariables;
  /** Ends the servers and deletes their data. */
  stop(): Promise<void>;
}

/** A temporary folder that a server running as another user can pass through. */
export async function makeServerFolder(): Promise<string> {
  const directory = await mkdtemp(path.join(tmpdir(), 'meterline-servers-'));
  await chmod(directory, 0o711);
  return directory;
}

/** Starts all four stores, empty, on free loopback ports. None outlives this process. */
export async function startServers(): Promise<Servers> {
  const directory = await makeServerFolder();
  const starts = [
    startKafka(path.join(directory, 'kafka')),
    startClickHouse(path.join(directory, 'clickhouse')),
    startPostgres(path.join(directory, 'postgres')),
    startRedis(path.join(directory, 'redis')),
  ] as const;
  const stop = async (): Promise<void> => {
    await Promise.allSettled(starts.map(async (start) => (await start).process.stop()));
    await rm(directory, { recursive: true, force: true, maxRetries: 5 });
  };
  try {
    const [kafka, clickhouse, postgres, redis] = await Promise.all(starts);
    const variables = {
      KAFKA_BROKERS: kafka.address,
      CLICKHOUSE_URL: clickhouse.url,
      DATABASE_URL: postgres.url,
      REDIS_URL: redis.url,
    };
    return { kafka, clickhouse, postgres, redis, variables, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
