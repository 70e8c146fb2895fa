import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { linesOf, newBillingYear, TWO_TIERS } from '../../support/billing.js';
import { type Json, type Meterline, startMeterline } from '../../support/meterline.js';
import { PATIENCE } from '../../support/webhook-receiver.js';

let meterline: Meterline;
beforeAll(async () => {
  meterline = await startMeterline({ now: '2024-06-01', repeatJobs: false });
});
afterAll(async () => {
  const differences = await meterline.audit().finally(() => meterline.stop());
  expect(differences).toEqual([]);
});
afterEach(() =>
  meterline.platform.database.query('UPDATE billing_accounts SET next_run_at = NULL'),
);

const FEE = { amount: '30', invoice_cadence: 'ADVANCE', display_name: 'Base' };

/** A subscriber from 1 January to tiered usage, and to whatever else is given. */
async function setUp({
  prices = [] as object[],
  usage = TWO_TIERS as object,
  fields = {},
  settings = {},
} = {}) {
  const billing = await newBillingYear(meterline);
  const { api, at } = billing;
  const meter = await billing.meter();
  const plan = await billing.planWith({
    prices: [...prices, { meter_id: meter.id, display_name: 'Units', ...usage }] as Json,
  });
  const owner = await billing.customer();
  await api.put(`/v1/customers/${owner.id}/invoice-settings`, settings);
  const subscription = await billing.subscribe(owner, plan, fields);
  return {
    ...billing,
    owner,
    plan,
    subscription,
    use: (value: number, time: string, event_id?: string) =>
      billing.send(owner, meter, [{ value, timestamp: at(time), event_id }]),
    unuse: (...ids: string[]) => billing.voidEvents(owner, meter, ids),
    all: () => billing.invoices(owner),
    last: async () => (await billing.invoices(owner)).at(-1),
    notes: () => billing.creditNotes(owner),
    preview: (more = {}) =>
      api.post('/v1/invoices/preview', { subscription_id: subscription.id, ...more }),
    /** Goes to the time, and finalizes all that is due. */
    close(time: string) {
      billing.goTo(time);
      return billing.run();
    },
  };
}

