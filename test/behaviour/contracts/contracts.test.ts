import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { linesOf, newBillingYear, TWO_TIERS } from '../../support/billing.js';
import { type Json, type Meterline, startMeterline } from '../../support/meterline.js';
import { refusalOf, refusedFields } from '../../support/refusals.js';
import { receiveWebhooks } from '../../support/webhook-receiver.js';

let meterline: Meterline;
beforeAll(async () => {
  const variables = { METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true' };
  meterline = await startMeterline({ now: '2024-06-01', repeatJobs: false, variables });
});
afterAll(async () => {
  expect(await meterline.audit().finally(() => meterline.stop())).toEqual([]);
});
afterEach(() => meterline.platform.database.query('DELETE FROM contract_tasks'));

const SEATS = { display_name: 'Seats', unit_price: 10, quantity: 10, invoice_cadence: 'ADVANCE' };

/** A customer on 1 January. A contract runs for that year, with ten seats at 10 a month. */
async function setUp() {
  const billing = await newBillingYear(meterline);
  const { api, at, year } = billing;
  const owner = await billing.customer();
  const terms = (fields = {}) => ({
    customer_id: owner.id,
    currency: 'usd',
    start_date: at('01-01'),
    end_date: `${year + 1}-01-01`,
    line_items: [SEATS],
    ...fields,
  });
  const path = ({ id }: Json, rest = '') => `/v1/contracts/${id}${rest}`;
  return {
    ...billing,
    owner,
    terms,
    path,
    next: (date: string) => `${year + 1}-${date}T00:00:00.000Z`,
    draft: (fields = {}) => api.post('/v1/contracts', terms(fields)),
    active: (fields = {}) => api.post('/v1/contracts', terms({ status: 'active', ...fields })),
    read: (contract: Json) => api.get(path(contract)),
    schedules: async (contract: Json, query = '') =>
      (await api.get(path(contract, `/billing-schedules${query}`))).items,
    totals: async () => (await billing.invoices(owner)).map(({ total }) => total),
  };
}

const amounts = (schedules: Json[]) => schedules.map(({ amount }) => amount);

test.each([
  ['+1Month', '2019-01-31', ['2019-02-28', '2019-03-31', '2019-04-30']],
  ['+1m', '2020-01-31', ['2020-02-29', '2020-03-31', '2020-04-30']],
  ['ME-12d', '2023-07-12', ['2023-07-19', '2023-08-19']],
  ['ME-12d', '2023-07-28', ['2023-08-19']],
  ['TB', '2023-01-01', ['2023-03-25', '2023-06-24', '2023-09-29', '2023-12-25']],
  ['hb+2d', '2023-01-02', ['2023-01-03', '2023-07-03']],
  ['WB+1d', '2024-05-01', ['2024-05-07']],
])('the soft date %s from %s', async (definition, start_date, dates) => {
  const request = { definition, start_date, count: dates.length };
  for (const timezone of ['UTC', 'America/Los_Angeles']) {
    const answer = await meterline.post('/v1/soft-dates/preview', { ...request, timezone });
    expect(answer.dates).toEqual(dates);
  }
});

test('a soft date follows the week start, and a bad one is named', async () => {
  const request = { definition: 'WB', start_date: '2024-05-01', count: 1, week_start: 'sunday' };
  expect((await meterline.post('/v1/soft-dates/preview', request)).dates).toEqual(['2024-05-05']);
  const bad = meterline.request('POST', '/v1/soft-dates/preview', { definition: '-3d' });
  expect(await refusedFields(bad)).toEqual(['definition']);
});

describe('schedules and values', () => {
  test('a line charged by the month and billed by the half year, from 15 January', async () => {
    const { draft, api, path, at, goTo, schedules, totals } = await setUp();
    const discounts = [{ type: 'flat', value: 100 }];
    const terms = { charge_term: 'MB', billing_term: 'HB', unit_price: 100, quantity: 20 };
    const line_items = [{ ...SEATS, ...terms, discounts }];
    const contract = await draft({ start_date: at('01-15'), line_items });
    expect(contract).toMatchObject({
      status: 'draft',
      total_contract_value: '21941.94',
      monthly_recurring_revenue: '1900',
      annual_recurring_revenue: '22800',
    });
    expect(await schedules(contract)).toEqual([]);
    goTo('01-15');
    await api.post(path(contract, '/activate'));
    expect(await schedules(contract)).toMatchObject([
      { amount: '10541.94', billing_date: at('01-15'), period_end: at('07-01'), status: 'billed' },
      { amount: '11400', billing_date: at('07-01'), status: 'scheduled' },
    ]);
    expect(await totals()).toEqual(['10541.94']);
  });

  test('a longer charge term is split with cumulative rounding', async () => {
    const { active, schedules } = await setUp();
    const line = (
      unit_price: number,
      quantity: number,
      charge_term: string,
      billing_term: string,
    ) => active({ line_items: [{ ...SEATS, unit_price, quantity, charge_term, billing_term }] });
    expect(amounts(await schedules(await line(3000, 2, 'YB', 'QB')))).toEqual(
      Array(4).fill('1500'),
    );
    expect(amounts(await schedules(await line(100, 1, 'QB', 'MB')))).toEqual(
      Array(4).fill(['33.33', '33.34', '33.33']).flat(),
    );
  });

  test('total billed adds invoices and takes off credit notes, line by line', async () => {
    const { active, api, at, goTo, run, read, invoices, owner } = await setUp();
    const line = (display_name: string, unit_price: number, more = {}) => ({
      ...SEATS,
      quantity: 1,
      display_name,
      unit_price,
      ...more,
    });
    const line_items = [line('A', 100), line('B', 200), line('C', 300, { end_date: at('02-01') })];
    const contract = await active({ line_items });
    const billed = async () => (await read(contract)).line_items.map((each) => each.total_billed);
    expect(await billed()).toEqual(['100', '200', '300']);
    goTo('02-01');
    await run();
    expect(await billed()).toEqual(['200', '400', '300']);
    const second = (await invoices(owner))[1];
    await api.post('/v1/creditnotes', {
      invoice_id: second.id,
      reason: 'SERVICE_ISSUE',
      line_items: [{ invoice_line_item_id: second.line_items[1].id, amount: 50 }],
      process_credit_note: true,
    });
    expect(await billed()).toEqual(['200', '350', '300']);
    expect((await read(contract)).line_items.map((each) => each.billed_to)).toEqual(
      ['03-01', '03-01', '02-01'].map(at),
    );
  });

  test('one-off, external and variable lines', async () => {
    const { active, at, meter, schedules } = await setUp();
    const external = { amount_billed_externally: 300, billed_externally_to: at('04-01') };
    const contract = await active({
      line_items: [
        { ...SEATS, ...external },
        {
          display_name: 'Set-up',
          billing_type: 'one_off',
          unit_price: 500,
          bill_in_arrears: false,
        },
        { meter_id: (await meter()).id, unit_price: 2, quantity: 50 },
      ],
    });
    // 12 × 100, 500 once, and an estimate of 12 × 50 × 2.
    expect(contract).toMatchObject({
      total_contract_value: '2900',
      monthly_recurring_revenue: '200',
      total_billed: '800',
    });
    const [seats, , usage] = await Promise.all(
      contract.line_items.map(({ id }) => schedules(contract, `?line_item_id=${id}`)),
    );
    expect([seats.length, seats[0].billing_date]).toEqual([9, at('04-01')]);
    expect([usage.length, usage[0].billing_date, usage[0].amount]).toEqual([
      12,
      at('02-01'),
      undefined,
    ]);
  });

  test('a contract without an end has a year of schedules and no total value', async () => {
    const { active, schedules } = await setUp();
    const contract = await active({ end_date: null });
    expect(contract.total_contract_value).toBeUndefined();
    expect(contract.value_calculation_warning).toMatch(/without an end/);
    expect(await schedules(contract)).toHaveLength(13);
  });

  test('a plan has values, and gives a contract its term and its length', async () => {
    const { api, planWith, owner, at, year } = await setUp();
    const { id } = await planWith({
      name: 'Support',
      billing_term: 'QB',
      number_of_billing_terms: 6,
      prices: [{ amount: 100 }, { amount: 250, billing_period: 'ONETIME' }],
    });
    expect(await api.get(`/v1/plans/${id}`)).toMatchObject({
      billing_term_value: '300',
      one_off_value: '250',
      annual_value: '1450',
      total_value: '2050',
    });
    expect(await api.post(`/v1/plans/${id}/contracts`, { customer_id: owner.id })).toMatchObject({
      name: 'Support',
      billing_term: 'QB',
      start_date: at('01-01'),
      end_date: `${year + 1}-07-01T00:00:00.000Z`,
      total_contract_value: '2050',
    });
  });
});

test('every rule names its field', async () => {
  const { api, terms, at, meter, year } = await setUp();
  const usage = { meter_id: (await meter()).id, quantity: undefined, invoice_cadence: undefined };
  const line = (fields: object) => ({ line_items: [{ ...SEATS, ...fields }] });
  const [march, may, later] = [at('03-01'), at('05-01'), `${year + 2}-01-01`];
  const gap = (first: object, second = first) => [
    { ...first, end_date: march },
    { ...second, start_date: may },
  ];
  const discount = { type: 'percentage', value: 10, order: 1 };
  const cases: [object, string, number?][] = [
    [{ end_date: at('01-01') }, 'end_date'],
    [{ line_items: [] }, 'line_items'],
    [{ customer_id: 'nobody' }, 'customer_id', 404],
    [{ business_entity_id: 'none' }, 'business_entity_id'],
    [{ billing_term: 'MB', anchor_date: at('01-10') }, 'billing_anchor'],
    [line({ end_date: later }), 'line_items[0].end_date'],
    [line({ price_versions: gap({ amount: 1 }) }), 'line_items[0].price_versions[1].start_date'],
    [line({ billing_term: 'TB', charge_term: 'MB' }), 'line_items[0].charge_term'],
    [line({ billing_term: 'QB', charge_term: 'ME' }), 'line_items[0].charge_term'],
    [line({ quantity: 0 }), 'line_items[0].quantity'],
    [
      line({ discounts: [{ ...discount, end_date: later }] }),
      'line_items[0].discounts[0].end_date',
    ],
    [line({ discounts: [discount, discount] }), 'line_items[0].discounts[1].order'],
    [
      line({ ...usage, commitment_amount: 5, commitment_end_date: later }),
      'line_items[0].commitment_end_date',
    ],
    [line({ quantities: gap({ quantity: 1 }) }), 'line_items[0].quantities[1].start_date'],
    [line({ activations: gap({ is_enabled: true }) }), 'line_items[0].activations[1].start_date'],
    [line({ price_id: 'none' }), 'line_items[0].price_id', 404],
  ];
  for (const [fields, path, status] of cases) {
    const answer = api.request('POST', '/v1/contracts', terms(fields));
    expect(await refusedFields(answer, status)).toEqual([path]);
  }
  expect((await api.get('/v1/contracts')).items).toEqual([]);
});

describe('the life cycle', () => {
  test('a draft is edited in one save, and a stale edit is refused', async () => {
    const { api, draft, path, at, next } = await setUp();
    const contract = await draft({ line_items: [SEATS, { ...SEATS, display_name: 'Spare' }] });
    const edit = {
      version: contract.version,
      start_date: at('04-01'),
      end_date: next('04-01'),
      billing_term: 'QUARTERLY',
      line_items: [{ id: contract.line_items[0].id, quantity: 20 }],
    };
    const answers = await Promise.all([1, 2].map(() => api.request('PUT', path(contract), edit)));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 409]);
    const { invoices, contract: edited } = await api.post(path(contract, '/preview'));
    expect(edited).toMatchObject({
      total_contract_value: '2400',
      line_items: [{ quantity: '20' }],
    });
    expect(invoices.map(linesOf)).toEqual([['Seats: 20 = 600'], ['Seats: 20 = 600']]);
    await api.delete(path(contract));
    expect((await api.request('GET', path(contract))).status).toBe(404);
  });

  test('an active contract keeps its past, and an expired one cannot be edited', async () => {
    const { api, active, path, at, goTo, read } = await setUp();
    const contract = await active({ end_date: `${at('02-28').slice(0, 5)}03-31T23:59:59Z` });
    expect(contract.end_date).toBe(at('04-01'));
    const patch = (body: object) => api.request('PATCH', path(contract), body);
    const terms = { start_date: at('01-02'), billing_term: 'QB' };
    expect(await refusedFields(patch(terms))).toEqual(['start_date', 'billing_term']);
    expect(await refusedFields(patch({ status: 'draft' }))).toEqual(['status']);
    expect(await refusalOf(api.request('DELETE', path(contract)))).toMatch(/only a draft/);
    expect((await patch({ name: 'Renamed' })).body.name).toBe('Renamed');
    goTo('04-01');
    expect(await read(contract)).toMatchObject({
      status: 'expired',
      annual_recurring_revenue: '0',
    });
    expect(await refusalOf(patch({ name: 'Again' }))).toMatch(/has ended/);
  });

  test('a change request changes nothing until it is applied, and then holds the old terms', async () => {
    const { api, active, path, goTo, run, read, totals } = await setUp();
    const contract = await active();
    const changes = { line_items: [{ id: contract.line_items[0].id, unit_price: 13 }] };
    goTo('03-01');
    await run();
    const request = await api.post(path(contract, '/change-requests'), changes);
    expect(request).toMatchObject({ status: 'draft', contract: { total_contract_value: '1500' } });
    expect((await read(contract)).total_contract_value).toBe('1200');
    const own = `/v1/change-requests/${request.id}`;
    await api.patch(path(contract), { name: 'Edited meanwhile' });
    expect((await api.request('POST', `${own}/apply`)).status).toBe(409);
    await api.put(own, changes);

    goTo('04-16');
    await run();
    // 3 months at 100, April half at each price, and 8 months at 130.
    expect((await api.post(`${own}/apply`)).total_contract_value).toBe('1455');
    expect(await totals()).toEqual(['100', '100', '100', '100', '15']);
    expect(await api.get(own)).toMatchObject({
      status: 'superseded',
      contract: { status: 'superseded', total_contract_value: '1200' },
    });
    expect(await refusalOf(api.request('POST', `${own}/apply`))).toMatch(/has been applied/);
    const { items } = await api.get(path(contract, '/history?order=asc'));
    expect(items.map(({ action }) => action)).toEqual([
      'created',
      'edited',
      'change_request_applied',
    ]);
    expect((await api.get(path(contract, '/history/1'))).line_items[0].price.amount).toBe('10');
  });

  test('an early end drafts a credit note for the time that was billed and lost', async () => {
    const { api, active, path, at, goTo, next, run, read } = await setUp();
    const contract = await active({
      line_items: [{ ...SEATS, charge_term: 'MB', billing_term: 'YB' }],
    });
    goTo('05-10');
    const ending = { end_date: at('04-16'), reason: 'Terminated', notes: 'Moved away' };
    expect(await api.post(path(contract, '/end'), ending)).toMatchObject({
      status: 'expired',
      original_end_date: next('01-01'),
      end_reason: 'Terminated',
      total_contract_value: '350',
      draft_credit_notes: [{ state: 'draft', total: '850' }],
    });
    await run();
    expect((await read(contract)).total_billed).toBe('350');
  });

  test('a pause extends the end or overlaps it, and can be edited', async () => {
    const { api, active, path, at, goTo, next, read } = await setUp();
    const contract = await active();
    const dates = { start_date: at('07-01'), end_date: at('08-01') };
    expect(await api.patch(`/v1/contract_v2/${contract.id}/pause`, dates)).toMatchObject({
      status: 'active',
      end_date: next('02-01'),
      total_contract_value: '1200',
    });
    const overlap = { unpause_extension_policy: 'overlap' };
    expect(await api.patch(path(contract, '/pause'), overlap)).toMatchObject({
      end_date: next('01-01'),
      total_contract_value: '1100',
    });
    goTo('07-10');
    expect(await read(contract)).toMatchObject({
      status: 'paused',
      current_phase: { phase_type: 'pause', end_date: at('08-01') },
    });
    expect((await api.post(path(contract, '/resume'))).status).toBe('active');
  });

  test('invoices go to the payer', async () => {
    const { active, customer, invoices, totals } = await setUp();
    const payer = await customer();
    const contract = await active({ invoice_payer_customer_id: payer.id });
    expect(contract.invoice_payer_customer.id).toBe(payer.id);
    expect([(await invoices(payer)).length, await totals()]).toEqual([1, []]);
  });

  test('the list is filtered by status, name, tag, currency and dates', async () => {
    const { api, active, draft, at } = await setUp();
    await draft({ name: '100% Gold', tags: ['emea'] });
    await active({ name: 'Silver', currency: 'eur', end_date: at('06-01') });
    const names = async (query: string) =>
      (await api.get(`/v1/contracts?${query}`)).items.map(({ name }) => name);
    for (const query of [
      'status=draft',
      'name=0%25+g',
      'tag=emea',
      `end_date_gte=${at('07-01')}`,
    ]) {
      expect(await names(query)).toEqual(['100% Gold']);
    }
    for (const query of [
      'status=active,paused',
      'currency=EUR',
      `renewal_reminder_lte=${at('05-02')}`,
    ]) {
      expect(await names(query)).toEqual(['Silver']);
    }
  });
});

