import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { fixtures, uniqueName } from '../support/fixtures.js';
import { startMeterline } from '../support/meterline.js';
import { receiveWebhooks } from '../support/webhook-receiver.js';

let meterline: Awaited<ReturnType<typeof startMeterline>>;
let make: ReturnType<typeof fixtures>;
let basic: { id: string; prices: { id: string }[] };
let pro: typeof basic;

const day = (date: string) => new Date(date).toISOString();
const setClock = (date: string) => meterline.clock.set(Date.parse(date));
const read = ({ id }: { id: string }) => meterline.get(`/v1/subscriptions/${id}`);
const act = ({ id }: { id: string }, action: string, body = {}) =>
  meterline.post(`/v1/subscriptions/${id}/${action}`, body);
const start = async (fields = {}, plan = basic) =>
  (await make.subscriber(plan, fields)).subscription;

beforeAll(async () => {
  const variables = { METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true' };
  meterline = await startMeterline({ now: Date.parse('2024-03-01'), variables });
  make = fixtures(meterline);
  basic = await make.planWith({ prices: [{ amount: '10' }] });
  pro = await make.planWith({
    prices: [{ amount: '20' }, { amount: '200', billing_period: 'ANNUAL' }],
  });
});
beforeEach(() => setClock('2024-03-01'));
afterAll(() => meterline.stop());

describe('creating', () => {
  test('takes every field in the spelling of the guide', async () => {
    const parentCustomer = await make.customer();
    const customer = await make.customer({ parent_customer_id: parentCustomer.id });
    const parent = await make.subscribe(parentCustomer, basic);
    const extra = await make.price(await make.plan(), { amount: '3' });
    const made = await meterline.request('POST', '/v1/subscriptions', {
      external_customer_id: customer.external_id,
      plan_id: basic.id,
      currency: 'USD',
      billing_cadence: 'IN_ARREARS',
      billing_period: 'MONTH',
      billing_period_count: 3,
      billing_cycle: 'ANNIVERSARY',
      start_date: '2024-03-01T05:00:00Z',
      end_date: '2025-03-15T04:00:00Z',
      trial_start: '2024-03-01T05:00:00Z',
      trial_end: '2024-03-15T04:00:00Z',
      lookup_key: 'everything',
      metadata: { source: 'website' },
      collection_method: 'SEND_INVOICE',
      payment_behavior: 'ALLOW_INCOMPLETE',
      subscription_status: 'ACTIVE',
      commitment_amount: '1000.00',
      commitment_duration: 'YEAR',
      overage_factor: '1.5',
      enable_true_up: true,
      proration_behavior: 'CREATE_PRORATIONS',
      customer_timezone: 'America/New_York',
      parent_subscription_id: parent.id,
      payment_terms: '30_NET',
      invoice_billing: 'INVOICE_TO_PARENT',
      override_line_items: [{ price_id: basic.prices[0].id, quantity: '4', amount: '8' }],
      line_items: [{ price_id: extra.id, quantity: '2', display_name: 'Support' }],
      phases: [{ start_date: '2024-03-01T05:00:00Z', end_date: '2024-06-15T04:00:00Z' }],
    });
    expect(made.status).toBe(201);
    expect(made.body).toMatchObject({
      customer: { id: customer.id },
      plan: { id: basic.id },
      subscription_status: 'trialing',
      currency: 'usd',
      billing_period: 'MONTHLY',
      billing_period_count: 3,
      billing_anchor: day('2024-03-15T04:00Z'),
      current_period_end: day('2024-03-15T04:00Z'),
      timezone: 'America/New_York',
      commitment_amount: '1000',
      commitment_duration: 'ANNUAL',
      overage_factor: '1.5',
      enable_true_up: true,
      collection_method: 'send_invoice',
      payment_terms: '30 NET',
      parent_subscription_id: parent.id,
      invoicing_customer_id: parentCustomer.id,
      metadata: { source: 'website' },
      phases: [{ end_date: day('2024-06-15T04:00Z') }],
      line_items: [
        {
          quantity: '4',
          price: { amount: '8' },
          charge_term: 'MONTHLY',
          invoice_cadence: 'ARREAR',
        },
        { quantity: '2', price_id: extra.id, display_name: 'Support' },
      ],
    });
    expect(await read(made.body)).toEqual(made.body);
    setClock('2024-12-20');
    expect(await read(made.body)).toMatchObject({
      subscription_status: 'active',
      current_period_start: day('2024-12-15T05:00Z'),
      current_period_end: day('2025-03-15T04:00Z'),
    });
  });

  test('ends a 30-day trial from 1 March at 23:30 in Los Angeles on 31 March', async () => {
    const trial = { trial_period_days: 30, timezone: 'America/Los_Angeles' };
    const made = await start({
      ...trial,
      start_date: '2017-03-01T23:30:00-08:00',
      subscription_status: 'draft',
    });
    expect(made.trial_end).toBe(day('2017-03-31T23:30:00-07:00'));
  });

  test("takes the plan's prices for its currency and period, and leaves no meter unpriced", async () => {
    const meter = await make.meter();
    const plan = await make.planWith({
      prices: [
        { amount: '10' },
        { amount: '100', billing_period: 'ANNUAL', trial_period_days: 7 },
        { amount: '90', billing_period: 'ANNUAL', currency: 'eur' },
        { amount: '5', billing_period: 'ONETIME' },
        { amount: '0.1', meter_id: meter.id },
      ],
    });
    const made = await start({ billing_period: 'ANNUAL' }, plan);
    expect(made.line_items.map((line) => line.price.amount)).toEqual(['100', '5', '0.1']);
    expect(made.trial_end).toBe(day('2024-03-08'));
  });

  test('gives a phase its own amount and then goes back to the plan', async () => {
    const override_line_items = [{ price_id: basic.prices[0].id, amount: '1' }];
    const made = await start({ phases: [{ end_date: '2024-05-01', override_line_items }] });
    expect(made.line_items[0].price.amount).toBe('1');
    setClock('2024-05-01');
    expect((await read(made)).line_items[0].price.amount).toBe('10');
  });

  test.each([
    [{ end_date: '2024-02-01' }, 'end_date'],
    [{ currency: 'eur' }, 'plan_id'],
    [{ billing_period: 'FORTNIGHTLY' }, 'billing_period'],
    [{ customer_timezone: 'Mars/Olympus' }, 'customer_timezone'],
    [{ trial_start: '2024-03-05', trial_end: '2024-03-04' }, 'trial_end'],
    [{ commitment_amount: '5', overage_factor: '0.5' }, 'overage_factor'],
    [{ commitment_amount: '5', commitment_duration: 'WEEKLY' }, 'commitment_duration'],
    [{ billing_cycle: 'calendar', billing_anchor: '2024-03-09' }, 'billing_anchor'],
    [{ invoice_billing: 'invoice_to_parent' }, 'invoice_billing'],
    [
      { override_line_items: [{ price_id: 'price_x', amount: '1' }] },
      'override_line_items[0].price_id',
    ],
    [
      { phases: [{ end_date: '2024-05-01' }, { start_date: '2024-04-01' }] },
      'phases[1].start_date',
    ],
    [{ coupons: ['coupon_1'] }, 'coupons'],
  ])('refuses %j, naming %s', async (fields, path) => {
    await expect(start(fields)).rejects.toThrow(`${path}:`);
  });

  test('gives a lookup key to one subscription at a time', async () => {
    const lookup_key = uniqueName('key');
    const first = await start({ lookup_key });
    await expect(start({ lookup_key })).rejects.toThrow('409');
    await act(first, 'cancel');
    expect((await start({ lookup_key })).lookup_key).toBe(lookup_key);
  });
});

describe('the life cycle', () => {
  test('activates a draft at a new start, which its trial, lines and anchor follow', async () => {
    const draft = await start({ subscription_status: 'DRAFT', trial_period_days: 10 });
    await expect(act(draft, 'cancel')).rejects.toThrow('is draft');
    expect(await act(draft, 'activate', { start_date: '2024-02-25' })).toMatchObject({
      subscription_status: 'trialing',
      trial_end: day('2024-03-06'),
      billing_anchor: day('2024-03-06'),
      line_items: [{ start_date: day('2024-02-25') }],
    });
    await expect(act(draft, 'activate')).rejects.toThrow('cannot be activated');
    await expect(meterline.delete(`/v1/subscriptions/${draft.id}`)).rejects.toThrow('only a draft');
  });

  test('deletes a draft', async () => {
    const draft = await start({ subscription_status: 'draft' });
    await meterline.delete(`/v1/subscriptions/${draft.id}`);
    await expect(read(draft)).rejects.toThrow('404');
  });

  test('holds a default_incomplete subscription until it is paid or activated', async () => {
    const made = await start({ payment_behavior: 'default_incomplete' });
    expect(made.subscription_status).toBe('incomplete');
    expect((await act(made, 'activate')).subscription_status).toBe('active');
  });

  test.each([
    ['create_prorations', '5.48'],
    ['none', '0'],
  ])('cancelling on 15 March with %s gives back %s', async (proration_behavior, credit) => {
    const made = await start();
    const child = await start({ parent_subscription_id: made.id });
    setClock('2024-03-15');
    const answer = await act(made, 'cancel', {
      cancellation_type: 'immediate',
      proration_behavior,
    });
    expect(answer).toMatchObject({ status: 'cancelled', total_credit_amount: credit });
    expect((await read(child)).subscription_status).toBe('cancelled');
    await expect(act(made, 'cancel')).rejects.toThrow('has ended');
  });

  test('cancels at the end of the period, unless that is withdrawn', async () => {
    const [kept, ended] = [await start({ end_date: '2025-01-01' }), await start()];
    for (const each of [kept, ended])
      await act(each, 'cancel', { cancellation_type: 'end_of_period' });
    await meterline.put(`/v1/subscriptions/${kept.id}`, { cancel_at_period_end: false });
    setClock('2024-04-01');
    expect(await read(kept)).toMatchObject({
      subscription_status: 'active',
      end_date: day('2025-01-01'),
    });
    expect(await read(ended)).toMatchObject({
      subscription_status: 'cancelled',
      end_date: day('2024-04-01'),
    });
  });

  test('an open pause outlasts the end, and resuming moves the end but not the periods', async () => {
    const made = await start({ end_date: '2024-04-01' });
    setClock('2024-03-21');
    await act(made, 'pause', { pause_mode: 'immediate', dry_run: true });
    expect((await read(made)).pauses).toEqual([]);
    await act(made, 'pause', { pause_mode: 'immediate' });
    await expect(act(made, 'pause', { pause_mode: 'immediate' })).rejects.toThrow('overlaps');
    setClock('2024-05-10');
    expect((await read(made)).subscription_status).toBe('paused');
    await act(made, 'resume', { resume_mode: 'immediate' });
    expect(await read(made)).toMatchObject({
      subscription_status: 'active',
      current_period_start: day('2024-05-01'),
      end_date: day('2024-05-21'),
    });
    await expect(act(made, 'resume')).rejects.toThrow('is not paused');
  });

  test('sends webhooks in order, also for what began and ended between two runs', async () => {
    const client = await meterline.newEnvironment();
    const own = fixtures(client);
    const receiver = await receiveWebhooks(client, ['subscription.*']);
    const { subscription } = await own.subscriber(await own.plan(), { end_date: '2024-04-01' });
    const pause = { pause_mode: 'scheduled', pause_start: '2024-03-10', pause_days: 2 };
    await client.post(`/v1/subscriptions/${subscription.id}/pause`, pause);
    setClock('2024-04-03');
    await meterline.runJob('subscription-transitions');
    await meterline.runJob('subscription-transitions');
    const messages = await receiver.received(6);
    expect(messages.map((body) => body.event_type.slice('subscription.'.length))).toEqual([
      'created',
      'activated',
      'updated',
      'paused',
      'resumed',
      'cancelled',
    ]);
  });
});

describe('changing the plan', () => {
  test('credits 5.48 and charges 10.97 on 15 March, as its preview says', async () => {
    const made = await start({ lookup_key: uniqueName('key'), line_items: [{ unit_price: '0' }] });
    setClock('2024-03-15');
    const request = { target_plan_id: pro.id, proration_behavior: 'create_prorations' };
    const preview = await act(made, 'change/preview', request);
    expect((await read(made)).version).toBe(1);
    const done = await act(made, 'change/execute', request);
    expect(done.change_type).toBe('upgrade');
    expect(done.proration_applied).toEqual(preview.proration_details);
    expect(done.proration_applied).toMatchObject({
      credit_amount: '5.48',
      charge_amount: '10.97',
      net_amount: '5.49',
    });
    expect(done.old_subscription.status).toBe('cancelled');
    expect(await read(done.new_subscription)).toMatchObject({
      lookup_key: made.lookup_key,
      previous_subscription_id: made.id,
      current_period_end: day('2024-04-01'),
      line_items: [{ price: { amount: '20' } }, { price: { amount: '0' } }],
    });
  });

  test('starts a whole period when the billing period changes', async () => {
    const made = await start();
    setClock('2024-03-15');
    const done = await act(made, 'change/execute', {
      target_plan_id: pro.id,
      billing_period: 'ANNUAL',
    });
    expect(done.proration_applied).toMatchObject({ credit_amount: '5.48', charge_amount: '200' });
    expect(done.new_subscription.current_period_end).toBe(day('2025-03-15'));
  });

  test('can wait for the end of the period, and be withdrawn until then', async () => {
    const made = await start({ lookup_key: uniqueName('key') }, pro);
    const request = { target_plan_id: basic.id, change_at: 'period_end' };
    const done = await act(made, 'change/execute', request);
    expect(done).toMatchObject({ change_type: 'downgrade', scheduled_at: day('2024-04-01') });
    await expect(act(made, 'change/execute', request)).rejects.toThrow('withdraw that first');
    await meterline.post(`/v1/subscriptions/schedules/${done.schedule_id}/cancel`);
    expect((await read(made)).end_date).toBeUndefined();
    expect((await read(done.new_subscription)).subscription_status).toBe('cancelled');
  });

  test('lets one of two simultaneous changes through', async () => {
    const made = await start();
    const path = `/v1/subscriptions/${made.id}/change/execute`;
    const answers = await Promise.all(
      [1, 2].map(() => meterline.request('POST', path, { target_plan_id: pro.id })),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 400]);
  });
});

