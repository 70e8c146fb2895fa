import fc from 'fast-check';
import { afterAll, beforeAll, beforeEach, expect, test, vi } from 'vitest';
import { unavailable } from '../../../core/errors.js';
import { fixtures } from '../../support/fixtures.js';
import { type Json, type Meterline, startMeterline } from '../../support/meterline.js';
import { refusalOf, refusedFields } from '../../support/refusals.js';

let meterline: Meterline;
let make: ReturnType<typeof fixtures>;

beforeAll(async () => {
  meterline = await startMeterline({ now: '2025-03-10T12:00:00Z', repeatJobs: false });
  make = fixtures(meterline);
});
afterAll(() => meterline.stop());
beforeEach(() => void vi.restoreAllMocks());

interface Business {
  readonly terms?: object;
  readonly meter?: Record<string, unknown>;
  readonly price?: object;
  readonly credits?: string;
}

async function customerWith({ terms, meter, price, credits }: Business) {
  const feature = await make.meteredFeature({}, meter);
  const plan = await make.planWith({
    prices: [price ? { meter_id: feature.meter_id, ...price } : { amount: '10' }],
    entitlements: terms ? [{ feature_id: feature.id, ...terms }] : [],
  });
  const { customer } = await make.subscriber(plan, { start_date: '2025-03-01' });
  if (credits !== undefined) {
    await meterline.post('/v1/wallets', {
      customer_id: customer.id,
      currency: 'usd',
      initial_credits_to_load: credits,
    });
  }
  const names = { external_customer_id: customer.external_id, feature: feature.lookup_key };
  const check = `/v1/check?external_customer_id=${customer.external_id}`;
  const tryToReserve = (quantity: number | string, fields: object = {}) =>
    meterline.request('POST', '/v1/reservations', { ...names, quantity, ...fields });
  return {
    customer,
    tryToReserve,
    reserve: (quantity: number | string, fields: object = {}) =>
      meterline.post('/v1/reservations', { ...names, quantity, ...fields }),
    granted: async (count: number, quantity: number) => {
      const answers = await Promise.all(
        Array.from({ length: count }, () => tryToReserve(quantity)),
      );
      expect(answers.filter(({ status }) => status !== 201 && status !== 402)).toEqual([]);
      return answers.filter(({ status }) => status === 201).map(({ body }) => body);
    },
    use: (value: number) => make.send(customer, feature.meter, [value]),
    check: (maxAge = 0) => meterline.get(`${check}&feature=${feature.id}&max_age=${maxAge}`),
    checkWallet: () => meterline.get(`${check}&max_age=0`),
  };
}

const close = ({ id }: Json, how: 'commit' | 'release', body?: object) =>
  meterline.request('POST', `/v1/reservations/${id}/${how}`, body);
const CAPPED = { terms: { usage_limit: 100 } };

test('of 20 simultaneous reservations of 10 under a cap of 100, exactly 10 are granted', async () => {
  const { granted, check, tryToReserve } = await customerWith(CAPPED);
  expect(await granted(20, 10)).toHaveLength(10);
  expect(await check(60)).toMatchObject({ allowed: false, current_usage: '0', reserved: '100' });
  expect((await tryToReserve('0.000000000001')).body).toMatchObject({
    code: 'payment_required',
    details: { reason: 'limit_exceeded', remaining: '0' },
  });
});

test('an event that was just acknowledged counts against a reservation', async () => {
  const { use, tryToReserve } = await customerWith(CAPPED);
  await use(95);
  expect([(await tryToReserve(6)).status, (await tryToReserve(5)).status]).toEqual([402, 201]);
});

test('a commit records the real quantity once, however often it is sent', async () => {
  const { reserve, check } = await customerWith(CAPPED);
  const held = await reserve(40);
  const answers = await Promise.all(
    [1, 2, 3].map(() => close(held, 'commit', { quantity: '12.5' })),
  );
  for (const { body } of answers)
    expect(body).toMatchObject({ status: 'committed', committed_quantity: '12.5' });
  expect(await refusalOf(close(held, 'commit', { quantity: 13 }), 409)).toContain('12.5');
  await refusalOf(close(held, 'release'), 409);
  expect(await check(60)).toMatchObject({
    current_usage: '12.5',
    reserved: '0',
    remaining: '87.5',
  });
});