describe('renewals', () => {
  test('a renewal has the original length, the last terms, and never overlaps', async () => {
    const { api, active, path, at, goTo, read } = await setUp();
    const quantities = [{ quantity: 10 }, { quantity: 15, start_date: at('03-01') }];
    const contract = await active({
      end_date: at('07-01'),
      line_items: [
        { ...SEATS, quantity: undefined, quantities },
        { billing_type: 'one_off', unit_price: 500 },
      ],
    });
    goTo('04-01');
    await api.post(path(contract, '/end'), { end_date: at('05-01') });
    const renewal = await api.post(path(contract, '/renew'));
    expect(renewal).toMatchObject({
      status: 'draft',
      major_version: 2,
      previous_contract_id: contract.id,
      start_date: at('05-01'),
      end_date: at('11-01'),
      total_contract_value: '900',
    });
    expect((await read(contract)).next_contract_id).toBe(renewal.id);
    expect(await refusalOf(api.request('POST', path(contract, '/renew')))).toMatch(
      /already renews/,
    );
    await api.patch(path(renewal), { start_date: at('04-15') });
    const activation = api.request('POST', path(renewal, '/activate'));
    expect(await refusalOf(activation)).toMatch(/would start before/);
    await api.patch(path(renewal), { start_date: at('05-01') });
    await api.post(path(renewal, '/activate'));
    const withdrawal = api.request('PUT', `/v1/subscriptions/${contract.id}`, { cancel_at: null });
    expect(await refusalOf(withdrawal)).toMatch(/would start before/);
  });

  test('the reminder is sent once, and renewals catch up with their entitlements and grants', async () => {
    const { api, active, at, goTo, owner, feature, run, totals } = await setUp();
    const receiver = await receiveWebhooks(api, ['subscription.renewal.*']);
    const contract = await active({
      end_date: at('03-01'),
      renewal_policy: 'renew_with_existing',
      renewal_reminder_date: at('02-01'),
      credit_grants: [{ name: 'Monthly', credits: 5, cadence: 'RECURRING', period: 'MONTHLY' }],
    });
    const sso = await feature();
    const own = { entity_type: 'SUBSCRIPTION', entity_id: contract.id, is_enabled: true };
    await api.post('/v1/entitlements', { ...own, feature_id: sso.id });
    const work = () => Promise.all([1, 2].map(() => meterline.runJob('contract-renewals')));
    goTo('02-01');
    await work();
    expect(await receiver.received(1)).toMatchObject([{ subscription: { id: contract.id } }]);
    await meterline.runJob('apply-credit-grants');

    goTo('05-15');
    await work();
    const { items } = await api.get('/v1/contracts?sort=start_date&order=asc');
    expect(items.map(({ end_date }) => end_date)).toEqual(['03-01', '05-01', '07-01'].map(at));
    await run();
    expect(await totals()).toEqual(Array(5).fill('100'));
    const query = `external_customer_id=${owner.external_id}&feature=${sso.lookup_key}&max_age=0`;
    expect((await api.get(`/v1/check?${query}`)).allowed).toBe(true);
    expect((await api.get(`/v1/customers/${owner.id}/wallets`))[0].credit_balance).toBe('25');
  });

  test("the default contract takes the plan's prices of the day", async () => {
    const { api, active, planWith, path, at } = await setUp();
    const plan = await planWith({ prices: [{ amount: 100 }] });
    const contract = await active({
      plan_id: plan.id,
      end_date: at('02-01'),
      line_items: [],
      override_line_items: [{ price_id: plan.prices[0].id, amount: 60 }],
      renewal_policy: 'renew_with_default_contract',
    });
    expect(contract.total_contract_value).toBe('60');
    expect((await api.post(path(contract, '/renew'))).total_contract_value).toBe('100');
  });
});