describe('closing periods', () => {
  test('a period is drafted after the grace time, follows its usage, and is final after review', async () => {
    const { use, unuse, all, last, goTo, at, preview } = await setUp({
      prices: [FEE],
      fields: { payment_terms: '30 NET' },
    });
    const tick = (time: string) => {
      goTo(time);
      return meterline.runJob('billing-run');
    };
    expect(await all()).toMatchObject([
      {
        billing_reason: 'SUBSCRIPTION_CREATE',
        invoice_status: 'FINALIZED',
        total: '30',
        due_date: at('01-31'),
      },
    ]);
    goTo('01-20');
    await use(1000, '01-15', 'slip');
    const previewed = await preview();
    await tick('02-01T00:59');
    await use(7, '02-01');
    expect(await all()).toHaveLength(1);

    await tick('02-01T01:00');
    const draft = await last();
    expect(linesOf(draft)).toEqual(['Base: 1 = 30', 'Units: 1000 = 550']);
    expect(linesOf(previewed)).toEqual(linesOf(draft));
    expect(draft).toMatchObject({
      invoice_status: 'DRAFT',
      billing_reason: 'SUBSCRIPTION_CYCLE',
      period_start: at('01-01'),
      period_end: at('02-01'),
      auto_finalize_at: at('02-01T03:00'),
    });

    await unuse('slip');
    await use(10, '01-15');
    await expect
      .poll(() => tick('02-01T02:00').then(last), PATIENCE)
      .toMatchObject({ id: draft.id, state: 'draft', total: '40' });
    await tick('02-01T03:00');
    expect(await all()).toMatchObject([{}, { id: draft.id, state: 'approved', total: '40' }]);
  });

  test('finalizing takes in the events acknowledged just before it', async () => {
    const { api, use, last, goTo, run } = await setUp();
    goTo('02-01T01:00');
    await run({});
    await use(5, '01-31T23:59');
    expect(await api.post(`/v1/invoices/${(await last()).id}/finalize`)).toMatchObject({
      total: '5',
      state: 'approved',
    });
  });

  test('after downtime each period gets its own invoice, and an empty one no number', async () => {
    const { use, all, goTo, run, year } = await setUp();
    goTo('05-10');
    for (const [value, time] of [
      [1, '01-05'],
      [3, '03-31T23:59'],
      [4, '04-01'],
      [5, '05-01'],
    ] as const)
      await use(value, time);
    expect(await run()).toMatchObject({ subscriptions: 1, finalized: 3, failures: [] });
    expect(
      (await all()).map((each) => [each.invoice_status, each.total, each.invoice_number]),
    ).toEqual([
      ['FINALIZED', '1', `INV-${year}05-00001`],
      ['SKIPPED', '0', undefined],
      ['FINALIZED', '3', `INV-${year}05-00002`],
      ['FINALIZED', '4', `INV-${year}05-00003`],
    ]);
    expect(await run()).toMatchObject({ subscriptions: 0, documents: [] });
  });

  test('a subscription that is more than a pass behind catches up in one run', async () => {
    const { planWith, subscriber, invoices, goTo, run } = await newBillingYear(meterline);
    const daily = { billing_period: 'DAILY' };
    const { customer } = await subscriber(
      await planWith({ prices: [{ ...FEE, ...daily }] }),
      daily,
    );
    goTo('01-31');
    meterline.clock.advance(40 * 24 * 3600_000);
    await run();
    expect(new Set((await invoices(customer)).map((each) => each.period_start)).size).toBe(71);
    expect(await invoices(customer)).toHaveLength(71);
  });

  test("the first tier's flat amount is billed without any events", async () => {
    const tiers = [{ up_to: null, unit_amount: '1', flat_amount: '50' }];
    const { last, close } = await setUp({ usage: { tier_mode: 'SLAB', tiers } });
    await close('02-02');
    expect(linesOf(await last())).toEqual(['Units: 0 = 50']);
  });

  test('a commitment adds a true-up or an overage line, and late usage shrinks the true-up', async () => {
    const fields = { commitment_amount: '80', overage_factor: '2', enable_true_up: true };
    const { use, all, close, goTo } = await setUp({ fields });
    await use(50, '01-01');
    await close('02-02');
    await use(90, '02-02');
    await close('03-02');
    expect((await all()).map(linesOf)).toEqual([
      ['Units: 50 = 50', 'Minimum commitment true-up: 1 = 30'],
      ['Units: 90 = 90', 'Overage above the commitment: 1 = 10'],
    ]);
    await use(10, '01-20');
    goTo('03-03');
    await close('03-03');
    expect(await all()).toHaveLength(2);
  });

  test('a period closed before its grace time still gets the events that arrive within it', async () => {
    const { use, all, goTo, run } = await setUp();
    await use(5, '01-01');
    goTo('02-01');
    await run({ finalize: true, skip_grace: true });
    await use(2, '01-31T23:59');
    goTo('02-01T01:00');
    await meterline.runJob('billing-run');
    expect((await all()).map(({ total }) => total)).toEqual(['5', '2']);
  });

  test('a deleted draft is drafted again, and a discarded one is forgiven', async () => {
    const { api, owner, wallet, use, all, last, goTo, run } = await setUp();
    const { balances } = await wallet(owner, '100');
    await use(40, '01-01');
    goTo('02-02');
    await run({});
    await api.delete(`/v1/invoices/${(await last()).id}`);
    await run({});
    expect(await balances()).toEqual(['100', '60']);
    await api.post(`/v1/invoices/${(await last()).id}/discard`);
    await run();
    expect(await all()).toMatchObject([{ state: 'discarded', total: '40' }]);
    expect(await balances()).toEqual(['100', '100']);
  });

  test("a payer gets one invoice for two customers' subscriptions, each still following its usage", async () => {
    const { api, plan, customer, subscriber, invoices, send, goTo, run, at } = await setUp();
    const payer = await customer();
    const paidFor = { invoicing_customer_id: payer.id };
    const [one] = [await subscriber(plan, paidFor), await subscriber(plan, paidFor)];
    goTo('02-02');
    await run({});
    const joined = await api.post('/v1/invoices/consolidate', {
      invoice_ids: (await invoices(payer)).map(({ id }) => id),
    });
    const meter = await api.get(`/v1/meters/${plan.prices[0].meter_id}`);
    await send(one.customer, meter, [{ value: 8, timestamp: at('01-09') }]);
    await run();
    expect(await invoices(payer)).toMatchObject([
      { state: 'superseded' },
      { state: 'superseded' },
      { state: 'draft', total: '8' },
    ]);
    expect((await api.post(`/v1/invoices/${joined.id}/finalize`)).state).toBe('approved');
  });

  test('paying the first invoice activates an incomplete subscription', async () => {
    const { api, subscription, last, pay } = await setUp({
      prices: [FEE],
      fields: { payment_behavior: 'default_incomplete' },
    });
    expect(subscription.subscription_status).toBe('incomplete');
    await pay(await last(), '30');
    expect((await api.get(`/v1/subscriptions/${subscription.id}`)).subscription_status).toBe(
      'active',
    );
  });

  test('a usage line traces to its tiers and to the events that it counted', async () => {
    const { api, use, all, close, goTo } = await setUp();
    goTo('01-20');
    await use(90, '01-03', 'first');
    await use(30, '01-04', 'second');
    await close('02-02');
    goTo('02-03');
    await use(2, '01-05', 'late');
    await close('02-03');
    const trace = ({ id, line_items: [line] }: Json) =>
      api.get(`/v1/invoices/${id}/line-items/${line.id}/events`);
    const [original, correction] = await Promise.all((await all()).map(trace));
    expect(original.line_item.calculation.prices[0].tiers).toMatchObject([
      { quantity: '100', amount: '100' },
      { quantity: '20', amount: '10' },
    ]);
    expect(original).toMatchObject({
      billed_event_count: 2,
      items: [
        { event_id: 'first', quantity: '90' },
        { event_id: 'second', quantity: '30' },
      ],
    });
    expect(correction.items.map(({ event_id }: Json) => event_id)).toEqual([
      'first',
      'second',
      'late',
    ]);
  });
});