test('usage beyond what was reserved is recorded too', async () => {
  const { reserve, check } = await customerWith(CAPPED);
  await close(await reserve(10), 'commit', { quantity: 150 });
  expect(await check()).toMatchObject({ allowed: false, current_usage: '150' });
});

test('a release or an expiry gives the quantity back, and ends the chance to commit', async () => {
  const { reserve, check } = await customerWith(CAPPED);
  const [released, lapsing] = [await reserve(60), await reserve(40, { ttl_seconds: 30 })];
  expect((await check(3600)).remaining).toBe('0');
  for (const _attempt of [1, 2])
    expect((await close(released, 'release')).body.status).toBe('released');
  expect((await check(3600)).remaining).toBe('60');
  meterline.clock.advance(30_000);
  expect((await check(3600)).remaining).toBe('100');
  expect((await meterline.get(`/v1/reservations/${lapsing.id}`)).status).toBe('expired');
  expect(await refusalOf(close(released, 'commit'), 409)).toMatch(/released/);
  expect(await refusalOf(close(lapsing, 'commit'), 409)).toMatch(/expired/);
  expect((await check()).current_usage).toBe('0');
});

test('commits in flight are counted neither twice nor not at all', async () => {
  const { tryToReserve, check } = await customerWith(CAPPED);
  let granted = 0;
  const work = async () => {
    for (let held = await tryToReserve(5); held.status === 201; held = await tryToReserve(5)) {
      granted += 1;
      expect((await close(held.body, 'commit')).status).toBe(200);
    }
  };
  await Promise.all([work(), work(), work(), work()]);
  expect(granted).toBe(20);
  expect(await check()).toMatchObject({ current_usage: '100', reserved: '0' });
});

test('a commit that cannot reach the log holds on past its expiry, until a job records it', async () => {
  const { reserve, check, checkWallet } = await customerWith({
    terms: { usage_limit: 10, is_soft_limit: true },
    price: { amount: '1' },
    credits: '50',
  });
  const held = await reserve(30, { ttl_seconds: 1 });
  vi.spyOn(meterline.platform.eventLog, 'append').mockRejectedValue(unavailable('The event log'));
  expect((await close(held, 'commit')).body.status).toBe('committed');
  meterline.clock.advance(60_000);
  expect(await check()).toMatchObject({ current_usage: '0', reserved: '30' });
  expect(await checkWallet()).toMatchObject({ reserved: '20', remaining: '30' });

  vi.restoreAllMocks();
  await meterline.restart();
  await meterline.runJob('finish-reservation-commits');
  await meterline.runJob('finish-reservation-commits');
  expect(await check()).toMatchObject({ current_usage: '30', reserved: '0' });
  expect(await checkWallet()).toMatchObject({
    current_usage: '20',
    reserved: '0',
    remaining: '30',
  });
});

test('without an entitlement, a prepaid wallet pays and limits', async () => {
  const { granted, checkWallet, tryToReserve } = await customerWith({
    price: { amount: '0.25' },
    credits: '10',
  });
  const held = await granted(8, 8);
  expect(held.map(({ amounts }) => amounts)).toEqual(Array(5).fill({ usd: '2' }));
  expect((await tryToReserve(1)).body.details).toMatchObject({ reason: 'insufficient_balance' });
  await close(held[0], 'commit', { quantity: 4 });
  await close(held[1], 'release');
  expect(await checkWallet()).toMatchObject({ current_usage: '1', reserved: '6', remaining: '3' });
});

test('reservations share included usage and tiers, so none is free twice', async () => {
  const tiers = [
    { up_to: 10, unit_amount: '1' },
    { up_to: null, unit_amount: '3' },
  ];
  const { reserve, tryToReserve } = await customerWith({
    terms: { usage_limit: 10, is_soft_limit: true },
    price: { tier_mode: 'SLAB', tiers },
    credits: '40',
  });
  const held = [await reserve(10), await reserve(10), await reserve(10)];
  expect(held.map(({ amounts }) => amounts.usd)).toEqual(['0', '10', '30']);
  expect((await tryToReserve(1)).status).toBe(402);
});

