import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { loadRuleSet } from '../../catalog/meters/rule-set.js';
import { WINDOW_SIZES } from '../../core/meter-rule.js';
import type { UsageModule } from '../../usage/module.js';
import { type Meterline, startMeterline } from '../support/meterline.js';
import {
  countedBy,
  type ModelEvent,
  type ModelMeter,
  modelValue,
  modelWindows,
} from '../support/usage-model.js';

const SEED = 20_240_310;
const HOUR = 3_600_000;
/** Around a new month, a new week, and the day on which New York's clocks went forward. */
const FIRST = Date.parse('2024-02-28T00:00:00Z');
const BUSY_HOURS = [0, 47, 48, 53, 54, 258, 264, 268, 269, 270, 271, 272, 282, 300];
const CUSTOMERS = ['a', "o'brien\\", 'žeta'];
const ZONES = ['UTC', 'America/New_York', 'Asia/Kathmandu', 'Australia/Adelaide'];

const instant = fc
  .tuple(
    fc.constantFrom(...BUSY_HOURS),
    fc.oneof(fc.nat(HOUR - 1), fc.constantFrom(0, HOUR / 4, HOUR / 2, HOUR - 1)),
  )
  .map(([hour, within]) => FIRST + hour * HOUR + within);

const events: ModelEvent[] = fc
  .sample(
    fc.record({
      event_name: fc.constantFrom('job', 'job', 'job', 'other'),
      external_customer_id: fc.constantFrom(...CUSTOMERS),
      timestamp: instant,
      source: fc.constantFrom('web', 'cli'),
      properties: fc.record({
        size: fc.oneof(
          { weight: 20, arbitrary: fc.integer({ min: -300, max: 1000 }) },
          { weight: 20, arbitrary: fc.nat(10 ** 9).map((n) => `${n % 1000}.${n}1`) },
          { weight: 5, arbitrary: fc.constantFrom('abc', undefined, 0, 0.1) },
          { weight: 1, arbitrary: fc.constant('99999999999999999999.000000000001') },
        ),
        user: fc.oneof(fc.nat(40), fc.constantFrom('7', 'ann', undefined)),
        region: fc.constantFrom('eu', 'us', 'ap', undefined),
      }),
    }),
    { seed: SEED, numRuns: 900, unbiased: true },
  )
  .map((event, index) => ({ ...event, event_id: `e${index}` }));

const AGGREGATIONS = [
  { type: 'COUNT' },
  { type: 'COUNT_UNIQUE', field: 'user' },
  { type: 'SUM_WITH_MULTIPLIER', field: 'size', multiplier: '0.001' },
  ...['SUM', 'AVG', 'MAX', 'LATEST', 'WEIGHTED_SUM'].map((type) => ({ type, field: 'size' })),
  { type: 'SUM', field: 'size', bucket_size: 'DAY' },
  { type: 'MAX', field: 'size', bucket_size: 'MINUTE' },
  { type: 'MAX', field: 'size', bucket_size: 'HOUR', group_by: 'region' },
  { type: 'MAX', field: 'size', bucket_size: 'WEEK' },
  { type: 'MAX', field: 'size', bucket_size: 'MONTH', group_by: 'region' },
];
const variants = (more: Partial<ModelMeter>): ModelMeter[] =>
  AGGREGATIONS.map((aggregation) => ({ event_name: 'job', aggregation, ...more }));

const question = fc.record({
  customers: fc.oneof(fc.subarray(CUSTOMERS, { minLength: 1 }), fc.constant('all' as const)),
  range: fc
    .uniqueArray(instant, { minLength: 2, maxLength: 2 })
    .map(([one, other]) => ({ start: Math.min(one, other), end: Math.max(one, other) })),
  gap: fc.option(fc.tuple(instant, fc.nat(5 * HOUR)), { nil: undefined, freq: 2 }),
  zone: fc.constantFrom(...ZONES),
  windowSize: fc.option(fc.constantFrom(...WINDOW_SIZES), { nil: undefined, freq: 2 }),
  checkpoints: fc.array(instant, { maxLength: 3 }),
});
type Question = typeof question extends fc.Arbitrary<infer Value> ? Value : never;

let m: Meterline;
let live = events;
const meters: (ModelMeter & { id: string })[] = [];

function eventsOf(meter: ModelMeter, { customers, range, gap }: Question) {
  return countedBy(meter, live).filter(
    ({ external_customer_id, timestamp }) =>
      (customers === 'all' || customers.includes(external_customer_id)) &&
      (timestamp >= range.start || meter.reset_usage === 'NEVER') &&
      timestamp < range.end &&
      !(gap && timestamp >= gap[0] && timestamp < gap[0] + gap[1]),
  );
}

function expected(meter: ModelMeter, counted: ModelEvent[], { range, zone, windowSize }: Question) {
  return {
    ...modelValue(meter, counted, range, zone),
    windows: windowSize ? modelWindows(meter, counted, range, zone, windowSize) : [],
  };
}

