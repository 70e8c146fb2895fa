import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { Change } from '../../platform/changes.js';
import { literal } from '../../platform/clickhouse/literal.js';
import { migratePostgres } from '../../platform/postgres/migrate.js';
import { transactionWithWaits } from '../../platform/postgres/wait-outside.js';
import { type Meterline, startMeterline } from '../support/meterline.js';

const OUTAGE = { status: 503 };
const WAIT = { timeout: 30_000 };

let meterline: Meterline;
beforeAll(async () => {
  meterline = await startMeterline({ wire: () => [] });
});
afterAll(() => meterline?.stop());

describe('PostgreSQL', () => {
  test('gives instants as numbers and decimals as text, in arrays too', async () => {
    const rows = await meterline.platform.database.query(
      `SELECT $1::timestamptz AS at, ARRAY[$1::timestamptz, NULL] AS ats, $2::numeric AS amount,
         ARRAY[$2::numeric] AS amounts, ARRAY[7::bigint] AS counts`,
      [new Date(1_700_000_000_123), '0.100000000000000000001'],
    );
    expect(rows).toEqual([
      {
        at: 1_700_000_000_123,
        ats: [1_700_000_000_123, null],
        amount: '0.100000000000000000001',
        amounts: ['0.100000000000000000001'],
        counts: [7],
      },
    ]);
  });

  test('begins work again that has lost a deadlock, and not for ever', async () => {
    const { database } = meterline.platform;
    const lock = (transaction, key) => transaction.query('SELECT pg_advisory_xact_lock($1)', [key]);
    const begun: number[] = [];
    const locked = new Set<number>();
    const cross = (first: number, second: number) =>
      transactionWithWaits(database, async (transaction) => {
        const isAgain = begun.includes(first);
        begun.push(first);
        if (isAgain) return first;
        await lock(transaction, first);
        locked.add(first);
        await expect.poll(() => locked.size, WAIT).toBe(2);
        await lock(transaction, second);
        return first;
      });
    expect(await Promise.all([cross(1201, 1202), cross(1202, 1201)])).toEqual([1201, 1202]);
    expect(begun).toHaveLength(3);

    let attempts = 0;
    const doomed = transactionWithWaits(database, (transaction) => {
      attempts += 1;
      return transaction.query('DO $$ BEGIN RAISE deadlock_detected; END $$');
    });
    await expect(doomed).rejects.toMatchObject({ code: '40P01' });
    expect(attempts).toBe(3);
  });

  test('announces a change once it commits, and never one that rolls back', async () => {
    const { database, changes } = meterline.platform;
    const heard: Change[] = [];
    changes.subscribe((change) => heard.push(change));
    const swallowed = database.transaction(async (transaction) => {
      await changes.publish(transaction, { topic: 'keys' });
      await transaction.query('SELECT 1 / 0').catch(() => {});
    });
    await expect(swallowed).rejects.toThrow('rolled back');
    await database.transaction(async (transaction) => {
      transaction.beforeCommit(() => changes.publish(transaction, { topic: 'meter-rules' }));
    });
    expect(heard).toEqual([{ topic: 'meter-rules' }]);
  });

  test('refuses a query after its transaction, and a write in a snapshot', async () => {
    const { database } = meterline.platform;
    const leaked = await database.transaction(async (transaction) => transaction);
    await expect(leaked.query('SELECT 1')).rejects.toThrow('had ended');
    const write = database.transaction((sql) => sql.query('DELETE FROM api_keys'), {
      snapshot: true,
    });
    await expect(write).rejects.toMatchObject({ cause: { code: '25006' } });
  });

  test('answers 503 for a lost connection, reconnects, and tells caches to reset', async () => {
    const { database, changes } = meterline.platform;
    const heard: Change[] = [];
    changes.subscribe((change) => heard.push(change));
    const cut = database.transaction(async (transaction) => {
      await transaction.query(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = current_database() AND pid <> pg_backend_pid()`);
      await transaction.query('SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep(10)');
    });
    await expect(cut).rejects.toMatchObject(OUTAGE);
    await expect.poll(() => heard, WAIT).toEqual([{ topic: 'reset' }]);
    await expect.poll(() => database.query('SELECT 1 AS one'), WAIT).toEqual([{ one: 1 }]);
  });

  test('applies no migration twice, and refuses one that has changed', async () => {
    const { database } = meterline.platform;
    expect(await migratePostgres(database)).toEqual([]);
    await database.query('UPDATE meterline_migrations SET checksum = reverse(checksum)');
    await expect(migratePostgres(database)).rejects.toThrow('001_platform.sql has changed');
    await database.query('UPDATE meterline_migrations SET checksum = reverse(checksum)');
  });
});

describe('ClickHouse', () => {
  test('takes a block once for each token, in its views too, across a restart', async () => {
    const table =
      '(n UInt8) ENGINE = MergeTree ORDER BY n SETTINGS non_replicated_deduplication_window = 10';
    for (const statement of [
      `CREATE TABLE source ${table}`,
      `CREATE TABLE target ${table}`,
      'CREATE MATERIALIZED VIEW copy TO target AS SELECT n FROM source',
    ]) {
      await meterline.platform.clickhouse.command(statement);
    }
    const block = {
      table: 'source',
      columns: ['n'],
      format: 'RowBinary',
      data: Buffer.from([1, 2]),
    } as const;
    const insert = (deduplicationToken: string) =>
      meterline.platform.clickhouse.insert({ ...block, deduplicationToken });
    await Promise.all(['a', 'a', "b'"].map(insert));
    await meterline.restart();
    await insert('a');
    expect(
      await meterline.platform.clickhouse.query(
        'SELECT (SELECT sum(n) FROM source) AS stored, (SELECT sum(n) FROM target) AS viewed',
      ),
    ).toEqual([{ stored: '6', viewed: '6' }]);
  });

  test("keeps one query's settings from the next, even when it fails", async () => {
    const { clickhouse } = meterline.platform;
    const count = async (settings = {}) =>
      (await clickhouse.query('SELECT number FROM numbers(3)', settings)).length;
    expect([await count({ limit: 1 }), await count()]).toEqual([1, 3]);
    await expect(clickhouse.query('SELECT missing', { limit: 2 })).rejects.toMatchObject(OUTAGE);
    await expect(count({ no_such_setting: 1 })).rejects.toMatchObject(OUTAGE);
    expect(await Promise.all([count(), count({ limit: 2 }), count(), count()])).toEqual([
      3, 2, 3, 3,
    ]);
  });

  test('gives no rows of a query that fails late, then or with the next', async () => {
    const sql = 'SELECT throwIf(number = 300000) FROM numbers(400000)';
    await expect(meterline.platform.clickhouse.queryBytes(sql, 'TSV')).rejects.toMatchObject(
      OUTAGE,
    );
    expect((await meterline.platform.clickhouse.queryBytes('SELECT 7', 'TSV')).length).toBe(2);
  });

  test('returns text, decimals and bytes exactly, and takes a list of 50,000', async () => {
    const { clickhouse } = meterline.platform;
    const text = "a';\n\\ {b:String} é\0";
    const ids = Array.from({ length: 50_000 }, (_, index) => `customer_${index}`);
    expect(
      await clickhouse.query(`SELECT ${literal(text)} AS text, 'customer_49999' IN ${literal(ids)} AS listed,
        toDecimal128('99999999999999999999.000000000001', 12) AS amount`),
    ).toEqual([{ text, listed: 1, amount: '99999999999999999999.000000000001' }]);
    expect([...(await clickhouse.queryBytes('SELECT toUInt16(65280)', 'RowBinary'))]).toEqual([
      0, 255,
    ]);
    expect(await clickhouse.query('SELECT 1 WHERE 0')).toEqual([]);
  });
});

test('the cache keeps a value until it is deleted or expires', async () => {
  const { cache } = meterline.platform;
  await expect
    .poll(() => cache.set('kept', 'é', 60_000).then(() => cache.get('kept')), WAIT)
    .toBe('é');
  await cache.set('brief', 'b', 1);
  await cache.delete(['kept', 'absent']);
  await expect
    .poll(() => Promise.all([cache.get('kept'), cache.get('brief')]), WAIT)
    .toEqual([undefined, undefined]);
});