test('a customer who is neither entitled nor prepaid, or is switched off, is refused', async () => {
  const price = { amount: '1' };
  for (const business of [{ price }, { price, credits: '10', terms: { is_enabled: false } }]) {
    const { tryToReserve } = await customerWith(business);
    expect((await tryToReserve(1)).body.details).toEqual({ reason: 'not_entitled' });
  }
});

test.each([
  [{ aggregation: { type: 'COUNT' } }, undefined],
  [
    { aggregation: { type: 'SUM_WITH_MULTIPLIER', field: 'bytes', multiplier: '0.001' } },
    undefined,
  ],
  [{ filters: [{ key: 'model', values: ['small', 'large'] }] }, undefined],
  [{ aggregation: { type: 'SUM', expression: 'input + output * 2' } }, { input: 3, output: 2 }],
])('a commit of 7 adds 7 to the meter %j', async (meter, properties) => {
  const { reserve, check } = await customerWith({ ...CAPPED, meter });
  expect((await close(await reserve(9), 'commit', { quantity: 7, properties })).status).toBe(200);
  expect((await check()).current_usage).toBe('7');
});

test('what the meter would not count as asked is refused, and the hold stays', async () => {
  const peak = await customerWith({
    ...CAPPED,
    meter: { aggregation: { type: 'MAX', field: 'value' } },
  });
  expect(await refusedFields(peak.tryToReserve(1))).toEqual(['feature']);
  const calls = await customerWith({ ...CAPPED, meter: { aggregation: { type: 'COUNT' } } });
  expect(await refusedFields(calls.tryToReserve(1.5))).toEqual(['quantity']);

  const aggregation = { type: 'SUM', expression: 'tokens * 2' };
  const filters = [{ key: 'model', values: ['small'] }];
  const { reserve, check, customer } = await customerWith({
    ...CAPPED,
    meter: { aggregation, filters },
  });
  const held = await reserve(8);
  const commit = (properties: object) => refusedFields(close(held, 'commit', { properties }));
  expect(await commit({ tokens: 4, model: 'large' })).toEqual(['properties']);
  expect(await commit({ tokens: 5 })).toEqual(['quantity']);
  expect(await check()).toMatchObject({ current_usage: '0', reserved: '8' });
  await refusalOf(meterline.request('DELETE', `/v1/customers/${customer.id}`));
});

test('any sequence of steps agrees with a plain count', async () => {
  const step = fc.record({
    kind: fc.constantFrom('reserve', 'reserve', 'commit', 'release', 'use', 'wait'),
    quantity: fc.integer({ min: 1, max: 25 }),
  });
  for (const steps of fc.sample(fc.array(step, { minLength: 40, maxLength: 40 }), {
    seed: 5,
    numRuns: 1,
  })) {
    const { tryToReserve, use, check } = await customerWith(CAPPED);
    let used = 0;
    let holds: { id: string; quantity: number; until: number }[] = [];
    const reserved = () => holds.reduce((sum, { quantity }) => sum + quantity, 0);
    for (const { kind, quantity } of steps) {
      if (kind === 'reserve') {
        const { status, body } = await tryToReserve(quantity, { ttl_seconds: 30 });
        expect(status).toBe(used + reserved() + quantity <= 100 ? 201 : 402);
        if (status === 201)
          holds.push({ id: body.id, quantity, until: meterline.clock.now() + 30_000 });
      } else if (kind === 'wait') {
        meterline.clock.advance(quantity * 1000);
        holds = holds.filter(({ until }) => until > meterline.clock.now());
      } else if (kind === 'use') {
        await use(quantity);
        used += quantity;
      } else if (holds.length > 0) {
        await close(holds.shift(), kind, { quantity });
        if (kind === 'commit') used += quantity;
      }
      expect(await check()).toMatchObject({ current_usage: `${used}`, reserved: `${reserved()}` });
    }
  }
});