describe('prepaid credits', () => {
  test('they pay usage but no fee or tax, equal the debit, and the real-time balance holds', async () => {
    const { owner, wallet, tax, use, last, pay, goTo, run, preview } = await setUp({
      prices: [FEE],
    });
    await tax('vat', '10', owner);
    const { balances } = await wallet(owner, '70');
    await use(90, '01-01');
    const expected = {
      subtotal: '120',
      total_prepaid_credits_applied: '70',
      total_tax: '12',
      total: '62',
    };
    expect(await preview()).toMatchObject(expected);
    goTo('02-02');
    await run({});
    expect(await balances()).toEqual(['70', '-20']);
    await run();
    expect(await last()).toMatchObject(expected);
    expect(await balances()).toEqual(['0', '-20']);
    await pay(await last(), '62');
    expect(await balances()).toEqual(['0', '0']);
  });

  test('credits that expired after the usage still pay for it', async () => {
    const { owner, wallet, use, all, close, goTo, at } = await setUp();
    const { balances } = await wallet(owner, '100', { expiry_date_utc: at('02-01') });
    goTo('01-20');
    await use(60, '01-20');
    await close('02-02');
    await use(5, '02-02');
    await close('03-02');
    expect(await all()).toMatchObject([
      { total_prepaid_credits_applied: '60', total: '0', state: 'paid' },
      { total_prepaid_credits_applied: '0', total: '5' },
    ]);
    expect((await balances())[0]).toBe('0');
  });

  test('a void gives them back, and bills the period again only if asked to', async () => {
    const { api, owner, wallet, use, all, last, close } = await setUp();
    const { balances } = await wallet(owner, '100');
    await use(40, '01-01');
    await close('02-02');
    await api.post(`/v1/invoices/${(await last()).id}/void`, { rebill: true });
    expect(await balances()).toEqual(['100', '60']);
    await close('02-03');
    expect(await last()).toMatchObject({
      billing_reason: 'SUBSCRIPTION_CYCLE',
      total_prepaid_credits_applied: '40',
    });
    await api.post(`/v1/invoices/${(await last()).id}/void`);
    await close('02-04');
    expect((await all()).map(({ state }) => state)).toEqual(['void', 'void']);
    expect(await balances()).toEqual(['100', '100']);
  });
});

