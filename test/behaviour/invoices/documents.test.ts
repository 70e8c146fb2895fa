import { Flexprice } from '@flexprice/sdk';
import { extractText } from 'unpdf';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { linesOf, newBillingYear } from '../../support/billing.js';
import { type Json, type Meterline, startMeterline } from '../../support/meterline.js';
import { receiveWebhooks } from '../../support/webhook-receiver.js';

let meterline: Meterline;
beforeAll(async () => {
  const variables = { METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true' };
  meterline = await startMeterline({ now: '2024-06-01', repeatJobs: false, variables });
});
afterAll(() => meterline.stop());

async function setUp(customerFields = {}) {
  const billing = await newBillingYear(meterline);
  const { api } = billing;
  const owner = await billing.customer(customerFields);
  const request = (fields = {}) => ({
    customer_id: owner.id,
    currency: 'usd',
    line_items: [{ display_name: 'Work', amount: '100' }],
    ...fields,
  });
  const draft = (fields = {}) => api.post('/v1/invoices', request(fields));
  const issue = (fields = {}) => draft({ invoice_status: 'FINALIZED', ...fields });
  const refusal = async (method: string, path: string, body?: object) => {
    const answer = await api.request(method, path, body);
    return `${answer.status} ${answer.body.message}`;
  };
  const credit = (invoice: Json, amount: string, fields = {}) => ({
    invoice_id: invoice.id,
    reason: 'SERVICE_ISSUE',
    line_items: [{ invoice_line_item_id: invoice.line_items[0].id, amount }],
    process_credit_note: true,
    ...fields,
  });
  const pdf = async (path: string) => {
    const { bytes, headers } = await api.request('GET', `${path}/pdf`);
    expect(headers.get('content-type')).toBe('application/pdf');
    return (await extractText(new Uint8Array(bytes))).text;
  };
  return { ...billing, owner, request, draft, issue, refusal, credit, pdf };
}

describe('totals', () => {
  test('line discounts, then the invoice discount, then three taxes on each net line', async () => {
    const { owner, tax, draft } = await setUp();
    await tax('state', '6.25', owner);
    await tax('county', '1', owner);
    await tax('city', '0.5', owner);
    const invoice = await draft({
      discount: '10',
      line_items: [
        { unit_price: '33.333333333', quantity: 3, discount_percentage: 10 },
        { amount: '20', line_item_discount: '25' },
        { amount: '45', tax_rates: [] },
      ],
    });
    // 90 and 45 are left for the 10 to be shared over. 83.33 bears 5.208125, 0.8333 and 0.41665.
    expect(invoice.line_items).toMatchObject([
      {
        amount: '100',
        net_amount: '83.33',
        tax_rate_total: '7.75',
        tax_amount: '6.46',
        total: '89.79',
      },
      { line_item_discount: '20', total: '0' },
      { net_amount: '41.67', taxes: [], total: '41.67' },
    ]);
    expect(invoice.taxes.map((each: Json) => each.tax_amount)).toEqual(['5.21', '0.83', '0.42']);
    expect(invoice).toMatchObject({ subtotal: '165', total_discount: '40', total: '131.46' });
  });

  test('amounts round to the currency, and a payment must fit it', async () => {
    const { tax, issue, pay } = await setUp();
    await tax('jct', '10');
    const invoice = await issue({
      currency: 'JPY',
      tax_rates: ['jct'],
      line_items: [{ amount: '1004.5' }],
    });
    expect(invoice).toMatchObject({ subtotal: '1005', total_tax: '101', total: '1106' });
    await expect(pay(invoice, '0.5')).rejects.toThrow('at most 0 decimal places');
  });

  test("a customer's rates replace the environment's, and a fourth is refused", async () => {
    const { api, owner, tax, draft, at, goTo } = await setUp();
    const associate = (code: string, fields = {}) =>
      api.post('/v1/taxes/associations', { tax_rate_code: code, entity_id: owner.id, ...fields });
    for (const code of ['a', 'b', 'c', 'd']) await tax(code, '1');
    await tax('vat', '20');
    await associate('vat', { entity_type: 'tenant' });
    expect((await draft()).total_tax).toBe('20');
    await associate('a', { end_date: at('02-01') });
    await associate('b');
    await associate('c');
    expect((await draft()).total_tax).toBe('3');
    await expect(associate('b')).rejects.toThrow('already applies');
    await expect(associate('d')).rejects.toThrow('at most 3 rates');
    await expect(draft({ tax_rates: ['a', 'b', 'c', 'd'] })).rejects.toThrow('at most 3 rates');
    await associate('d', { start_date: at('03-01') });
    goTo('02-15');
    expect((await draft()).total_tax).toBe('2');
  });

  test.each([
    [{ line_items: [] }, 'line_items: must hold at least one line'],
    [{ line_items: [{ quantity: 1 }] }, 'line_items[0].amount: is required'],
    [{ line_items: [{ amount: '-1' }] }, 'line_items[0].amount: must not be negative'],
    [{ subtotal: '99' }, 'subtotal: must be the sum of the lines, 100'],
    [{ tax_rates: ['none'] }, 'tax_rates[0]: "none" is no active tax rate'],
    [{ issue_date: '2030-02-02', due_date: '2030-02-01' }, 'due_date: must not be before'],
    [{ coupons: ['SUMMER'] }, 'coupons: is not supported'],
    [{ business_entity_id: 'none' }, 'business_entity_id: is no business entity'],
  ])('%j is refused', async (fields, message) => {
    const { refusal, request } = await setUp();
    expect(await refusal('POST', '/v1/invoices', request(fields))).toContain(`400 ${message}`);
  });
});

describe('the life cycle', () => {
  test("the due date follows the invoice's terms, the customer's, the entity's, or is today", async () => {
    const { api, owner, issue, at } = await setUp();
    expect((await issue()).due_date).toBe(at('01-01'));
    await api.post('/v1/business-entities', { name: 'Seller', payment_terms: '15 NET' });
    expect((await issue()).due_date).toBe(at('01-16'));
    await api.put(`/v1/customers/${owner.id}/invoice-settings`, { payment_terms: '30_NET' });
    expect((await issue()).due_date).toBe(at('01-31'));
    expect((await issue({ payment_terms: 7 })).due_date).toBe(at('01-08'));
    await api.put(`/v1/customers/${owner.id}/invoice-settings`, { payment_terms: null });
    expect((await issue()).due_date).toBe(at('01-16'));
  });

  test('numbers come at finalization, once each and without gaps', async () => {
    const { api, draft, issue, year, goTo } = await setUp();
    const drafts = await Promise.all(Array.from({ length: 8 }, () => draft()));
    expect(drafts[0].invoice_number).toBeUndefined();
    await api.delete(`/v1/invoices/${drafts.pop().id}`);
    // This one takes a number, and then rolls back on its payment.
    await expect(issue({ amount_paid: '101' })).rejects.toThrow('more than the 100 left');
    const answers = await Promise.all(
      [...drafts, ...drafts].map(({ id }) => api.request('POST', `/v1/invoices/${id}/finalize`)),
    );
    expect(answers.flatMap(({ body }) => body.invoice_number ?? []).sort()).toEqual(
      [1, 2, 3, 4, 5, 6, 7].map((number) => `INV-${year}01-0000${number}`),
    );
    goTo('02-01');
    expect((await issue()).invoice_number).toBe(`INV-${year}02-00001`);
  });

  test('a draft can be edited, and a finalized invoice only in its words and due date', async () => {
    const { api, owner, draft, refusal, at } = await setUp();
    const path = `/v1/invoices/${(await draft()).id}`;
    const lines = { line_items: [{ amount: '70' }] };
    expect(await api.put(path, { ...lines, version: 1 })).toMatchObject({
      total: '70',
      version: 2,
    });
    expect(await refusal('PUT', path, { ...lines, version: 1 })).toMatch(/^409/);
    await api.post(`${path}/finalize`);
    expect(await refusal('PUT', path, lines)).toMatch(/^400 .* is FINALIZED/);
    expect(await refusal('DELETE', path)).toMatch(/^400 .* cannot be deleted/);
    expect(await refusal('POST', `${path}/discard`)).toMatch(/^400 .* cannot be discarded/);
    await api.put(`/v1/customers/${owner.id}`, { name: 'Renamed' });
    const words = { due_date: at('03-01'), customer_reference: 'PO 7', footer_text: 'Thanks' };
    expect(await api.put(path, words)).toMatchObject({
      ...words,
      total: '70',
      bill_to: { name: 'Acme' },
    });
  });

  test('a discarded draft stays on record and takes no number', async () => {
    const { api, draft, refusal } = await setUp();
    const path = `/v1/invoices/${(await draft()).id}`;
    const discarded = await api.post(`${path}/discard`);
    expect(discarded).toMatchObject({
      state: 'discarded',
      invoice_status: 'VOIDED',
      amount_remaining: '0',
    });
    expect(discarded.invoice_number).toBeUndefined();
    expect(await refusal('DELETE', path)).toMatch(/^400/);
    expect(await refusal('POST', `${path}/finalize`)).toMatch(/^400/);
    expect((await api.put(path, { description: 'A slip' })).description).toBe('A slip');
  });

  test('consolidation moves the lines and supersedes the drafts', async () => {
    const { api, draft, invoice, refusal } = await setUp();
    const [one, two, euros] = [await draft(), await draft(), await draft({ currency: 'eur' })];
    const path = '/v1/invoices/consolidate';
    expect(await refusal('POST', path, { invoice_ids: [one.id, euros.id] })).toMatch(
      /^400 invoice_ids\[1]/,
    );
    const joined = await api.post(path, { invoice_ids: [one.id, two.id] });
    expect(joined).toMatchObject({
      total: '200',
      line_items: [{ original_invoice_id: one.id }, { original_invoice_id: two.id }],
    });
    expect(await invoice(one)).toMatchObject({
      state: 'superseded',
      superseded_by_invoice_id: joined.id,
      line_items: [],
    });
    expect(await refusal('DELETE', `/v1/invoices/${one.id}`)).toMatch(/^400/);
    await api.delete(`/v1/invoices/${joined.id}`);
    await api.delete(`/v1/invoices/${one.id}`);
    expect((await api.post(`/v1/invoices/${two.id}/discard`)).state).toBe('discarded');
  });

  test('another environment sees nothing', async () => {
    const { issue } = await setUp();
    const { id } = await issue();
    const stranger = await meterline.newEnvironment();
    for (const [method, action] of [
      ['GET', ''],
      ['GET', '/pdf'],
      ['POST', '/void'],
      ['DELETE', ''],
    ]) {
      expect((await stranger.request(method, `/v1/invoices/${id}${action}`)).status).toBe(404);
    }
    expect((await stranger.get('/v1/invoices')).items).toEqual([]);
  });
});

describe('payments', () => {
  test('partial payments add up to paid, and never to more', async () => {
    const { api, draft, issue, invoice, pay } = await setUp();
    await expect(pay(await draft(), '1')).rejects.toThrow('is DRAFT');
    const issued = await issue();
    await pay(issued, '30');
    expect(await invoice(issued)).toMatchObject({
      state: 'partially_paid',
      amount_remaining: '70',
    });
    await expect(pay(issued, '10', { currency: 'eur' })).rejects.toThrow("must be the invoice's");
    const race = await Promise.allSettled([pay(issued, '70'), pay(issued, '70')]);
    expect(race.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    expect(await invoice(issued)).toMatchObject({
      state: 'paid',
      payment_status: 'SUCCEEDED',
      amount_paid: '100',
    });
    expect((await api.get(`/v1/payments?destination_id=${issued.id}`)).items).toHaveLength(2);
  });

  test('a pending payment counts once it has succeeded', async () => {
    const { api, issue, invoice, pay } = await setUp();
    const issued = await issue();
    const first = await pay(issued, '100', { process_payment: false });
    await api.put(`/v1/payments/${first.id}`, {
      payment_status: 'FAILED',
      error_message: 'Declined',
    });
    expect(await invoice(issued)).toMatchObject({ payment_status: 'FAILED', amount_paid: '0' });
    const second = await pay(issued, '100', { process_payment: false });
    await api.post(`/v1/payments/${second.id}/process`);
    await api.post(`/v1/payments/${second.id}/process`);
    expect(await invoice(issued)).toMatchObject({ state: 'paid', amount_paid: '100' });
    await expect(api.delete(`/v1/payments/${second.id}`)).rejects.toThrow('issue a credit note');
  });

  test('bought credits arrive with the last cent, and an ordinary invoice adds none', async () => {
    const { api, owner, wallet, issue, pay } = await setUp();
    const { id, balances } = await wallet(owner, '5');
    await pay(await issue(), '100');
    const bought = { credits_to_add: '50', transaction_reason: 'PURCHASED_CREDIT_INVOICED' };
    const { invoice_id } = await api.post(`/v1/wallets/${id}/top-up`, bought);
    await pay({ id: invoice_id }, '49.99');
    expect(await balances()).toEqual(['5', '5']);
    const confirm = () =>
      api.put(`/v1/invoices/${invoice_id}/payment`, { payment_status: 'SUCCEEDED' });
    await Promise.all([confirm(), confirm()]);
    expect(await balances()).toEqual(['55', '55']);
    await expect(api.post(`/v1/invoices/${invoice_id}/void`)).rejects.toThrow('may be spent');
  });

  test('a postpaid wallet pays what it can, and gets it back from a void', async () => {
    const { api, owner, wallet, issue } = await setUp();
    const { balances } = await wallet(owner, '60', {}, { wallet_type: 'POST_PAID' });
    const issued = await issue();
    expect(issued).toMatchObject({ amount_paid: '60', state: 'partially_paid' });
    expect((await balances())[0]).toBe('0');
    await api.post(`/v1/invoices/${issued.id}/void`, { refund_to_wallet: true });
    expect((await balances())[0]).toBe('60');
    expect(await api.get(`/v1/customers/${owner.id}/wallets`)).toHaveLength(1);
  });

  test('an invoice is overdue once its due day has ended for the customer', async () => {
    const { api, owner, issue, pay, goTo, at } = await setUp({ timezone: 'America/New_York' });
    const issued = await issue({ due_date: at('01-10T17:00') });
    await pay(issued, '40');
    const overdue = async () => (await api.get('/v1/invoices?overdue=true')).items.length;
    goTo('01-11T04:59');
    expect(await overdue()).toBe(0);
    goTo('01-11T05:00');
    expect(await overdue()).toBe(1);
    expect((await api.get(`/v1/customers/${owner.id}/invoices/summary`)).summaries).toMatchObject([
      {
        total_revenue_amount: '100',
        total_overdue_amount: '60',
        unpaid_fixed_charges: '60',
        overdue_invoice_count: 1,
      },
    ]);
  });
});

describe('credit notes', () => {
  test('a part lowers what is left to pay, and then is a refund', async () => {
    const { api, owner, issue, invoice, pay, credit, year } = await setUp();
    const issued = await issue();
    await pay(issued, '80');
    const note = await api.post(
      '/v1/creditnotes',
      credit(issued, '50', { refund_to_wallet: true }),
    );
    expect(note).toMatchObject({
      credit_note_number: `CN-${year}01-00001`,
      total_amount: '50',
      adjustment_amount: '20',
      refund_amount: '30',
    });
    expect(await invoice(issued)).toMatchObject({
      total: '100',
      state: 'paid',
      payment_status: 'PARTIALLY_REFUNDED',
    });
    expect(await api.get(`/v1/customers/${owner.id}/wallets`)).toMatchObject([{ balance: '30' }]);
    await expect(api.post(`/v1/creditnotes/${note.id}/void`)).rejects.toThrow('is FINALIZED');
  });

  test('parts give back exactly the tax that was charged, and the last one voids', async () => {
    const { api, owner, tax, issue, invoice, credit } = await setUp();
    await tax('vat', '5', owner);
    const issued = await issue({ line_items: [{ amount: '0.3' }] });
    const taxes = [];
    for (let part = 0; part < 3; part += 1) {
      expect((await invoice(issued)).state).toBe('approved');
      taxes.push((await api.post('/v1/creditnotes', credit(issued, '0.1'))).total_tax);
    }
    // The tax on 0.30, 0.20 and 0.10 is 0.02, 0.01 and 0.01.
    expect(taxes).toEqual(['0.01', '0', '0.01']);
    expect(await invoice(issued)).toMatchObject({ state: 'void', adjustment_amount: '0.32' });
  });

  test('two drafts cannot together credit more than the line', async () => {
    const { api, issue, credit } = await setUp();
    const issued = await issue();
    const draft = () =>
      api.post('/v1/creditnotes', credit(issued, '60', { process_credit_note: false }));
    const [first, second] = [await draft(), await draft()];
    await api.post(`/v1/creditnotes/${first.id}/finalize`);
    await expect(api.post(`/v1/creditnotes/${second.id}/finalize`)).rejects.toThrow(
      'more than the 40 left',
    );
    expect((await api.post(`/v1/creditnotes/${second.id}/void`)).state).toBe('discarded');
  });

  test('voiding a paid invoice issues a note for all that still stands', async () => {
    const { api, issue, pay, credit } = await setUp();
    const issued = await issue();
    await api.post('/v1/creditnotes', credit(issued, '25'));
    await pay(issued, '75');
    const voided = await api.post(`/v1/invoices/${issued.id}/void`);
    expect(voided).toMatchObject({ state: 'void', payment_status: 'REFUNDED', total: '100' });
    const note = await api.get(`/v1/creditnotes/${voided.credit_note_id}`);
    expect(note).toMatchObject({
      total_amount: '75',
      refund_amount: '75',
      credit_note_type: 'REFUND',
    });
    await expect(api.post(`/v1/invoices/${issued.id}/void`)).rejects.toThrow('is VOIDED');
  });
});

describe('the PDF', () => {
  test('prints Latin, Greek and Cyrillic names, and is watermarked until it is final', async () => {
    const { api, owner, tax, draft, pdf, credit } = await setUp({
      name: 'Ωμέγα ООО «Ромашка» Łódź',
    });
    await tax('ΦΠΑ', '24', owner);
    const invoice = await draft({ line_items: [{ display_name: '(a\\) <b>', amount: '1234.5' }] });
    const path = `/v1/invoices/${invoice.id}`;
    expect((await pdf(path))[0]).toContain('DRAFT');
    const { invoice_number } = await api.post(`${path}/finalize`);
    const [page] = await pdf(path);
    expect(page).not.toContain('DRAFT');
    for (const text of [
      owner.name,
      invoice_number,
      '(a\\) <b>',
      'ΦΠΑ, 24% of 1,234.50 296.28',
      'Total (USD) 1,530.78',
    ]) {
      expect(page).toContain(text);
    }
    const note = await api.post('/v1/creditnotes', credit(invoice, '100'));
    expect((await pdf(`/v1/creditnotes/${note.id}`))[0]).toMatch(
      new RegExp(`Credits invoice ${invoice_number}.*Total \\(USD\\) 124.00`, 's'),
    );
  });

  test('every line of a long invoice is printed, and they add up to its total', async () => {
    const { owner, tax, issue, pdf } = await setUp();
    await tax('vat', '19', owner);
    const line_items = Array.from({ length: 90 }, (_, index) => ({
      display_name: `Item${index}`,
      amount: `${index}.37`,
    }));
    const invoice = await issue({ line_items, discount: '33.33' });
    const pages = await pdf(`/v1/invoices/${invoice.id}`);
    expect(pages.at(-1)).toContain(`Page ${pages.length} of ${pages.length}`);
    const cents = (text: string) => Number(text.replace(/[,.]/g, ''));
    const totals = [...pages.join('\n').matchAll(/^Item\d+ .* (\S+)$/gm)].map(([, total]) =>
      cents(total),
    );
    expect(totals).toHaveLength(90);
    const printed = cents(/Total \(USD\) (\S+)/.exec(pages.join('\n'))?.[1] ?? '');
    expect(totals.reduce((sum, each) => sum + each)).toBe(printed);
    expect(printed).toBe(Math.round(Number(invoice.total) * 100));
  });
});

test('webhooks tell an invoice’s story in order, and overdue only once', async () => {
  const { api, draft, pay, goTo } = await setUp();
  const receiver = await receiveWebhooks(api, ['invoice.*', 'credit_note.*']);
  const invoice = await draft();
  await api.put(`/v1/invoices/${invoice.id}`, { description: 'January' });
  await api.post(`/v1/invoices/${invoice.id}/finalize`);
  await pay(invoice, '10');
  goTo('01-03');
  await meterline.runJob('overdue-invoices');
  await meterline.runJob('overdue-invoices');
  await api.post(`/v1/invoices/${invoice.id}/void`);
  const messages = await receiver.received(7);
  expect(
    messages.map((each) => `${each.event_type} ${(each.invoice ?? each.credit_note).state}`),
  ).toEqual([
    'invoice.create.drafted draft',
    'invoice.update draft',
    'invoice.update.finalized approved',
    'invoice.update.payment partially_paid',
    'invoice.payment.overdue partially_paid',
    'credit_note.finalized approved',
    'invoice.update.voided void',
  ]);
});

test('the Flexprice SDK previews, finalizes, pays, credits and voids', async () => {
  const { api, owner, meter, planWith, subscribe, send, run, goTo } = await setUp();
  const sdk = new Flexprice({ serverURL: `${meterline.url}/v1`, apiKeyAuth: api.key });
  await sdk.taxRates.createTaxRate({ code: 'vat', name: 'VAT', percentageValue: '10' });
  await sdk.taxAssociations.createTaxAssociation({
    taxRateCode: 'vat',
    entityType: 'customer',
    entityId: owner.id,
  });
  expect(await sdk.taxRates.getTaxRates({})).toMatchObject([{ percentageValue: '10' }]);
  const calls = await meter();
  const plan = await planWith({
    prices: [{ meter_id: calls.id, amount: '2', display_name: 'Calls' }],
  });
  const subscription = await subscribe(owner, plan);
  await send(owner, calls, [50]);
  const preview = await sdk.invoices.getInvoicePreview({ subscriptionId: subscription.id });
  expect(preview).toMatchObject({ total: '110', lineItems: [{ quantity: '50', amount: '100' }] });

  goTo('02-01T01:00');
  await run({});
  const { items = [] } = await sdk.invoices.queryInvoice({
    customerId: owner.id,
    invoiceStatus: ['DRAFT'],
  });
  const id = items[0]?.id ?? '';
  await sdk.invoices.recalculateInvoice(id);
  await sdk.invoices.finalizeInvoice(id);
  const destination = { destinationType: 'INVOICE', destinationId: id, currency: 'usd' } as const;
  await sdk.payments.createPayment({ ...destination, amount: '10', paymentMethodType: 'OFFLINE' });
  const paid = await sdk.invoices.updateInvoicePaymentStatus(id, { paymentStatus: 'SUCCEEDED' });
  expect(paid).toMatchObject({
    invoiceStatus: 'FINALIZED',
    paymentStatus: 'SUCCEEDED',
    amountPaid: '110',
  });
  const lineItems = [{ invoiceLineItemId: paid.lineItems?.[0]?.id ?? '', amount: '10' }];
  const note = await sdk.creditNotes.createCreditNote({
    invoiceId: id,
    reason: 'SERVICE_ISSUE',
    lineItems,
    processCreditNote: false,
  });
  expect(await sdk.creditNotes.processCreditNote(note.id ?? '')).toMatchObject({
    totalAmount: '11',
  });
  expect(await new Response(await sdk.invoices.getInvoicePdf(id)).text()).toMatch(/^%PDF/);
  await sdk.invoices.voidInvoice(id);
  expect(await sdk.invoices.getInvoice(id)).toMatchObject({
    invoiceStatus: 'VOIDED',
    refundedAmount: '110',
  });

  const stated = {
    customerId: owner.id,
    currency: 'usd',
    subtotal: '5',
    total: '5',
    amountDue: '5',
  };
  const written = await sdk.invoices.createInvoice(stated);
  expect(linesOf(await api.get(`/v1/invoices/${written.id}`))).toEqual(['Charge: 1 = 5']);
  await sdk.invoices.voidInvoice(written.id ?? '');
});

test('the audit passes all of the above, and names each planted difference', async () => {
  const { owner, tax, issue, pay } = await setUp();
  await tax('vat', '10', owner);
  const { id, invoice_number: number } = await issue();
  await pay({ id }, '10');
  expect(await meterline.audit()).toEqual([]);
  const plants = [
    [
      'billing_lines',
      'amount',
      'document_id',
      `${number} has a total of 110, but its lines add up to 111`,
    ],
    ['billing_lines', 'discount', 'document_id', `${number} has a tax of 10 on line`],
    [
      'billing_lines',
      'credits',
      'document_id',
      `${number} applies 1 of prepaid credits, but wallets gave 0`,
    ],
    [
      'payments',
      'amount',
      'invoice_id',
      `${number} shows 10 as paid, but its payments add up to 11`,
    ],
    ['billing_documents', 'amount_refunded', 'id', `${number} shows 1 as credited or refunded`],
    ['billing_documents', 'amount_remaining', 'id', `${number} shows 101 as left to pay`],
    ['document_numbers', 'last_number', 'series', 'has reached 2, but 1 documents'],
  ];
  for (const [table, column, key, finding] of plants) {
    const shift = (by: number) =>
      meterline.platform.database.query(
        `UPDATE ${table} SET ${column} = ${column} + ${by} WHERE ${key} = $1`,
        [key === 'series' ? number.slice(0, 10) : id],
      );
    await shift(1);
    expect(await meterline.audit()).toContainEqual(expect.stringContaining(finding));
    await shift(-1);
  }
});