test('an unsaved contract previews with its usage and taxes, and leaves nothing behind', async () => {
  const { api, terms, tax, meter, send, owner, at, active, goTo, run, totals } = await setUp();
  await tax('vat', '20');
  const units = await meter();
  await send(owner, units, [{ value: 120, timestamp: at('01-01') }]);
  await api.post('/v1/events/usage/meter?max_age=0', { meter_id: units.id });
  const fields = {
    line_items: [SEATS, { meter_id: units.id, ...TWO_TIERS }],
    tax_rate_overrides: [{ tax_rate_code: 'vat' }],
  };
  const { invoices } = await api.post('/v1/contracts/preview', terms(fields));
  expect(invoices.map(({ total }) => total)).toEqual(['120', '252']);
  for (const path of ['/v1/contracts', '/v1/prices', '/v1/taxes/associations', '/v1/invoices']) {
    expect((await api.get(path)).items).toEqual([]);
  }
  await active(fields);
  goTo('02-02');
  await run();
  expect(await totals()).toEqual(['120', '252']);
});

describe('checkout', () => {
  async function shop() {
    const billing = await setUp();
    const prices = [10, 25].map((amount) => ({ amount, invoice_cadence: 'ADVANCE' }));
    const plan = await billing.planWith({ prices });
    const [seats, support] = plan.prices.map(({ id }) => id);
    const open = (fields: object) => billing.api.post('/v1/checkouts', fields);
    const act = ({ id }: Json, action: string, body?: object) =>
      billing.api.request('POST', `/v1/checkouts/${id}/${action}`, body);
    return { ...billing, plan, seats, support, open, act };
  }

  test('a customer buys a plan once, at the estimate, and later amends it', async () => {
    const { api, plan, owner, seats, support, open, act, totals, goTo, run, pay } = await shop();
    const product_overrides = [
      { product_id: seats, quantity: 5 },
      { product_id: support, is_enabled: false },
    ];
    const session = await open({ plan_id: plan.id, customer_id: owner.id, product_overrides });
    expect(session).toMatchObject({
      checkout_status: 'open',
      payment_status: 'not_started',
      estimates: { amount_due: '50', next_invoice: { total: '50' } },
    });
    expect((await api.get('/v1/contracts')).items).toEqual([]);
    const [{ body: done }, again] = await Promise.all([1, 2].map(() => act(session, 'confirm')));
    expect(done).toMatchObject({ checkout_status: 'completed', payment_status: 'pending' });
    expect(again.body.contract_id).toBe(done.contract_id);
    await pay({ id: done.invoice_ids[0] }, '50');
    expect((await api.get(`/v1/checkouts/${session.id}`)).payment_status).toBe('paid');

    goTo('04-16');
    await run();
    const amend = (quantity: number) =>
      open({ contract_id: done.contract_id, product_overrides: [{ price_id: seats, quantity }] });
    const [more, stale] = [await amend(8), await amend(9)];
    expect(more.estimates).toMatchObject({ amount_due: '15', next_invoice: { total: '80' } });
    await act(more, 'confirm');
    expect((await act(stale, 'confirm')).status).toBe(409);
    expect(await totals()).toEqual(['50', '50', '50', '50', '15']);
  });

  test('a guest becomes a customer at confirmation', async () => {
    const { api, open, act } = await shop();
    const guest = { guest_checkout: true, contract: { currency: 'USD', line_items: [SEATS] } };
    const refused = api.request('POST', '/v1/checkouts', guest);
    expect(await refusedFields(refused)).toEqual(['business_entity_id']);
    const { id } = await api.post('/v1/business-entities', { name: 'Seller' });
    const session = await open({ ...guest, business_entity_id: id });
    expect(session.estimates.amount_due).toBe('100');
    expect(await refusedFields(act(session, 'confirm'))).toEqual(['customer_data']);
    const customer_data = { customer_name: 'Visitor', external_id: 'visitor' };
    const { body } = await act(session, 'confirm', { customer_data });
    expect(await api.get(`/v1/contracts/${body.contract_id}`)).toMatchObject({
      status: 'active',
      customer: { id: body.customer_id, name: 'Visitor', external_id: 'visitor' },
      total_billed: '100',
    });
  });

  test('an expired or cancelled session cannot be confirmed', async () => {
    const { api, plan, owner, open, act, goTo } = await shop();
    const receiver = await receiveWebhooks(api, ['checkout.session.expired']);
    const order = { plan_id: plan.id, customer_id: owner.id };
    const [lapsing, cancelled] = [await open(order), await open(order)];
    expect((await act(cancelled, 'cancel')).body.checkout_status).toBe('cancelled');
    goTo('01-02');
    expect(await refusalOf(act(lapsing, 'confirm'))).toMatch(/has expired/);
    expect(await refusalOf(act(cancelled, 'confirm'))).toMatch(/is cancelled/);
    expect((await api.get('/v1/checkouts?checkout_status=closed')).items).toHaveLength(1);
    await meterline.runJob('checkout-expiry');
    expect(await receiver.received(1)).toMatchObject([{ checkout_session: { id: lapsing.id } }]);
  });
});
