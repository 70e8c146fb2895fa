import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { fixtures } from '../../support/fixtures.js';
import { type Json, type Meterline, startMeterline } from '../../support/meterline.js';
import { refusalOf, refusedFields } from '../../support/refusals.js';
import { receiveWebhooks } from '../../support/webhook-receiver.js';

let meterline: Meterline;
let api: Awaited<ReturnType<Meterline['newEnvironment']>>;
let make: ReturnType<typeof fixtures>;

beforeAll(async () => {
  const variables = { METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true' };
  meterline = await startMeterline({ now: '2025-03-10T12:00:00Z', variables });
});
afterAll(() => meterline.stop());
beforeEach(async () => {
  meterline.clock.set('2025-03-10T12:00:00Z');
  api = await meterline.newEnvironment();
  make = fixtures(api);
});

const usageOf = async (meter: Json, customer: Json) =>
  (
    await api.post('/v1/events/usage/meter?max_age=0', {
      meter_id: meter.id,
      external_customer_id: customer.external_id,
      start_time: '2025-03-01',
      end_time: '2025-04-01',
    })
  ).value_decimal;

describe('customers', () => {
  test('an update changes what it names, and null or empty text clears a field', async () => {
    const { id } = await make.customer({
      external_id: 42,
      email: 'a@example.com',
      address_city: 'Lyon',
      address_country: 'fr',
      timezone: 'Europe/Paris',
    });
    await api.put('/v1/customers?external_customer_id=42', { email: null, address_city: '' });
    const customer = await api.get('/v1/customers/external/42');
    expect(customer).toMatchObject({ id, address_country: 'FR', timezone: 'Europe/Paris' });
    expect([customer.email, customer.address_city]).toEqual([undefined, undefined]);
  });

  test('one refusal names every bad field', async () => {
    const body = { name: 'x'.repeat(257), email: 'nobody', timezone: 'Mars/Base', metadata: [] };
    const fields = await refusedFields(api.request('POST', '/v1/customers', body));
    expect(fields.sort()).toEqual(['email', 'external_id', 'metadata', 'name', 'timezone']);
  });

  test('an external id belongs to one customer at a time, also under a race', async () => {
    const body = { external_id: "o'brien/é #1" };
    const answers = await Promise.all(
      [1, 2, 3].map(() => api.request('POST', '/v1/customers', body)),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([201, 409, 409]);
    const { id } = await api.get(`/v1/customers/external/${encodeURIComponent(body.external_id)}`);
    expect((await api.request('DELETE', `/v1/customers/${id}`)).status).toBe(204);
    await refusalOf(api.request('GET', `/v1/customers/${id}`), 404);
    expect((await make.customer(body)).id).not.toBe(id);
  });

  test('a subscriber can be neither deleted nor given another external id', async () => {
    const plan = await make.planWith({ prices: [{ amount: '10' }] });
    const { customer } = await make.subscriber(plan);
    const path = `/v1/customers/${customer.id}`;
    expect(await refusalOf(api.request('DELETE', path))).toMatch(/subscription/);
    expect(await refusalOf(api.request('PUT', path, { external_id: 'x' }))).toMatch(/subscription/);
    expect(await refusalOf(api.request('DELETE', `/v1/plans/${plan.id}`))).toMatch(/subscription/);
  });

  test('families have one level', async () => {
    const parent = await make.customer();
    const child = await make.customer({ parent_customer_external_id: parent.external_id });
    expect(child.parent_customer_id).toBe(parent.id);
    const grandchild = { external_id: 'grandchild', parent_customer_id: child.id };
    expect(await refusedFields(api.request('POST', '/v1/customers', grandchild))).toEqual([
      'parent_customer_id',
    ]);
    expect(await refusalOf(api.request('DELETE', `/v1/customers/${parent.id}`))).toMatch(/parent/);
  });
});

describe('search', () => {
  const names = async (body: object) =>
    (await api.post('/v1/customers/search', body)).items.map(({ name }: Json) => name);

  beforeEach(async () => {
    for (const [name, tier] of [
      ['100% Juice', 'gold'],
      ['100 Acres', 'gold'],
      ['Zed_', 'iron'],
    ]) {
      meterline.clock.advance(1000);
      await make.customer({ name, metadata: { tier } });
    }
  });

  test('pages run from the newest, and give the offset of the next', async () => {
    const first = await api.get('/v1/customers?limit=2');
    expect(first.items.map(({ name }: Json) => name)).toEqual(['Zed_', '100 Acres']);
    expect(first.pagination).toEqual({ total: 3, limit: 2, offset: 2 });
    expect(await names({ limit: 2, offset: 2 })).toEqual(['100% Juice']);
  });

  test('filters take text literally, and reach into metadata', async () => {
    const filter = (field: string, operator: string, value: object) => ({
      filters: [{ field, operator, value }],
    });
    expect(await names(filter('name', 'contains', { string: '0% j' }))).toEqual(['100% Juice']);
    expect(await names(filter('name', 'contains', { string: '_' }))).toEqual(['Zed_']);
    expect(await names(filter('metadata.tier', 'not_in', { array: ['gold'] }))).toEqual(['Zed_']);
    expect(await names(filter('created_at', 'after', { date: '2025-03-10T12:00:02Z' }))).toEqual([
      'Zed_',
    ]);
    expect(await names({ metadata: { tier: 'gold' }, order: 'asc' })).toEqual([
      '100% Juice',
      '100 Acres',
    ]);
  });

  test('a field that is no column is refused', async () => {
    const body = {
      filters: [{ field: '1=1 --', operator: 'eq', value: { string: 'x' } }],
      sort: [{ field: 'x' }],
    };
    expect(await refusedFields(api.request('POST', '/v1/customers/search', body))).toEqual([
      'filters[0].field',
      'sort[0].field',
    ]);
  });
});

describe('meters', () => {
  test.each([
    [{ type: 'SUM' }, 'field'],
    [{ type: 'SUM', field: 'a', expression: 'a * 2' }, 'expression'],
    [{ type: 'SUM', expression: 'a +' }, 'expression'],
    [{ type: 'SUM_WITH_MULTIPLIER', field: 'a' }, 'multiplier'],
    [{ type: 'SUM', field: 'a', multiplier: 2 }, 'multiplier'],
    [{ type: 'AVERAGE', field: 'a', bucket_size: 'HOUR' }, 'bucket_size'],
    [{ type: 'MAX', field: 'a', group_by: 'b' }, 'group_by'],
  ])('%j is refused for its %s', async (aggregation, field) => {
    const body = { name: 'Units', event_name: 'e', aggregation };
    expect(await refusedFields(api.request('POST', '/v1/meters', body))).toEqual([
      `aggregation.${field}`,
    ]);
  });

  test('new filters count past events again, until a price uses the meter', async () => {
    const meter = await make.meter({ filters: [{ key: 'region', values: ['eu'] }] });
    const customer = await make.customer();
    await make.send(
      customer,
      meter,
      ['eu', 'us', 'asia'].map((region, index) => ({ region, value: 10 ** index })),
    );
    expect(await usageOf(meter, customer)).toBe('1');
    const path = `/v1/meters/${meter.id}`;
    const edited = await api.put(path, { filters: [{ key: 'region', values: ['us'] }] });
    expect(edited.filters).toEqual([{ key: 'region', values: ['eu', 'us'] }]);
    expect(await usageOf(meter, customer)).toBe('11');

    const price = await make.price(await make.plan(), { meter_id: meter.id, amount: '1' });
    const filters = [{ key: 'region', values: ['asia'] }];
    expect(await refusalOf(api.request('PUT', path, { filters }))).toContain(price.id);
    expect(await refusalOf(api.request('DELETE', path))).toContain(price.id);
    expect((await api.put(path, { ...edited, name: 'Renamed' })).name).toBe('Renamed');
    expect(await usageOf(meter, customer)).toBe('11');
  });

  test('what a meter measures never changes', async () => {
    const { id } = await make.meter();
    const change = api.request('PUT', `/v1/meters/${id}`, {
      aggregation: { type: 'MAX', field: 'value' },
    });
    expect(await refusedFields(change)).toEqual(['aggregation']);
    await api.post(`/v1/meters/${id}/disable`);
    expect((await api.get('/v1/meters')).items).toEqual([]);
    expect((await api.get('/v1/meters?status=archived')).items).toMatchObject([{ id }]);
  });
});

describe('features', () => {
  test('a feature may choose its id, bring its meter and set alerts in percent', async () => {
    const feature = await api.post('/v1/features', {
      id: 'feat_api_calls',
      name: 'API Calls',
      lookup_key: 'api_calls',
      type: 'METERED',
      meter: { name: 'Calls', event_name: 'api.request', aggregation: { type: 'COUNT' } },
      alert_settings: { critical: { threshold: 90, enabled: true }, info: { threshold: '75' } },
    });
    expect(feature).toMatchObject({
      id: 'feat_api_calls',
      type: 'metered',
      meter: { id: feature.meter_id, event_name: 'api.request', reset_usage: 'BILLING_PERIOD' },
      alert_settings: { alert_enabled: true, info: { threshold: 75 }, critical: { threshold: 90 } },
    });
    const update = (body: object) =>
      refusedFields(api.request('PUT', '/v1/features/feat_api_calls', body));
    expect(await update({ alert_settings: { info: { threshold: 95 } } })).toEqual([
      'alert_settings.critical.threshold',
    ]);
    expect(await update({ lookup_key: 'calls' })).toEqual(['lookup_key']);
  });

  test('a metered feature needs a meter, and a refusal leaves none behind', async () => {
    const create = (body: object, status?: number) =>
      refusedFields(
        api.request('POST', '/v1/features', { name: 'F', type: 'metered', ...body }),
        status,
      );
    const meter = { name: 'M', event_name: 'e', aggregation: { type: 'COUNT' } };
    await make.feature({ lookup_key: 'taken' });
    expect(await create({})).toEqual(['meter_id']);
    expect(await create({ meter_id: 'meter_x' }, 404)).toEqual(['meter_id']);
    expect(await create({ meter: { ...meter, aggregation: { type: 'MAX' } } })).toEqual([
      'meter.aggregation.field',
    ]);
    expect(await create({ meter, lookup_key: 'taken' }, 409)).toEqual(['lookup_key']);
    expect((await api.get('/v1/meters')).items).toEqual([]);
  });
});

describe('plans', () => {
  const subscribing = async (plan: Json, start_date?: string) =>
    api.request('POST', '/v1/subscriptions', {
      customer_id: (await make.customer()).id,
      plan_id: plan.id,
      currency: 'usd',
      billing_period: 'MONTHLY',
      start_date,
    });

  test('a plan goes from draft to active to expired, and never back', async () => {
    const dates = { available_from: '2025-03-01', available_to: '2025-04-01' };
    const plan = await make.planWith({ plan_status: 'Draft', ...dates, prices: [{ amount: '5' }] });
    const path = `/v1/plans/${plan.id}`;
    expect(await refusedFields(subscribing(plan))).toEqual(['plan_id']);
    expect((await api.put(path, { plan_status: 'active' })).plan_status).toBe('active');
    expect(await refusedFields(subscribing(plan, '2025-02-28'))).toEqual(['plan_id']);
    expect((await subscribing(plan)).status).toBe(201);
    expect(await refusedFields(api.request('PUT', path, { plan_status: 'draft' }))).toEqual([
      'plan_status',
    ]);

    meterline.clock.set('2025-04-01T00:00:00Z');
    expect((await api.get('/v1/plans?plan_status=expired')).items).toMatchObject([{ id: plan.id }]);
    expect(await refusedFields(subscribing(plan))).toEqual(['plan_id']);
    expect(await refusedFields(api.request('PUT', path, { available_to: null }))).toEqual([
      'available_to',
    ]);
  });

  test('a clone has its own prices and entitlements, and outlives the original', async () => {
    const feature = await make.meteredFeature();
    const plan = await make.planWith({
      prices: [{ meter_id: feature.meter_id, amount: '0.5', lookup_key: 'units' }],
      entitlements: [{ feature_id: feature.id, usage_limit: 7 }],
    });
    const { id } = await api.post(`/v1/plans/${plan.id}/clone`, { name: 'Copy' });
    await api.delete(`/v1/plans/${plan.id}`);
    expect(await api.get(`/v1/plans/${id}`)).toMatchObject({
      name: 'Copy',
      prices: [{ entity_id: id, amount: '0.5' }],
      entitlements: [{ entity_id: id, usage_limit: 7 }],
    });
    await refusalOf(api.request('GET', '/v1/prices/lookup/units'), 404);
    await refusalOf(api.request('GET', `/v1/entitlements/${plan.entitlements[0].id}`), 404);
  });
});

describe('entitlements', () => {
  test('terms must suit the feature, which a plan has once', async () => {
    const [plan, flag, seats] = [
      await make.plan(),
      await make.feature(),
      await make.feature({ type: 'static' }),
    ];
    const create = (body: object, status?: number) =>
      refusedFields(api.request('POST', '/v1/entitlements', { plan_id: plan.id, ...body }), status);
    expect(await create({ feature_id: flag.id, usage_limit: 5 })).toEqual(['usage_limit']);
    expect(await create({ feature_id: flag.id, feature_type: 'metered' })).toEqual([
      'feature_type',
    ]);
    expect(await create({ feature_id: seats.id })).toEqual(['static_value']);
    const given = await make.entitlement(plan, flag);
    expect(await create({ feature_id: flag.id }, 409)).toEqual(['feature_id']);
    expect(await refusalOf(api.request('DELETE', `/v1/features/${flag.id}`))).toContain(given.id);
  });

  test('a bulk request stores all or nothing, and names the item at fault', async () => {
    const [plan, flag] = [await make.plan(), await make.feature()];
    const items = [flag.id, 'feat_missing'].map((feature_id) => ({ plan_id: plan.id, feature_id }));
    expect(
      await refusedFields(api.request('POST', '/v1/entitlements/bulk', { items }), 404),
    ).toEqual(['items[1].feature_id']);
    expect((await api.get(`/v1/plans/${plan.id}/entitlements`)).items).toEqual([]);
  });
});

test('customers, features and entitlements each report their changes', async () => {
  const receiver = await receiveWebhooks(api, ['customer.*', 'feature.*', 'entitlement.*']);
  const [customer, feature] = [await make.customer(), await make.feature()];
  const entitlement = await make.entitlement(await make.plan(), feature);
  for (const [kind, { id }] of Object.entries({ customer, entitlement, feature })) {
    await api.put(`/v1/${kind}s/${id}`, {});
    await api.delete(`/v1/${kind}s/${id}`);
  }
  const messages = await receiver.received(9);
  for (const [kind, { id }] of Object.entries({ customer, entitlement, feature })) {
    const own = messages.filter((message) => message[kind]?.id === id);
    expect(own.map(({ event_type }) => event_type)).toEqual(
      ['created', 'updated', 'deleted'].map((news) => `${kind}.${news}`),
    );
  }
});

describe('prices', () => {
  const monthly = { currency: 'USD', billing_period: 'MONTH' };
  const slab = { billing_model: 'TIERED', tier_mode: 'SLAB' };
  const tiers = (...bounds: (number | null)[]) =>
    bounds.map((up_to) => ({ up_to, unit_amount: 1 }));

  test('a price keeps every digit, and may stand alone', async () => {
    const body = `{"currency":"usd","billing_period":"MONTHLY","billing_model":"TIERED","tier_mode":"VOLUME",
      "tiers":[{"up_to":9007199254740993,"unit_amount":0.123456789012345678},{"unit_amount":"1e-9"}]}`;
    const { id } = await api.post('/v1/prices', body);
    expect(await api.get(`/v1/prices/${id}`)).toMatchObject({
      type: 'FIXED',
      invoice_cadence: 'ADVANCE',
      tiers: [
        {
          up_to_decimal: '9007199254740993',
          unit_amount: '0.123456789012345678',
          flat_amount: '0',
        },
        { up_to: null, unit_amount: '0.000000001' },
      ],
    });
  });

  test.each([
    [{ ...slab, tiers: tiers(100, 100, null) }, 'tiers[1].up_to'],
    [{ ...slab, tiers: tiers(100, 200) }, 'tiers[1].up_to'],
    [{ ...slab, tiers: tiers(null, null) }, 'tiers[0].up_to'],
    [{ ...slab, tiers: tiers(null), amount: '5' }, 'amount'],
    [{ billing_model: 'TIERED', tiers: tiers(null) }, 'tier_mode'],
    [{ billing_model: 'FLAT_FEE', amount: '1', tiers: tiers(null) }, 'tiers'],
    [{ billing_model: 'FLAT_FEE', amount: '-1' }, 'amount'],
    [{ billing_model: 'FLAT_FEE', amount: 'NaN' }, 'amount'],
    [{ billing_model: 'FLAT_FEE', amount: '1', type: 'USAGE' }, 'meter_id'],
    [{ billing_model: 'FLAT_FEE', amount: '1', currency: 'dollars' }, 'currency'],
    [{ billing_model: 'FLAT_FEE', amount: '1', filter_values: { a: ['b'] } }, 'filter_values'],
    [{ billing_model: 'PACKAGE', amount: '1' }, 'transform_quantity.divide_by'],
  ])('%j is refused for its %s', async (fields, path) => {
    expect(
      await refusedFields(api.request('POST', '/v1/prices', { ...monthly, ...fields })),
    ).toEqual([path]);
  });

  test('a custom unit becomes money at its rate, in both spellings and through an edit', async () => {
    const unit = {
      name: 'Credit',
      code: 'CRD',
      symbol: '¢',
      base_currency: 'usd',
      conversion_rate: '0.02',
    };
    await api.post('/v1/prices/units', unit);
    const plan = await make.plan();
    const flat = await make.price(plan, {
      price_unit_config: { price_unit: 'crd', amount: '150' },
    });
    expect(flat).toMatchObject({ amount: '3', price_unit: 'CRD', price_unit_amount: '150' });
    const path = `/v1/prices/${flat.id}`;
    expect(await refusedFields(api.request('PUT', path, { amount: '9' }))).toEqual(['amount']);
    expect((await api.put(path, { price_unit_amount: '200' })).amount).toBe('4');

    const price_unit_tiers = [
      { up_to: 1000, unit_amount: '1.00' },
      { up_to: null, unit_amount: '0.80' },
    ];
    const inline = await make.price(plan, {
      ...slab,
      price_unit: 'credits',
      conversion_rate: '0.5',
      price_unit_tiers,
    });
    expect(inline.tiers).toMatchObject([
      { up_to: 1000, unit_amount: '0.5' },
      { unit_amount: '0.4' },
    ]);

    const inEuros = {
      ...monthly,
      currency: 'eur',
      billing_model: 'FLAT_FEE',
      price_unit: 'CRD',
      price_unit_amount: 1,
    };
    expect(await refusedFields(api.request('POST', '/v1/prices', inEuros))).toEqual(['currency']);
  });

  async function subscribedPrice() {
    const meter = await make.meter();
    const plan = await make.planWith({
      prices: [{ meter_id: meter.id, amount: '1', lookup_key: 'units' }],
    });
    const { customer, subscription } = await make.subscriber(plan, { start_date: '2025-03-01' });
    const charged = async () =>
      (await api.post('/v1/subscriptions/usage?max_age=0', { subscription_id: subscription.id }))
        .amount_decimal;
    const use = (value: number, timestamp: string) =>
      make.send(customer, meter, [{ value, timestamp }]);
    return { price: plan.prices[0], path: `/v1/prices/${plan.prices[0].id}`, charged, use };
  }

  test('new amounts start a version, and earlier usage keeps the old one', async () => {
    const { price, path, charged, use } = await subscribedPrice();
    expect((await api.put(path, { display_name: 'Units', amount: '1.00' })).id).toBe(price.id);
    const past = { amount: '2', effective_from: '2025-03-05' };
    expect(await refusalOf(api.request('PUT', path, past))).toMatch(/past charges/);

    const next = await api.put(path, { amount: '2', effective_from: '2025-03-20' });
    expect(next).toMatchObject({
      parent_price_id: price.id,
      start_date: '2025-03-20T00:00:00.000Z',
    });
    expect(await api.get(path)).toMatchObject({ amount: '1', end_date: next.start_date });
    expect((await api.get('/v1/prices/lookup/units')).id).toBe(next.id);
    expect(await refusalOf(api.request('PUT', path, { amount: '3' }))).toContain(next.id);

    meterline.clock.set('2025-03-25T00:00:00Z');
    await use(10, '2025-03-19T23:59:59.999Z');
    await use(100, '2025-03-20T00:00:00Z');
    expect(Number(await charged())).toBe(10 * 1 + 100 * 2);
    expect((await api.get('/v1/prices')).items).toMatchObject([{ id: next.id }]);
    expect((await api.get('/v1/prices?allow_expired_prices=true')).pagination.total).toBe(2);
  });

  test('deleting a price that is charged ends it, and keeps what it charged', async () => {
    const { path, charged, use } = await subscribedPrice();
    await api.delete(path);
    expect((await api.get(path)).end_date).toBe('2025-03-10T12:00:00.000Z');
    meterline.clock.set('2025-03-25T00:00:00Z');
    await use(10, '2025-03-09');
    await use(100, '2025-03-11');
    expect(Number(await charged())).toBe(10);
  });

  test('a price that nobody had is gone, also for a backdated subscription', async () => {
    const plan = await make.planWith({ prices: [{ amount: '10' }, { amount: '9999' }] });
    await api.delete(`/v1/prices/${plan.prices[1].id}`);
    const { subscription } = await make.subscriber(plan, { start_date: '2025-01-01' });
    expect(subscription.line_items).toMatchObject([{ price_id: plan.prices[0].id }]);
  });
});
