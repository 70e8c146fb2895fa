import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { loadRuleSet } from '../../catalog/meters/rule-set.js';
import { unavailable } from '../../core/errors.js';
import type { UsageModule } from '../../usage/module.js';
import { fixtures } from '../support/fixtures.js';
import { type Meterline, startMeterline } from '../support/meterline.js';
import { replay } from '../support/operator.js';

const NAMED = { event_name: 'job' };
/** Events 1 to 22,000, each with its number as its value: more than two chunks of a backfill. */
const sumUpTo = (count: number) => String((count * (count + 1)) / 2);

let m: Meterline;
let make: ReturnType<typeof fixtures>;
let sent = 0;
const meters: { id: string }[] = [];

function sendThousand() {
  const values = Array.from({ length: 1000 }, () => ++sent);
  return make.send({ external_id: `customer-${(sent / 1000) % 3}` }, NAMED, values);
}
const usageOf = (meter, query = '?max_age=0') =>
  m.post(`/v1/events/usage/meter${query}`, { meter_id: meter.id });
async function newMeter() {
  meters.push(await make.meter(NAMED));
  return meters[meters.length - 1];
}
async function expectExactUsage() {
  for (const meter of meters) {
    expect(await usageOf(meter)).toMatchObject({ value_decimal: sumUpTo(sent), event_count: sent });
  }
}

beforeAll(async () => {
  m = await startMeterline({ now: '2025-03-20T12:00:00Z', repeatJobs: false });
  make = fixtures(m);
  await newMeter();
  while (sent < 22_000) await sendThousand();
  await expectExactUsage();
});
afterEach(() => vi.restoreAllMocks());
afterAll(() => m?.stop());

describe('backfill', () => {
  test('shows its progress, and counts each event once through lost replies and traffic', async () => {
    const meter = await newMeter();
    const progress = () => m.get(`/v1/meters/${meter.id}/backfill`);
    expect(await usageOf(meter, '')).toMatchObject({
      value: 0,
      complete: false,
      backfill: { status: 'waiting' },
    });
    const { clickhouse } = m.platform;
    const insert = clickhouse.insert;
    let inserts = 0;
    vi.spyOn(clickhouse, 'insert').mockImplementation(async (block) => {
      // A token of its own for each attempt is what a store that has forgotten tokens amounts to.
      if (block.table === 'events') return insert(block);
      await insert({ ...block, deduplicationToken: `forgotten-${++inserts}` });
      if (inserts === 3 || inserts === 4) throw unavailable('ClickHouse');
    });
    const attempt = () =>
      m.request('POST', '/v1/events/usage/meter?max_age=0', { meter_id: meter.id });
    for (let failures = 0; failures < 2; failures++) {
      const [answer] = await Promise.all([attempt(), sendThousand()]);
      expect(answer.status).toBe(503);
      expect(await progress()).toMatchObject({
        status: 'running',
        events_total: 22_000,
        events_read: 10_000,
      });
    }
    await expectExactUsage();
    expect(await progress()).toMatchObject({ status: 'complete', events_counted: 22_000 });
  });

  test('runs by itself, for a meter that is created while events are in flight', async () => {
    const [, meter] = await Promise.all([sendThousand(), newMeter(), sendThousand()]);
    await vi.waitFor(
      async () => {
        await Promise.all([m.runJob('meter-backfill'), sendThousand()]);
        expect((await usageOf(meter, '')).complete).toBe(true);
      },
      { timeout: 60_000 },
    );
    await expectExactUsage();
  });
});