describe('the catalog', () => {
  test('moves lines to a new version of their price, but not overridden ones', async () => {
    const plan = await make.planWith({ prices: [{ amount: '10' }] });
    const [{ id }] = plan.prices;
    const follower = await start({}, plan);
    const own = await start({ override_line_items: [{ price_id: id, amount: '7' }] }, plan);
    await meterline.put(`/v1/prices/${id}`, { amount: '12', effective_from: '2024-04-01' });
    expect((await read(follower)).line_items[0].price.amount).toBe('10');
    setClock('2024-04-01');
    expect((await read(follower)).line_items[0].price.amount).toBe('12');
    expect((await read(own)).line_items[0].price.amount).toBe('7');
    await make.price(plan, { amount: '2' });
    const sync = () => meterline.post(`/v1/plans/${plan.id}/sync/subscriptions`);
    expect([(await sync()).subscriptions_updated, (await sync()).subscriptions_updated]).toEqual([
      2, 0,
    ]);
    expect((await read(own)).line_items.map((line) => line.price.amount)).toEqual(['7', '2']);
  });

  test('keeps a subscribed customer and plan from being deleted', async () => {
    const made = await start();
    await expect(meterline.delete(`/v1/customers/${made.customer_id}`)).rejects.toThrow(made.id);
    await expect(meterline.delete(`/v1/plans/${basic.id}`)).rejects.toThrow('has the subscription');
  });
});