describe('corrections', () => {
  /** January is finalized at 100 units, and February has 6. */
  async function afterJanuary(settings = {}) {
    const billing = await setUp({ settings });
    await billing.tax('vat', '10', billing.owner);
    await billing.use(80, '01-01', 'eighty');
    await billing.use(20, '01-01', 'twenty');
    await billing.close('02-02');
    await billing.use(6, '02-02');
    return { ...billing, january: await billing.last() };
  }

  test('10 more units give one back-dated invoice of price(110) - price(100)', async () => {
    const { api, january, use, all, close, at } = await afterJanuary();
    await api.delete(`/v1/taxes/rates/${january.taxes[0].tax_rate_id}`);
    await use(10, '01-31');
    await close('02-05');
    await close('02-06');
    const [unchanged, correction, ...others] = await all();
    expect([unchanged, others]).toEqual([january, []]);
    expect(linesOf(correction)).toEqual(['Units: 10 = 5']);
    expect(correction).toMatchObject({
      corrects_invoice_id: january.id,
      period_start: at('01-01'),
      issue_date: at('02-01'),
      due_date: at('02-05'),
      total: '5.5',
    });
  });

  test('or they wait for the next invoice, which the preview shows', async () => {
    const { use, all, last, close, preview } = await afterJanuary({
      undercharge_policy: 'next_invoice',
    });
    await use(10, '01-31');
    await close('02-05');
    expect(await all()).toHaveLength(1);
    const lines = ['Units: 6 = 6', 'Units: 10 = 5'];
    expect(linesOf(await preview())).toEqual(lines);
    await close('03-02');
    expect(linesOf(await last())).toEqual(lines);
  });

  test('voided usage is carried forward across as many invoices as it takes', async () => {
    const { use, unuse, all, close } = await afterJanuary();
    await unuse('twenty');
    await close('03-02');
    await use(50, '03-02');
    await close('04-02');
    const [, february, march] = await all();
    expect(linesOf(february)).toEqual([
      'Units: 6 = 6',
      'Units: -20 = -20',
      'Credit carried forward: 1 = 15.4',
    ]);
    expect(linesOf(march)).toEqual(['Units: 50 = 50', 'Credit brought forward: 1 = -15.4']);
    expect([february.total, march.total]).toEqual(['0', '39.6']);
  });

  test('credit that outlives the subscription becomes a credit note', async () => {
    const { api, subscription, unuse, notes, close } = await afterJanuary();
    await unuse('eighty');
    await api.post(`/v1/subscriptions/${subscription.id}/cancel`, {
      cancellation_type: 'end_of_period',
    });
    await close('03-02');
    await close('03-03');
    expect(await notes()).toMatchObject([{ state: 'approved', refund_amount: '81.4' }]);
  });

  test('or voided usage is a credit note against its invoice', async () => {
    const { january, unuse, notes, invoice, close } = await afterJanuary({
      overcharge_policy: 'credit_note',
    });
    await unuse('twenty');
    await close('02-05');
    expect(await notes()).toMatchObject([
      { invoice_id: january.id, total_amount: '22', credit_note_type: 'ADJUSTMENT' },
    ]);
    expect(await invoice(january)).toMatchObject({ total: '110', amount_remaining: '88' });
  });

  test('what a credit note forgave is neither billed again nor given back twice', async () => {
    const { api, january, unuse, all, notes, close } = await afterJanuary({
      overcharge_policy: 'credit_note',
    });
    const line_items = [{ invoice_line_item_id: january.line_items[0].id, amount: '50' }];
    await api.post('/v1/creditnotes', {
      invoice_id: january.id,
      reason: 'SERVICE_ISSUE',
      line_items,
      process_credit_note: true,
    });
    await unuse('eighty');
    await close('02-05');
    expect((await notes()).map(({ total_amount }) => total_amount)).toEqual(['55', '55']);
    expect(await all()).toMatchObject([{ state: 'void' }]);
  });

  test('the wallet follows a correction in both directions', async () => {
    const { owner, wallet, use, unuse, close } = await setUp({
      settings: { overcharge_policy: 'credit_note' },
    });
    const { balances } = await wallet(owner, '1000');
    await use(1000, '01-01', 'slip');
    await close('02-02');
    expect(await balances()).toEqual(['450', '450']);
    await unuse('slip');
    await use(10, '01-01');
    await close('02-04');
    expect(await balances()).toEqual(['990', '990']);
    await use(5, '01-02');
    await close('02-05');
    expect(await balances()).toEqual(['985', '985']);
  });

  test('the audit names usage that changed without a correction', async () => {
    const { api, subscription, use, close } = await afterJanuary();
    await close('02-03');
    await use(10, '01-31');
    expect(await meterline.audit()).toEqual([]);
    await close('02-05');
    const [, correction] = (await api.get('/v1/invoices?order=asc')).items;
    const hide = (id: string) =>
      meterline.platform.database.query(
        'UPDATE billing_lines SET subscription_id = $2 WHERE document_id = $1',
        [correction.id, id],
      );
    // Long enough for the search for late usage to have stopped reporting these events.
    await close('02-10');
    await close('02-11');
    await hide('lost');
    expect(await meterline.audit()).toEqual([
      expect.stringContaining(`${subscription.id} differs by 5 usd`),
    ]);
    await hide(subscription.id);
  });
});

