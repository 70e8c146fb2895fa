import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CleanupStack } from '../../platform/cleanup-stack.js';
import type { ClickHouse } from '../../platform/clickhouse/clickhouse.js';
import { clickhouseOn } from '../../platform/clickhouse/engine.js';
import { replicaEngine } from '../../platform/clickhouse/replica-engine.js';
import { replicate } from '../../platform/clickhouse/replication.js';
import { openServerEngine } from '../../platform/clickhouse/server-engine.js';
import { NO_TRACING } from '../../platform/telemetry/tracing.js';
import { askClickHouse } from '../servers/clickhouse.js';
import { makeServerFolder } from '../servers/servers.js';
import { startZooKeeper } from '../servers/zookeeper.js';
import { removeFolder } from '../support/data-folder.js';
import { startRoundRobin } from '../support/round-robin.js';
import { OLD_DIALECT, startOldClickHouse } from './old-clickhouse.js';

const TABLES = ['counted', 'lagging', 'swapped', 'swapped_rebuilt'];

const cleanup = new CleanupStack();
let urls: string[];
let balanced: ClickHouse;
let first: ClickHouse;
let second: ClickHouse;

async function connect(targets: string[]) {
  const balancer = await startRoundRobin(targets, OLD_DIALECT);
  cleanup.defer(balancer.close);
  const engine = await openServerEngine(balancer.url);
  cleanup.defer(engine.close);
  const replicas = { tables: TABLES, shared: false, quorum: 'auto', requiredMigration: undefined };
  return clickhouseOn(replicaEngine(engine, replicas), NO_TRACING);
}

beforeAll(async () => {
  const folder = await makeServerFolder();
  cleanup.defer(() => removeFolder(folder));
  const zookeeper = await startZooKeeper(path.join(folder, 'zookeeper'));
  cleanup.defer(() => zookeeper.process.stop());
  urls = [];
  for (const name of ['one', 'two']) {
    const server = await startOldClickHouse(path.join(folder, name), zookeeper.replicaConfig(name));
    cleanup.defer(() => server.process.stop());
    urls.push(server.url);
    for (const table of TABLES) {
      const statement = `CREATE TABLE ${table} (n UInt32) ENGINE = MergeTree ORDER BY n`;
      await askClickHouse(server.url, replicate(statement, { kind: 'each-replica' }));
    }
  }
  [balanced, first, second] = await Promise.all([urls, [urls[0]], [urls[1]]].map(connect));
});
afterAll(() => cleanup.run());

const insert = (clickhouse: ClickHouse, table: string, n: number) =>
  clickhouse.insert({
    table,
    columns: ['n'],
    format: 'TabSeparated',
    data: Buffer.from(`${n}\n`),
    deduplicationToken: `${n}`,
  });
const read = async (clickhouse: ClickHouse, table: string) =>
  (await clickhouse.query<{ n: number }>(`SELECT n FROM ${table} ORDER BY n`)).map(({ n }) => n);

test('behind a load balancer, 20 writers at once each read their own insert', async () => {
  const numbers = Array.from({ length: 20 }, (_, index) => index);
  await Promise.all(
    numbers.map(async (n) => {
      await insert(balanced, 'counted', n);
      expect(await read(balanced, 'counted')).toContain(n);
    }),
  );
  expect([await read(first, 'counted'), await read(second, 'counted')]).toEqual([numbers, numbers]);
});

test('a replica that lacks an insert holds a read back until it has it', async () => {
  await askClickHouse(urls[1], 'SYSTEM STOP FETCHES default.lagging');
  await insert(first, 'lagging', 7);
  const held = read(second, 'lagging');
  expect(await askClickHouse(urls[1], 'SELECT count() + sleep(1) FROM lagging')).toBe('0\n');
  await askClickHouse(urls[1], 'SYSTEM START FETCHES default.lagging');
  expect(await held).toEqual([7]);
});

test('a swap on a replica that lagged takes every row, and both replicas read it', async () => {
  await insert(first, 'swapped', 1);
  await askClickHouse(urls[1], 'SYSTEM STOP FETCHES default.swapped_rebuilt');
  for (const n of [2, 3]) await insert(first, 'swapped_rebuilt', n);
  const swap = second.command('ALTER TABLE swapped REPLACE PARTITION tuple() FROM swapped_rebuilt');
  await askClickHouse(urls[1], 'SELECT sleep(1)');
  await askClickHouse(urls[1], 'SYSTEM START FETCHES default.swapped_rebuilt');
  await swap;
  expect([await read(first, 'swapped'), await read(second, 'swapped')]).toEqual([
    [2, 3],
    [2, 3],
  ]);
  await insert(balanced, 'swapped', 4);
  expect(await read(balanced, 'swapped')).toEqual([2, 3, 4]);
});