test('searches by the status that each subscription has now', async () => {
  const customer = await make.customer();
  const wanted = {
    draft: { subscription_status: 'draft' },
    incomplete: { subscription_status: 'incomplete' },
    trialing: { trial_period_days: 30 },
    active: { trial_period_days: 2 },
    cancelled: { end_date: '2024-03-05' },
    paused: {},
  };
  const ids = {};
  for (const [status, fields] of Object.entries(wanted)) {
    ids[status] = (await make.subscribe(customer, basic, fields)).id;
  }
  await act({ id: ids.paused }, 'pause', { pause_start: '2024-03-04' });
  setClock('2024-03-10');
  for (const status of Object.keys(wanted)) {
    const request = { external_customer_id: customer.external_id, subscription_status: [status] };
    const { items } = await meterline.post('/v1/subscriptions/search', request);
    expect(items).toMatchObject([{ id: ids[status], subscription_status: status }]);
  }
  const page = await meterline.get(
    `/v1/customers/external/${customer.external_id}/subscriptions?limit=4`,
  );
  expect([page.items.length, page.pagination.total]).toEqual([4, 6]);
  const lines = {
    customer_ids: [customer.id],
    price_ids: [basic.prices[0].id],
    active_filter: true,
  };
  expect((await meterline.post('/v1/subscriptions/lineitems/search', lines)).items).toHaveLength(5);
  const stranger = await meterline.newEnvironment();
  expect((await stranger.request('GET', `/v1/subscriptions/${ids.active}`)).status).toBe(404);
});