describe('changes to a subscription', () => {
  const prorated = {
    prices: [{ ...FEE, amount: '31' }],
    fields: { proration_behavior: 'create_prorations' },
  };

  test('more seats are invoiced at once, less what was paid for the same days', async () => {
    const { api, subscription, last, goTo } = await setUp(prorated);
    goTo('01-22');
    const line = subscription.line_items.find(({ price_type }: Json) => price_type === 'FIXED');
    await api.put(`/v1/subscriptions/lineitems/${line.id}`, { quantity: 3 });
    expect(await last()).toMatchObject({
      billing_reason: 'SUBSCRIPTION_UPDATE',
      state: 'approved',
      total: '20',
      line_items: [{ amount: '30' }, { amount: '-10' }],
    });
  });

  test('an early ending drafts a credit note at once, and bills the last usage after the grace time', async () => {
    const { api, subscription, use, all, notes, pay, last, goTo, close, at } =
      await setUp(prorated);
    await pay(await last(), '31');
    await use(9, '01-01');
    goTo('01-22');
    await api.post(`/v1/subscriptions/${subscription.id}/cancel`, {
      cancellation_type: 'immediate',
    });
    expect(await notes()).toMatchObject([
      {
        state: 'draft',
        reason: 'SUBSCRIPTION_CANCELLATION',
        total_amount: '10',
        period_start: at('01-22'),
        period_end: at('02-01'),
      },
    ]);
    await close('01-22T00:30');
    expect(await all()).toHaveLength(1);
    await close('04-01');
    expect((await all()).map(linesOf)).toEqual([['Base: 1 = 31'], ['Units: 9 = 9']]);
    expect(await notes()).toMatchObject([{ state: 'approved', refund_amount: '10' }]);
  });
});