async function expectReaderToMatch(seed: number, rounds: number) {
  const usage = m.modules.find((module) => 'countedEvents' in module) as UsageModule;
  const { rules } = await loadRuleSet(m.platform.database, 1000);
  const questions = fc.sample(question, { seed, numRuns: rounds * meters.length, unbiased: true });
  const { results, complete } = await usage.read(
    questions.map(({ customers, gap, zone, ...rest }, index) => ({
      ...rest,
      rule: rules[index % meters.length],
      externalCustomerIds: customers,
      gaps: gap && [{ start: gap[0], end: gap[0] + gap[1] }],
      timeZone: zone,
    })),
    { maxAgeSeconds: 0 },
  );
  expect(complete).toBe(true);
  expect(results.filter((result) => result.eventCount > 10).length).toBeGreaterThan(
    results.length / 2,
  );
  const figures = ({ quantity, eventCount }) => ({ value: `${quantity}`, events: eventCount });
  for (const [index, result] of results.entries()) {
    const [meter, asked] = [meters[index % meters.length], questions[index]];
    const counted = eventsOf(meter, asked);
    expect(
      {
        ...figures(result),
        windows: result.windows.map((window) => ({ start: window.start, ...figures(window) })),
        upTo: result.upTo.map(figures),
      },
      JSON.stringify({ meter, asked }),
    ).toEqual({
      ...expected(meter, counted, asked),
      upTo: asked.checkpoints.map((checkpoint) => {
        const before = counted.filter(({ timestamp }) => timestamp < checkpoint);
        return modelValue(meter, before, asked.range, asked.zone);
      }),
    });
  }
}

beforeAll(async () => {
  m = await startMeterline({ now: '2024-03-20T00:00:00Z' });
  const create = async (definitions: ModelMeter[]) => {
    for (const meter of definitions) {
      const { id } = await m.post('/v1/meters', { name: `meter ${meters.length}`, ...meter });
      meters.push({ ...meter, id });
    }
  };
  // Batches overlap, so each holds retries, and each is stored apart, so hours are in many parts.
  const send = async (from: number, to: number) => {
    for (let at = from; at < to; at += 150) {
      await m.post('/v1/events/bulk', { events: events.slice(Math.max(0, at - 20), at + 150) });
      await m.post('/v1/events/usage/meter?max_age=0', { meter_id: meters[0].id });
    }
  };
  await create(variants({}));
  await send(0, 450);
  await create(variants({ reset_usage: 'NEVER' }));
  await send(450, 900);
  await create(variants({ filters: [{ key: 'region', values: ['eu', 'us'] }] }));
});
afterAll(() => m?.stop());

describe('every type of meter, made before, among and after out-of-order events', () => {
  test('equals a naive model for any range, zone, window, gap and checkpoint', async () => {
    await expectReaderToMatch(SEED, 10);
  });

  test('still does once events are voided', async () => {
    const voided = events.filter((_, index) => index % 11 === 0);
    for (const external_customer_id of CUSTOMERS) {
      for (const event_name of ['job', 'other']) {
        const event_ids = voided
          .filter(
            (e) => e.external_customer_id === external_customer_id && e.event_name === event_name,
          )
          .map(({ event_id }) => event_id);
        await m.post('/v1/events/void', {
          external_customer_id,
          event_name,
          event_ids,
          reason: 'x',
        });
      }
    }
    await m.post('/v1/events/bulk', { events: voided });
    live = events.filter((event) => !voided.includes(event));
    await expectReaderToMatch(SEED + 1, 6);
  });

  test('does so for each group of a filtered query, which reads the events anew', async () => {
    const questions = fc.sample(question, { seed: SEED + 2, numRuns: 26, unbiased: true });
    const figures = (answer, hasWindows) => ({
      value: answer.value_decimal,
      events: answer.event_count,
      windows: (hasWindows ? answer.results : []).map((window) => ({
        start: Date.parse(window.start_time),
        value: window.value_decimal,
        events: window.event_count,
      })),
    });
    for (const [index, drawn] of questions.entries()) {
      const meter = meters[index];
      const asked = { ...drawn, gap: undefined, customers: [CUSTOMERS[index % 3]] };
      const answer = await m.post('/v1/events/usage/meter', {
        meter_id: meter.id,
        external_customer_id: asked.customers[0],
        start_time: asked.range.start,
        end_time: asked.range.end,
        timezone: asked.zone,
        window_size: asked.windowSize,
        filters: { region: ['eu', 'ap'] },
        group_by: ['source'],
      });
      const counted = eventsOf(meter, asked).filter(({ properties }) =>
        ['eu', 'ap'].includes(properties.region as string),
      );
      const sources = [...new Set(counted.map(({ source }) => source))].sort();
      expect(
        [answer, ...answer.groups].map((each) => figures(each, asked.windowSize)),
        JSON.stringify({ meter, asked }),
      ).toEqual(
        [counted, ...sources.map((name) => counted.filter(({ source }) => source === name))].map(
          (own) => expected(meter, own, asked),
        ),
      );
    }
  });

  test('has rollups that equal its events', async () => {
    expect(await m.audit()).toEqual([]);
  });
});
