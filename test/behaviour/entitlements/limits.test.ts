import { afterAll, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { unavailable } from '../../../core/errors.js';
import { fixtures } from '../../support/fixtures.js';
import { type Json, type Meterline, startMeterline } from '../../support/meterline.js';
import { refusedFields } from '../../support/refusals.js';

let meterline: Meterline;
let api: Awaited<ReturnType<Meterline['newEnvironment']>>;
let make: ReturnType<typeof fixtures>;

const START = { start_date: '2025-03-01T00:00:00Z' };

beforeAll(async () => {
  meterline = await startMeterline({ now: '2025-03-10T12:00:00Z', repeatJobs: false });
});
afterAll(() => meterline.stop());
beforeEach(async () => {
  vi.restoreAllMocks();
  meterline.clock.set('2025-03-10T12:00:00Z');
  api = await meterline.newEnvironment();
  make = fixtures(api);
});

const planGiving = (feature: Json, terms: object = {}) =>
  make.planWith({
    prices: [{ amount: '10' }],
    entitlements: [{ feature_id: feature.id, ...terms }],
  });

const check = (customer: Json, feature: Json, more = '') =>
  api.get(
    `/v1/check?external_customer_id=${customer.external_id}&feature=${feature.lookup_key}${more}`,
  );

async function limited(terms: object, subscription: object = {}) {
  const feature = await make.meteredFeature();
  const plan = await planGiving(feature, terms);
  const made = await make.subscriber(plan, { ...START, ...subscription });
  return {
    ...made,
    feature,
    plan,
    use: (...entries: Parameters<typeof make.send>[2]) =>
      make.send(made.customer, feature.meter, entries),
    exact: (more = '') => check(made.customer, feature, `${more}&max_age=0`),
    cached: (more = '') => check(made.customer, feature, more),
  };
}

describe('the check', () => {
  test('a hard limit allows what fits, to the last digit', async () => {
    const { use, exact } = await limited({ usage_limit: 100 });
    await use('0.1', '0.2', 90);
    expect(await exact()).toEqual({
      allowed: true,
      reason: 'within_limit',
      current_usage: '90.3',
      limit: '100',
      remaining: '9.7',
      reserved: '0',
      resets_at: '2025-04-01T00:00:00.000Z',
      as_of: '2025-03-10T12:00:00.000Z',
    });
    const allows = async (quantity: string) => (await exact(`&quantity=${quantity}`)).allowed;
    expect(await Promise.all(['9', '10', '9.7', '9.700000000000000001'].map(allows))).toEqual([
      true,
      false,
      true,
      false,
    ]);
    await use(20);
    expect(await exact()).toMatchObject({
      allowed: false,
      reason: 'limit_exceeded',
      remaining: '0',
    });
  });

  test('a soft limit and no limit always allow', async () => {
    const [soft, open] = [
      await limited({ usage_limit: 5, is_soft_limit: true }),
      await limited({}),
    ];
    await Promise.all([soft.use(6), open.use(6)]);
    expect(await soft.exact()).toMatchObject({ allowed: true, reason: 'soft_limit_exceeded' });
    expect(await open.exact()).toMatchObject({ allowed: true, current_usage: '6', limit: null });
  });

  test('it says why it refuses', async () => {
    const { customer, feature } = await limited({ is_enabled: false });
    const odd = await make.feature({ id: 'constructor' });
    const reasons = await Promise.all([
      check(customer, feature),
      check(customer, odd),
      check(customer, { lookup_key: 'typo' }),
      check({ external_id: 'nobody' }, feature),
      api.get(`/v1/check?external_customer_id=${customer.external_id}`),
    ]);
    expect(reasons.map(({ allowed, reason }) => [allowed, reason])).toEqual(
      ['not_entitled', 'not_entitled', 'unknown_feature', 'unknown_customer', 'no_wallet'].map(
        (reason) => [false, reason],
      ),
    );
  });

  test.each([
    ['feature=a', 'external_customer_id'],
    ['external_customer_id=a&feature=', 'feature'],
    ['external_customer_id=a&feature=b&quantity=-1', 'quantity'],
    ['external_customer_id=a&feature=b&quantity=many', 'quantity'],
    ['external_customer_id=a&feature=b&max_age=soon', 'max_age'],
  ])('?%s is refused for its %s', async (query, field) => {
    expect(await refusedFields(api.request('GET', `/v1/check?${query}`))).toEqual([field]);
  });

  test('names may need escaping, and come in any order', async () => {
    const feature = await make.feature({ type: 'static', lookup_key: 'team size/é' });
    const customer = await make.customer({ external_id: 'a&b c+d' });
    await make.subscribe(customer, await planGiving(feature, { static_value: 10 }));
    const query = new URLSearchParams({
      feature: feature.lookup_key,
      external_customer_id: 'a&b c+d',
    });
    expect(await api.get(`/v1/check?${query}`)).toMatchObject({ allowed: true, value: '10' });
  });

  test('an answer is served again for five seconds, or for as long as the caller allows', async () => {
    const { use, exact, cached, customer, feature } = await limited({ usage_limit: 100 });
    await exact();
    await use(7);
    meterline.clock.advance(5000);
    expect(await cached()).toMatchObject({ current_usage: '0', as_of: '2025-03-10T12:00:00.000Z' });
    meterline.clock.advance(55_000);
    const path = `/v1/check?external_customer_id=${customer.external_id}&feature=${feature.id}`;
    expect((await api.get(path, { 'x-max-live': '60' })).current_usage).toBe('0');
    expect((await cached()).current_usage).toBe('7');
  });

  test('a write to the catalog, a subscription or a void reaches a cached answer at once', async () => {
    const { use, exact, cached, customer, feature, plan, subscription } = await limited({
      usage_limit: 100,
    });
    await use({ value: 1000, event_id: 'wrong', timestamp: '2025-03-07' }, 10);
    expect(await exact()).toMatchObject({ allowed: false, current_usage: '1010' });
    const stale = '&max_age=3600';

    const names = {
      external_customer_id: customer.external_id,
      event_name: feature.meter.event_name,
    };
    await api.post('/v1/events/void', { ...names, event_ids: ['wrong'], reason: 'A typo' });
    expect(await cached(stale)).toMatchObject({ allowed: true, current_usage: '10' });
    await api.put(`/v1/entitlements/${plan.entitlements[0].id}`, { usage_limit: 10 });
    expect(await cached(stale)).toMatchObject({ allowed: false, limit: '10' });
    await make.subscribe(customer, await planGiving(feature, { usage_limit: 5 }), {
      start_date: '2025-03-02',
    });
    expect(await cached(stale)).toMatchObject({ allowed: true, limit: '15' });
    await api.post(`/v1/subscriptions/${subscription.id}/cancel`, {
      cancellation_type: 'immediate',
    });
    const afterBackdating = await cached(stale);
    expect(afterBackdating).toMatchObject({ allowed: false, limit: '5', current_usage: '10' });
    expect(afterBackdating).toEqual(await exact());
  });

  test('a cached answer ends with its period, its subscription and its pause', async () => {
    const { use, exact, cached, subscription } = await limited(
      { usage_limit: 5 },
      { end_date: '2025-04-20' },
    );
    const pause = { pause_mode: 'scheduled', pause_start: '2025-04-05', pause_end: '2025-04-06' };
    await api.post(`/v1/subscriptions/${subscription.id}/pause`, pause);
    await use(5);
    expect((await exact()).allowed).toBe(false);
    const reasons = [];
    for (const time of [
      '2025-03-31T23:59:59.999Z',
      '2025-04-01',
      '2025-04-05',
      '2025-04-06',
      '2025-04-22',
    ]) {
      meterline.clock.set(time);
      reasons.push((await cached('&max_age=9999999')).reason);
    }
    expect(reasons).toEqual([
      'limit_exceeded',
      'within_limit',
      'not_entitled',
      'within_limit',
      'not_entitled',
    ]);
  });

  test('concurrent misses of many customers share a few queries', async () => {
    const { feature, plan } = await limited({ usage_limit: 100 });
    const customers: Json[] = [];
    for (let index = 0; index < 10; index += 1) {
      customers.push((await make.subscriber(plan, START)).customer);
      await make.send(customers[index], feature.meter, [index]);
    }
    await check(await make.customer(), feature, '&max_age=0');
    await api.post('/v1/events/usage/meter?max_age=0', { meter_id: feature.meter_id });
    const route: Json = meterline.modules
      .flatMap(({ routes }) => routes ?? [])
      .find(({ path }) => path === '/v1/check');
    const queries = vi.spyOn(meterline.platform.clickhouse, 'query');
    // The handler is called directly, so that all the misses are sure to arrive together.
    const answers = await Promise.all(
      [...customers, ...customers].map(({ external_id }) =>
        route.handle({
          environmentId: api.environmentId,
          queryString: `external_customer_id=${external_id}&feature=${feature.id}`,
          headers: {},
        }),
      ),
    );
    expect(answers.map(({ body }) => JSON.parse(body).current_usage).join('')).toBe(
      '01234567890123456789',
    );
    const reads = queries.mock.calls.filter(([sql]) => sql.includes('AS partial_first'));
    expect([1, 2]).toContain(reads.length);
    // Each may be followed by a count of the rows that ClickHouse holds.
    expect(queries.mock.calls.length).toBeLessThanOrEqual(4);
  });

  test('without ClickHouse it answers 503, and never a zero', async () => {
    const { use, exact, customer, feature } = await limited({ usage_limit: 5 });
    await use(5);
    await exact();
    meterline.clock.advance(6000);
    vi.spyOn(meterline.platform.clickhouse, 'query').mockRejectedValue(unavailable('ClickHouse'));
    const paths = [
      `/v1/check?external_customer_id=${customer.external_id}&feature=${feature.id}`,
      `/v1/customers/${customer.id}/entitlements`,
      '/v1/entitlements/customers_balances',
    ];
    for (const path of paths) expect((await api.request('GET', path)).status).toBe(503);
  });

  test('without a feature it answers for the wallet, and a top-up reaches it at once', async () => {
    const meter = await make.meter();
    const plan = await make.planWith({ prices: [{ meter_id: meter.id, amount: '0.5' }] });
    const { customer } = await make.subscriber(plan, START);
    const wallet = await api.post('/v1/wallets', {
      customer_id: customer.id,
      currency: 'usd',
      initial_credits_to_load: '10',
    });
    const ask = (more: string) =>
      api.get(`/v1/check?external_customer_id=${customer.external_id}${more}`);
    await make.send(customer, meter, [19]);
    expect(await ask('&max_age=0')).toMatchObject({
      allowed: true,
      current_usage: '9.5',
      limit: '10',
      remaining: '0.5',
    });
    expect((await ask('&quantity=0.51')).reason).toBe('insufficient_balance');
    expect((await ask('&currency=eur')).reason).toBe('no_wallet');
    await make.send(customer, meter, [1]);
    expect(await ask('&max_age=0')).toMatchObject({ allowed: false, remaining: '0' });
    await api.post(`/v1/wallets/${wallet.id}/top-up`, {
      credits_to_add: '3',
      transaction_reason: 'FREE_CREDIT_GRANT',
    });
    expect(await ask('')).toMatchObject({ allowed: true, remaining: '3' });
  });
});

describe('resets', () => {
  const history = [
    { value: 1000, timestamp: '2025-01-20' },
    { value: 100, timestamp: '2025-02-20' },
    { value: 10, timestamp: '2025-03-10T03:59:59Z' },
    { value: 1, timestamp: '2025-03-10T04:00:00Z' },
  ];
  // New York's clocks went forward on 9 March.
  test.each([
    ['DAILY', '1', '2025-03-11T04:00:00.000Z'],
    ['WEEKLY', '11', '2025-03-12T04:00:00.000Z'],
    [undefined, '111', '2025-03-15T04:00:00.000Z'],
    ['ANNUAL', '1111', '2026-01-15T05:00:00.000Z'],
    ['NEVER', '1111', undefined],
  ])('a %s limit counts %s, until %s', async (usage_reset_period, current_usage, resets_at) => {
    const from = { start_date: '2025-01-15T05:00:00Z', customer_timezone: 'America/New_York' };
    const { use, exact } = await limited({ usage_limit: 5000, usage_reset_period }, from);
    await use({ value: 10_000, timestamp: '2025-01-14' }, ...history);
    const answer = await exact();
    expect([answer.current_usage, answer.resets_at]).toEqual([current_usage, resets_at]);
  });

  test('a period that has ended keeps the included usage that it had', async () => {
    const feature = await make.meteredFeature();
    const plan = await make.planWith({
      prices: [{ meter_id: feature.meter_id, amount: '1' }],
      entitlements: [{ feature_id: feature.id, usage_limit: 30 }],
    });
    const { customer, subscription } = await make.subscriber(plan, { start_date: '2025-02-01' });
    await make.send(customer, feature.meter, [{ value: 100, timestamp: '2025-02-10' }, 100]);
    await api.put(`/v1/entitlements/${plan.entitlements[0].id}`, { usage_limit: 80 });
    const charged = async (start_time: string, end_time: string) => {
      const body = { subscription_id: subscription.id, start_time, end_time };
      return (await api.post('/v1/subscriptions/usage?max_age=0', body)).amount;
    };
    expect([
      await charged('2025-02-01', '2025-03-01'),
      await charged('2025-03-01', '2025-04-01'),
    ]).toEqual([70, 20]);
  });
});

describe("a customer's entitlements", () => {
  async function twoPlans() {
    const calls = await make.meteredFeature({ name: 'API Calls', unit_plural: 'calls' });
    const [sso, seats] = [await make.feature(), await make.feature({ type: 'static' })];
    const plan = (usage_limit: number, static_value: string, is_enabled: boolean) =>
      make.planWith({
        prices: [{ amount: '10' }],
        entitlements: [
          {
            feature_id: calls.id,
            usage_limit,
            usage_reset_period: 'MONTHLY',
            is_soft_limit: is_enabled,
          },
          { feature_id: sso.id, is_enabled },
          { feature_id: seats.id, static_value },
        ],
      });
    const [base, extra] = [await plan(2000, '10', false), await plan(1, '25', true)];
    const { customer, subscription } = await make.subscriber(base, START);
    const override_entitlements = [{ entitlement_id: extra.entitlements[0].id, usage_limit: 8000 }];
    meterline.clock.advance(1000);
    const second = await make.subscribe(customer, extra, {
      start_date: '2025-03-08',
      override_entitlements,
    });
    await make.send(customer, calls.meter, [{ value: 2000, timestamp: '2025-03-02' }, 350]);
    return { customer, calls, sso, seats, base, first: subscription, second };
  }

  test('both documented shapes show the subscriptions merged', async () => {
    const { customer, calls, sso, seats, base, first, second } = await twoPlans();
    expect(await api.get(`/v1/customers/${customer.id}/entitlements?max_age=0`)).toMatchObject({
      customer_id: customer.id,
      features: [
        {
          feature: { id: calls.id, type: 'metered' },
          entitlement: { usage_limit: 10000, is_soft_limit: true, usage_reset_period: 'MONTHLY' },
          sources: [
            {
              subscription_id: first.id,
              entity_type: 'plan',
              entity_id: base.id,
              usage_limit: 2000,
            },
            { subscription_id: second.id, entity_type: 'subscription', usage_limit: 8000 },
          ],
        },
        { feature: { id: seats.id }, entitlement: { static_values: ['10', '25'] } },
        {
          feature: { id: sso.id },
          entitlement: { is_enabled: true },
          sources: [{ subscription_id: second.id }],
        },
      ],
      entitlements: [
        {
          feature_type: 'METERED',
          usage_limit: 10000,
          current_usage: 2350,
          remaining_usage: 7650,
          entity_type: 'PLAN',
        },
        { feature_type: 'STATIC', static_value: '10' },
        { feature_type: 'BOOLEAN', is_enabled: true, feature: { lookup_key: sso.lookup_key } },
      ],
      subscriptions: [{ id: first.id, plan_id: base.id, status: 'ACTIVE' }, { id: second.id }],
    });
  });

  test('filters narrow them, and the usage summary gives a ratio', async () => {
    const { customer, calls, sso, seats, second } = await twoPlans();
    const ids = async (query: string) => {
      const { entitlements } = await api.get(
        `/v1/customers/external/${customer.external_id}/entitlements?${query}`,
      );
      return entitlements.map(({ feature_id }: Json) => feature_id);
    };
    expect(await ids(`feature_ids=${sso.id}&feature_ids=${calls.id}`)).toEqual([calls.id, sso.id]);
    expect(await ids('feature_types=STATIC,BOOLEAN')).toEqual([seats.id, sso.id]);
    const summary = async (more: string) => {
      const query = `customer_lookup_key=${customer.external_id}&feature_lookup_keys=${calls.lookup_key}`;
      return (await api.get(`/v1/customers/usage?${query}&max_age=0${more}`)).features;
    };
    expect(await summary('')).toMatchObject([
      {
        total_limit: 10000,
        current_usage: '2350',
        usage_percent: '0.235',
        next_usage_reset_at: '2025-04-01T00:00:00.000Z',
      },
    ]);
    expect(await summary(`&subscription_ids=${second.id}`)).toMatchObject([
      { total_limit: 8000, current_usage: '350' },
    ]);
  });

  test('one given to a single subscription reaches only its customer', async () => {
    const { customer, subscription, plan } = await limited({});
    const [other, beta] = [await make.subscriber(plan), await make.feature()];
    expect((await check(customer, beta)).allowed).toBe(false);
    const owner = { entity_type: 'SUBSCRIPTION', entity_id: subscription.id };
    await api.post('/v1/entitlements', { ...owner, feature_id: beta.id });
    expect([
      (await check(customer, beta)).allowed,
      (await check(other.customer, beta)).allowed,
    ]).toEqual([true, false]);
    const { features } = await api.get(
      `/v1/subscriptions/${subscription.id}/entitlements?feature_ids=${beta.id}`,
    );
    expect(features).toMatchObject([{ feature: { id: beta.id } }]);
  });

  test('the balance list spends the oldest subscription first', async () => {
    const { customer, calls, first, second } = await twoPlans();
    const query = `customer=${customer.id}&quantity__isnull=false&sort_type=asc&max_age=0`;
    expect(await api.get(`/v1/entitlements/customers_balances?${query}`)).toMatchObject({
      results: [
        {
          name: 'API Calls',
          units: 'calls',
          type: 'Quantity',
          customer: { id: customer.id, name: 'Acme' },
          product: { id: calls.id },
          contract_id: first.id,
          quantity: 2000,
          quantity_used: 2000,
          quantity_remaining: 0,
          active_from: '2025-03-01T00:00:00.000Z',
          expiry_at: '2025-04-01T00:00:00.000Z',
        },
        { contract_id: second.id, quantity: 8000, quantity_used: 350, quantity_remaining: 7650 },
      ],
      next: null,
      total_count: 2,
    });
  });

  test('the balance list filters and sorts by usage, and its cursors lead both ways', async () => {
    const feature = await make.meteredFeature();
    const plan = await planGiving(feature, { usage_limit: 100 });
    for (const value of [30, 9, 100, 30, 45.2, 0, 30]) {
      const customer = await make.customer({ name: `Buyer of ${value}` });
      await make.subscribe(customer, plan);
      await make.send(customer, feature.meter, [value]);
    }
    const path = '/v1/entitlements/customers_balances?max_age=0&sort_key=quantity_used';
    const list = (more: string) => api.get(`${path}&quantity_used__gt=0&limit=2&${more}`);
    const used = ({ results }: Json) => results.map(({ quantity_used }: Json) => quantity_used);
    const pages = [await list('')];
    while (pages.at(-1).next) pages.push(await list(`cursor=${pages.at(-1).next}`));
    expect(pages.map(used)).toEqual([
      [100, 45.2],
      [30, 30],
      [30, 9],
    ]);
    expect(new Set(pages.flatMap(({ results }) => results.map(({ id }: Json) => id))).size).toBe(6);
    expect([pages[0].previous, pages[0].total]).toEqual([null, 6]);
    expect(await list(`cursor=${pages[2].previous}`)).toEqual(pages[1]);
    expect(await list(`cursor=${pages[1].previous}`)).toEqual(pages[0]);

    expect(used(await api.get(`${path}&quantity_used__in=0,9&sort_type=asc`))).toEqual([0, 9]);
    expect(used(await api.get(`${path}&search=OF 45`))).toEqual([45.2]);
    for (const cursor of ['junk', `${pages[0].next}&sort_type=asc`]) {
      expect(await refusedFields(api.request('GET', `${path}&cursor=${cursor}`))).toEqual([
        'cursor',
      ]);
    }
  });
});
