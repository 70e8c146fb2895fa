import { afterAll, beforeAll, expect, test } from 'vitest';
import { linesOf, newBillingYear } from '../support/billing.js';
import { type Json, type Meterline, startMeterline } from '../support/meterline.js';

let meterline: Meterline;

beforeAll(async () => {
  meterline = await startMeterline({ now: '2025-01-01', repeatJobs: false });
});
afterAll(() => meterline.stop());

// The figures are those of docs/money.md. Change the two together.
test('usage becomes a charge, a debit and an invoice as the manual tells it', async () => {
  const business = await newBillingYear(meterline);
  const { api, at, goTo } = business;
  const images = await business.meteredFeature();
  const tiers = [
    { up_to: 20, unit_amount: '1' },
    { up_to: null, unit_amount: '0.5' },
  ];
  const plan = await business.planWith({
    prices: [
      { display_name: 'Fee', amount: '7' },
      { display_name: 'Images', meter_id: images.meter_id, tier_mode: 'SLAB', tiers },
    ],
    entitlements: [{ feature_id: images.id, usage_limit: 10, is_soft_limit: true }],
  });
  const { customer, subscription } = await business.subscriber(plan);
  const wallet = await business.wallet(customer, '20', { expiry_date_utc: at('01-16') });
  await api.post(`/v1/wallets/${wallet.id}/top-up`, {
    credits_to_add: '15',
    transaction_reason: 'PURCHASED_CREDIT_DIRECT',
  });

  const send = (value: number, day: string) =>
    business.send(customer, images.meter, [{ value, timestamp: at(day) }]);
  const charge = async () =>
    (await api.post('/v1/subscriptions/usage?max_age=0', { subscription_id: subscription.id }))
      .amount_decimal;
  const entries = async (): Promise<Json[]> =>
    (await api.get(`/v1/wallets/${wallet.id}/transactions?sort=sequence&order=asc`)).items;
  const ledger = async () =>
    (await entries()).map(
      (entry) =>
        `${entry.type} ${entry.credit_amount} ${entry.transaction_reason} = ${entry.credit_balance_after}`,
    );
  const leftInLots = async () => (await entries()).slice(0, 2).map((lot) => lot.credits_available);
  const lastInvoice = async () => (await business.invoices(customer)).at(-1);
  const billAt = async (time: string) => {
    goTo(time);
    await business.run({});
    return lastInvoice();
  };

  expect(linesOf(await lastInvoice())).toEqual(['Fee: 1 = 7']);
  expect(await wallet.balances()).toEqual(['35', '35']);

  goTo('01-05');
  await send(8, '01-05');
  expect([await charge(), ...(await wallet.balances())]).toEqual(['0', '35', '35']);

  goTo('01-10');
  await send(14, '01-10');
  expect([await charge(), ...(await wallet.balances())]).toEqual(['12', '35', '23']);

  goTo('01-16');
  expect(await wallet.balances()).toEqual(['27', '15']);
  await meterline.runJob('expire-credits');
  expect(await wallet.balances()).toEqual(['27', '15']);
  expect((await ledger()).at(-1)).toBe('debit 8 CREDIT_EXPIRED = 27');

  goTo('01-20');
  await send(28, '01-20');
  expect([await charge(), ...(await wallet.balances())]).toEqual(['30', '27', '-3']);

  const draft = await billAt('02-01T01:00');
  expect([draft.invoice_status, ...linesOf(draft)]).toEqual([
    'DRAFT',
    'Fee: 1 = 7',
    'Images: 50 = 30',
  ]);
  expect(await wallet.balances()).toEqual(['27', '-3']);

  const invoice = await billAt('02-01T03:00');
  expect(invoice).toMatchObject({
    id: draft.id,
    invoice_status: 'FINALIZED',
    subtotal: '37',
    total_prepaid_credits_applied: '27',
    amount_due: '10',
  });
  expect(await wallet.balances()).toEqual(['0', '-3']);
  expect(await leftInLots()).toEqual(['0', '0']);

  goTo('02-02');
  await business.pay(invoice, '10');
  expect(await wallet.balances()).toEqual(['0', '0']);

  goTo('02-05');
  await send(4, '01-12');
  expect(await wallet.balances()).toEqual(['0', '0']);
  const drafted = await billAt('02-05');
  expect([drafted.invoice_status, ...linesOf(drafted)]).toEqual(['DRAFT', 'Images: 4 = 2']);
  expect(await billAt('02-05T02:00')).toMatchObject({
    id: drafted.id,
    invoice_status: 'FINALIZED',
    subtotal: '2',
    total_prepaid_credits_applied: '2',
    amount_due: '0',
  });
  expect(await wallet.balances()).toEqual(['2', '2']);
  expect(await leftInLots()).toEqual(['0', '2']);
  expect(await ledger()).toEqual([
    'credit 20 FREE_CREDIT_GRANT = 20',
    'credit 15 PURCHASED_CREDIT_DIRECT = 35',
    'debit 8 CREDIT_EXPIRED = 27',
    'debit 27 INVOICE_PAYMENT = 0',
    'credit 4 CREDIT_ADJUSTMENT = 4',
    'debit 2 INVOICE_PAYMENT = 2',
  ]);

  expect(linesOf(await business.invoice(invoice))).toEqual(['Fee: 1 = 7', 'Images: 50 = 30']);
  expect((await billAt('02-06')).id).toBe(drafted.id);
  expect(await meterline.audit()).toEqual([]);
});
