import { Registry } from 'prom-client';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createAlerts } from '../../../alerts/module.js';
import { DAY_MS, MINUTE_MS } from '../../../core/clock.js';
import { unavailable } from '../../../core/errors.js';
import { fixtures } from '../../support/fixtures.js';
import { type Json, type Meterline, startMeterline } from '../../support/meterline.js';
import { PATIENCE, receiveWebhooks } from '../../support/webhook-receiver.js';

const below = (threshold: number) => ({ threshold, condition: 'below' });
const LEVELS = { alert_enabled: true, info: below(50), warning: below(20), critical: below(0) };
const ONGOING = ['wallet.ongoing_balance.dropped', 'wallet.ongoing_balance.recovered'];
const UPDATED = 'wallet.ongoing_balance.updated';

let meterline: Meterline;
let make: ReturnType<typeof fixtures>;
/** `units` cost a dollar each. `calls` are limited to 100 a month, with alerts at 75% and 90%. */
let units: Json;
let calls: Json;
let plan: Json;

// The clock stands still, so the debounce never ends unless a test moves it.
beforeAll(async () => {
  meterline = await startMeterline({
    now: '2025-03-01T00:00:00Z',
    variables: { METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true', METERLINE_ALERT_SWEEP_SECONDS: '86400' },
  });
  make = fixtures(meterline);
  units = await make.meter();
  calls = await make.meteredFeature({
    alert_settings: { info: { threshold: 75, enabled: true }, critical: { threshold: 90 } },
  });
  plan = await make.planWith({
    prices: [{ meter_id: units.id, amount: '1' }],
    entitlements: [{ feature_id: calls.id, usage_limit: 100 }],
  });
  await Promise.all([units, calls.meter].map((meter) => stored(meter)));
});
afterAll(() => meterline.stop());

/** Resolves once every event sent so far is aggregated. */
const stored = (meter = units) =>
  meterline.post('/v1/events/usage/meter?max_age=0', { meter_id: meter.id });

const metric = async (name: string) =>
  Number(new RegExp(`^${name} (.+)$`, 'm').exec(await meterline.get('/metrics'))?.[1]);

/** A subscriber with a wallet of 100 credits, and the messages of the given types about them. */
async function account(eventTypes: string[], walletFields = {}, subscribedTo = plan) {
  const receiver = await receiveWebhooks(meterline, eventTypes);
  const { customer, subscription } = await make.subscriber(subscribedTo);
  const wallet = await meterline.post('/v1/wallets', {
    customer_id: customer.id,
    currency: 'usd',
    initial_credits_to_load: 100,
    alert_settings: LEVELS,
    ...walletFields,
  });
  const messages = () => receiver.messages().filter((each) => each.customer_id === customer.id);
  const state = () => meterline.get(`/v1/customers/${customer.id}/alerts`);
  await expect.poll(async () => (await state()).flags, PATIENCE).toHaveProperty('has_balance');
  return {
    customer,
    subscription,
    wallet,
    messages,
    state,
    flags: async () => (await state()).flags,
    spend: (...values) => make.send(customer, units, values),
    call: (...values) => make.send(customer, calls.meter, values),
    topUp: (credits: number, fields = {}) =>
      meterline.post(`/v1/wallets/${wallet.id}/top-up`, {
        credits_to_add: credits,
        transaction_reason: 'FREE_CREDIT_GRANT',
        ...fields,
      }),
    /** Waits for the message of this number, and gives it. */
    async message(number: number) {
      await expect.poll(() => messages().length, PATIENCE).toBeGreaterThanOrEqual(number);
      return messages()[number - 1];
    },
  };
}

const story = (messages: Json[]) =>
  messages.map(({ event_type, alert }) =>
    [event_type.split('.').at(-1), alert.state, alert.current_balance_decimal].join(' '),
  );

describe('wallets', () => {
  test('each level is told once as usage reaches it, within the debounce, and so is recovery', async () => {
    const { spend, topUp, message, messages, flags, wallet, customer } = await account(ONGOING);
    await spend('49.99');
    await stored();
    await spend('0.01');
    expect(await message(1)).toMatchObject({
      external_customer_id: customer.external_id,
      wallet: { id: wallet.id, credit_balance: '100', real_time_balance: '50' },
      alert: { alert_type: 'low_ongoing_balance', severity: 'info', previous_state: 'ok' },
    });
    await spend(10);
    await stored();
    await spend(45);
    await message(2);
    expect(await flags()).toMatchObject({ has_balance: false });
    await topUp(20);
    await message(3);
    await topUp(100);
    await message(4);
    expect(story(messages())).toEqual([
      'dropped info 50',
      'dropped in_alarm -5',
      'recovered warning 15',
      'recovered ok 115',
    ]);
    expect(await flags()).toMatchObject({ has_balance: true });
    const log = await meterline.post('/v1/alerts/search', { entity_id: wallet.id, order: 'asc' });
    expect(log.items.map((each) => each.alert_info.value_at_time)).toEqual([
      '50',
      '-5',
      '15',
      '115',
    ]);
  });

  test('levels are in credits, and a debit also lowers the ledger balance', async () => {
    const types = ['wallet.credit_balance.*', ...ONGOING];
    const { spend, message, messages, wallet } = await account(types, { conversion_rate: '0.1' });
    await spend(5);
    await message(1);
    await meterline.post(`/v1/wallets/${wallet.id}/debit`, {
      credits: 50,
      transaction_reason: 'MANUAL_BALANCE_DEBIT',
    });
    await message(3);
    expect(story(messages())).toEqual(['dropped info 50', 'dropped in_alarm 0', 'dropped info 50']);
    expect(messages()[2].event_type).toBe('wallet.credit_balance.dropped');
  });

  test('auto top-up fires strictly below its threshold, once, and again when the cooldown ends', async () => {
    const auto_topup = { enabled: true, threshold: 10, amount: 30, invoicing: false };
    const { spend, message, messages } = await account([UPDATED], { auto_topup });
    const balances = () => messages().map((each) => each.wallet.real_time_balance);
    await message(1);
    await spend(90);
    await message(2);
    await spend(25);
    await message(4);
    expect(balances()).toEqual(['100', '10', '-15', '15']);
    await spend(6);
    await message(5);
    meterline.clock.advance(MINUTE_MS);
    await message(6);
    expect(balances().slice(4)).toEqual(['9', '39']);
  });

  test('time alone, when credits expire, raises an alert', async () => {
    const { topUp, message, messages } = await account(ONGOING, { initial_credits_to_load: 10 });
    await message(1);
    await topUp(90, { expiry_date_utc: new Date(meterline.clock.now() + 10 * MINUTE_MS) });
    await message(2);
    meterline.clock.advance(10 * MINUTE_MS);
    await message(3);
    expect(story(messages())).toEqual([
      'dropped warning 10',
      'recovered ok 100',
      'dropped warning 10',
    ]);
  });

  test('a frozen wallet loses its flag, and is not called low', async () => {
    const { wallet, flags, messages, message, spend } = await account(ONGOING);
    await meterline.post(`/v1/wallets/${wallet.id}/freeze`);
    await expect.poll(flags, PATIENCE).toMatchObject({ has_balance: false });
    await meterline.post(`/v1/wallets/${wallet.id}/unfreeze`);
    await spend(60);
    await message(1);
    expect(story(messages())).toEqual(['dropped info 40']);
  });
});

describe('limits', () => {
  const TYPES = ['feature.usage.*', 'entitlement.exhausted', 'entitlement.recovered'];
  const summary = (messages: Json[]) =>
    messages.map((each) => [each.event_type, each.severity, each.current_usage, each.limit]);

  test('thresholds, exhaustion, and recovery at the reset', async () => {
    const { call, message, messages, flags } = await account(TYPES);
    await call(74);
    await stored();
    await call(1);
    expect(await message(1)).toMatchObject({
      type: 'feature.usage.threshold',
      feature_id: calls.id,
      threshold_percentage: 75,
    });
    await call(25);
    const resetAt = (await message(3)).next_usage_reset_at;
    expect(await flags()).toMatchObject({ [`feature:${calls.lookup_key}`]: false });
    meterline.clock.set(resetAt);
    await message(5);
    expect(summary(messages())).toEqual([
      ['feature.usage.threshold', 'info', 75, 100],
      ['feature.usage.threshold', 'critical', 100, 100],
      ['entitlement.exhausted', undefined, 100, 100],
      ['feature.usage.recovered', undefined, 0, 100],
      ['entitlement.recovered', undefined, 0, 100],
    ]);
    expect(await flags()).toMatchObject({ [`feature:${calls.lookup_key}`]: true });
  });

  test('a cancellation clears the flag but is no recovery, which the next subscription is', async () => {
    const { call, message, messages, flags, customer, subscription, state } = await account(TYPES);
    await call(100);
    await message(2);
    meterline.clock.advance(1000);
    await meterline.post(`/v1/subscriptions/${subscription.id}/cancel`, {
      cancellation_type: 'immediate',
    });
    const watchedFeatures = async () => (await state()).alerts.filter((each) => each.feature_id);
    await expect.poll(watchedFeatures, PATIENCE).toEqual([]);
    expect(await flags()).toMatchObject({ [`feature:${calls.lookup_key}`]: false });
    expect(
      (await meterline.post('/v1/alerts/search', { customer_id: customer.id })).items,
    ).toHaveLength(2);
    await make.subscribe(customer, plan);
    await message(4);
    expect(messages()[3].event_type).toBe('entitlement.recovered');
  });

  test("a soft limit alerts but keeps its flag, and raising the plan's limit recovers", async () => {
    const terms = { feature_id: calls.id, usage_limit: 10, is_soft_limit: true };
    const soft = await make.planWith({ entitlements: [terms] });
    const { call, message, flags } = await account(TYPES.slice(1), {}, soft);
    await call(11);
    expect(await message(1)).toMatchObject({ is_soft_limit: true, current_usage_decimal: '11' });
    expect(await flags()).toMatchObject({ [`feature:${calls.lookup_key}`]: true });
    await meterline.put(`/v1/entitlements/${soft.entitlements[0].id}`, { usage_limit: 50 });
    expect(await message(2)).toMatchObject({ event_type: 'entitlement.recovered', limit: 50 });
  });
});

describe('scheduling', () => {
  test('usage that crosses nothing is evaluated at once, then when the minute ends', async () => {
    // Another customer's alert shows that the catalog changes of earlier tests have been swept.
    const other = await account(ONGOING);
    await other.spend(60);
    await other.message(1);
    const { spend, message, messages } = await account([UPDATED]);
    await message(1);
    await spend(1);
    await message(2);
    for (let round = 0; round < 4; round++) await spend(1).then(() => stored());
    await other.spend(30);
    await other.message(2);
    meterline.clock.advance(MINUTE_MS);
    await message(3);
    expect(messages().map((each) => each.wallet.real_time_balance)).toEqual(['100', '99', '95']);
  });

  test('while ClickHouse fails nothing changes, and afterwards nothing is missed', async () => {
    const auto_topup = { enabled: true, threshold: 10, amount: 200, invoicing: false };
    const { spend, wallet, message, messages, state } = await account(ONGOING, { auto_topup });
    await spend(60);
    await message(1);
    const failures = () => metric('meterline_alert_evaluation_failures_total');
    const failuresBefore = await failures();
    const outage = vi.spyOn(meterline.platform.clickhouse, 'query');
    onTestFinished(() => outage.mockRestore());
    outage.mockRejectedValue(unavailable('ClickHouse'));
    const { alerts, flags } = await state();
    // Read as zero, the usage would bring a recovery.
    await meterline.put(`/v1/wallets/${wallet.id}`, { auto_topup: { threshold: 45 } });
    await expect.poll(failures, PATIENCE).toBeGreaterThan(failuresBefore + 1);
    expect(await state()).toMatchObject({ alerts, flags });
    expect((await meterline.get(`/v1/wallets/${wallet.id}`)).credit_balance).toBe('100');
    outage.mockRestore();
    await message(2);
    expect(story(messages())).toEqual(['dropped info 40', 'recovered ok 240']);
  });

  test('a customer who cannot be evaluated holds up no one else', async () => {
    const [broken, sound] = [await account(ONGOING), await account(ONGOING)];
    const wallets = moduleWith('walletBalances');
    const { walletBalances } = wallets;
    const fault = vi
      .spyOn(wallets, 'walletBalances')
      .mockImplementation((environmentId, customers) => {
        if (customers.some(({ id }) => id === broken.customer.id))
          throw new Error('A planted fault');
        return walletBalances(environmentId, customers);
      });
    onTestFinished(() => fault.mockRestore());
    const events = [broken, sound].map(({ customer }) => ({
      event_name: units.event_name,
      external_customer_id: customer.external_id,
      properties: { value: 60 },
    }));
    await meterline.post('/v1/events/bulk', { events });
    await sound.message(1);
    expect(broken.messages()).toEqual([]);
    fault.mockRestore();
    meterline.clock.advance(DAY_MS);
    expect(story([await broken.message(1)])).toEqual(['dropped info 40']);
  });

  test('with three workers, each change of state is told once', async () => {
    for (let extra = 0; extra < 2; extra++) await startWorker();
    const accounts = await Promise.all(Array.from({ length: 5 }, () => account(ONGOING)));
    await Promise.all(
      accounts.map(async ({ spend, topUp, message }) => {
        for (let round = 0; round < 3; round++) {
          await spend(100);
          await message(2 * round + 1);
          await topUp(100);
          await message(2 * round + 2);
        }
      }),
    );
    for (const { messages } of accounts) {
      expect(story(messages())).toEqual(
        Array(3).fill(['dropped in_alarm 0', 'recovered ok 100']).flat(),
      );
    }
  });

  test('a restart repeats nothing, and finds what was stored while no one evaluated', async () => {
    const [told, untold] = [await account(ONGOING), await account(ONGOING)];
    await told.spend(60);
    await told.message(1);
    const services = meterline.modules.flatMap((module) => module.services ?? []);
    await services.find((service) => service.name === 'alert-evaluator').stop();
    await untold.spend(70);
    await stored();
    await meterline.restart();
    expect(story([await untold.message(1)])).toEqual(['dropped info 30']);
    await told.spend(30);
    await told.message(2);
    expect(story(told.messages())).toEqual(['dropped info 40', 'dropped warning 10']);
  });
});

function moduleWith(member: string): Json {
  return meterline.modules.find((module) => member in module);
}

/** One more worker's evaluation, on the same stores. */
async function startWorker() {
  const { services } = createAlerts({
    platform: { ...meterline.platform, metrics: new Registry(), roles: new Set(['worker']) },
    outbox: moduleWith('outbox').outbox,
    catalog: moduleWith('customersByExternalId'),
    pipeline: { onBatch() {} },
    wallets: moduleWith('walletBalances'),
    credits: moduleWith('autoTopUp'),
    entitlements: meterline.modules.find((each) => 'byCustomer' in each && !('lock' in each)),
  });
  for (const service of services) {
    await service.start();
    onTestFinished(() => service.stop());
  }
}