describe('verify and replay', () => {
  const run = (sql: string) => m.platform.clickhouse.command(sql, { mutations_sync: 2 });

  test('names planted differences, which a replay puts right', async () => {
    expect(await m.audit()).toEqual([]);
    await run(`INSERT INTO usage_rollups (rule_number, external_customer_id, hour, event_count, total, first_at, last_at)
      SELECT 1, 'ghost', '2025-03-20 11:00:00', 1, 0.5, 1742468400000, 1742468400000`);
    await run(`ALTER TABLE backfilled_measures DELETE WHERE rule_number = 2 AND quantity = 7`);
    expect(await m.audit()).toEqual([
      'Meter rule 1 ("job" in env_default), customer "ghost", hour 2025-03-20T11:00:00.000Z: ' +
        'the rollup has event_count 1, not 0; total 0.5, not 0',
      expect.stringMatching(/^Meter rule 2 .*"customer-1".*the rollup has event_count/),
      expect.stringMatching(
        /^Meter rule 2 .*"customer-1": the backfill has 7999 events.*not 8000 events/,
      ),
    ]);
    const [{ status, progress }] = await Promise.all([replay(m), sendThousand()]);
    expect(status).toBe(0);
    expect(progress.length).toBeGreaterThan(1);
    await expectExactUsage();
    expect(await m.audit()).toEqual([]);
  });

  test('names an event that is stored twice, and restores lost events from the log', async () => {
    await run(`INSERT INTO events SELECT * FROM events WHERE properties = '{"value":23000}'`);
    expect(await m.audit()).toContainEqual(expect.stringMatching(/^Event .* is stored 2 times$/));
    await run(`ALTER TABLE events DELETE WHERE external_customer_id = 'customer-2'`);
    expect(await replay(m, { fromLog: true })).toMatchObject({ status: 0 });
    await expectExactUsage();
    expect(await m.audit()).toEqual([]);
  });
});

test('a store that fails gives a 503, and never a zero', async () => {
  vi.spyOn(m.platform.clickhouse, 'query').mockRejectedValue(unavailable('ClickHouse'));
  await expect(usageOf(meters[0], '')).rejects.toThrow('503');
});

test('the reporting views add up to the same usage', async () => {
  const { clickhouse, database } = m.platform;
  const [{ rule_number }] = await database.query(
    'SELECT rule_number FROM reporting_meters WHERE meter_id = $1',
    [meters[1].id],
  );
  expect(
    await clickhouse.query(`SELECT
      (SELECT toString(count()) FROM reporting_events) AS events,
      (SELECT toString(sum(quantity)) FROM reporting_measures WHERE rule_number = ${rule_number}) AS measured,
      (SELECT toString(sum(quantity_sum)) FROM reporting_hourly_usage WHERE rule_number = ${rule_number}) AS hourly`),
  ).toEqual([{ events: String(sent), measured: sumUpTo(sent), hourly: sumUpTo(sent) }]);
});

test('among 3,000 meters a read sends the same query, and 3,000 reads take one', async () => {
  const { clickhouse, database } = m.platform;
  const spy = vi.spyOn(clickhouse, 'query');
  const readsOf = async (work: () => Promise<unknown>) => {
    spy.mockClear();
    await work();
    return spy.mock.calls.map(([sql]) => sql).filter((sql) => sql.includes('AS partial_first'));
  };
  const before = await readsOf(() => usageOf(meters[0]));
  // As the API would add them, but in one statement.
  await database.query(`
    WITH book AS (UPDATE rule_book SET version = version + 3000 RETURNING version),
    rules AS (
      INSERT INTO meter_rules (number, environment_id, definition)
      SELECT version - n, environment_id, definition || jsonb_build_object('eventName', 'other-' || n)
      FROM book, generate_series(0, 2999) AS n, meter_rules WHERE number = 1 RETURNING *
    )
    INSERT INTO meters (id, environment_id, status, created_at, updated_at, name, rule)
    SELECT 'meter_' || number, environment_id, 'published', now(), now(), 'Bulk',
      definition || jsonb_build_object('number', number, 'environmentId', environment_id) FROM rules`);
  const last = await make.meter({ event_name: 'other-7' });
  await make.send({ external_id: 'customer-0' }, last, [5]);
  expect(await readsOf(() => usageOf(meters[0]))).toEqual(before);

  const usage = m.modules.find((module) => 'changesSince' in module) as UsageModule;
  const { rules } = await loadRuleSet(database, 10_000);
  const range = { start: 0, end: m.clock.now() + 1 };
  const requests = rules
    .slice(meters.length)
    .map((rule) => ({ rule, range, externalCustomerIds: ['customer-0'] }));
  const reads = await readsOf(async () => {
    const { results } = await usage.read(requests, { maxAgeSeconds: 0 });
    expect(results).toHaveLength(3001);
    expect(results.map(({ quantity }) => `${quantity}`).filter((text) => text !== '0')).toEqual([
      '5',
      '5',
    ]);
  });
  expect(reads).toHaveLength(1);
});
