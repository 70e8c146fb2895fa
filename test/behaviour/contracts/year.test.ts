import { expect, onTestFinished, test } from 'vitest';
import { billingFixtures, TWO_TIERS } from '../../support/billing.js';
import { startMeterline } from '../../support/meterline.js';

/** Worked out by hand: [day, subtotal, prepaid credits, total with 10% tax on the subtotal]. */
const INVOICES = [
  // January is a trial. Starter is 30 a month.
  ['2025-02-01', '30', '0', '33'],
  // 150 units: 100 × 1 + 50 × 0.5. The wallet pays 100 of them.
  ['2025-03-01', '155', '100', '70.5'],
  ['2025-04-01', '110', '0', '121'],
  // 40 late units in March: price(120) − price(80) = 110 − 80.
  ['2025-04-10', '30', '0', '33'],
  // The upgrade: half of April on Pro at 90, and Starter's last 10 units.
  ['2025-04-16', '45', '0', '49.5'],
  ['2025-04-16', '10', '0', '11'],
  // 200 units at 0.25.
  ['2025-05-01', '140', '0', '154'],
  ['2025-06-01', '90', '0', '99'],
  // June's 400 units. July is paused: it has no fee, and its usage is free.
  ['2025-07-01', '100', '0', '110'],
  ...['08', '09', '10', '11', '12'].map((month) => [`2025-${month}-01`, '90', '0', '99']),
  // The pause has moved the end by a month.
  ['2026-01-01', '90', '0', '99'],
  // The renewal's first month, and then the old term's last 20 units.
  ['2026-02-01', '90', '0', '99'],
  ['2026-02-01', '5', '0', '5.5'],
];

test('a year of trial, usage, credits, late events, an upgrade, a pause and a renewal', async () => {
  const meterline = await startMeterline({ now: '2025-01-01', repeatJobs: false });
  onTestFinished(() => meterline.stop());
  const billing = billingFixtures(meterline);
  const meter = await billing.meter();
  const plan = (amount: number, usage: object) =>
    billing.planWith({
      prices: [
        { amount, invoice_cadence: 'ADVANCE' },
        { meter_id: meter.id, ...usage },
      ],
    });
  const [starter, pro] = [await plan(30, TWO_TIERS), await plan(90, { amount: '0.25' })];
  const owner = await billing.customer();
  await billing.tax('vat', '10');
  const wallet = await billing.wallet(owner, '100');
  let { id } = await meterline.post('/v1/contracts', {
    customer_id: owner.id,
    plan_id: starter.id,
    status: 'active',
    start_date: '2025-01-01',
    trial_end: '2025-02-01',
    end_date: '2026-01-01',
    renewal_policy: 'renew_with_existing',
    tax_rate_overrides: [{ tax_rate_code: 'vat' }],
  });
  const use = (value: number, timestamp?: string) => () =>
    billing.send(owner, meter, [{ value, timestamp }]);
  const happenings: Record<string, () => Promise<unknown>> = {
    '2025-01-10': use(40),
    '2025-02-10': use(150),
    '2025-03-10': use(80),
    '2025-04-05': use(10),
    '2025-04-10': use(40, '2025-03-20'),
    async '2025-04-16'() {
      const change = { target_plan_id: pro.id };
      ({ id } = (
        await meterline.post(`/v1/subscriptions/${id}/change/execute`, change)
      ).new_subscription);
    },
    '2025-04-20': use(200),
    '2025-06-10': use(400),
    '2025-06-20': () =>
      meterline.post(`/v1/contracts/${id}/pause`, {
        start_date: '2025-07-01',
        end_date: '2025-08-01',
      }),
    '2025-07-10': use(1000),
    '2026-01-10': use(20),
  };
  const firsts = Array.from({ length: 13 }, (_, month) =>
    new Date(Date.UTC(2025, month + 1)).toISOString().slice(0, 10),
  );
  for (const day of [...Object.keys(happenings), ...firsts].sort()) {
    meterline.clock.set(day);
    await happenings[day]?.();
    await meterline.runJob('contract-renewals');
    meterline.clock.set(`${day}T02:00Z`);
    await billing.run();
  }

  const invoices = (await billing.invoices(owner)).filter(({ state }) => state !== 'skipped');
  expect(
    invoices.map((each) => [
      each.finalized_at.slice(0, 10),
      each.subtotal,
      each.total_prepaid_credits_applied,
      each.total,
    ]),
  ).toEqual(INVOICES);
  // The half of April that Starter did not serve.
  expect(await billing.creditNotes(owner)).toMatchObject([{ subtotal: '15', total: '16.5' }]);
  // Usage on unpaid invoices still counts: 25 + 80 + 30 + 10 + 50 + 100 + 5.
  expect(await wallet.balances()).toEqual(['0', '-300']);
  // The renewal has the 11 paid months of the first term.
  expect((await meterline.get('/v1/contracts?order=asc')).items).toMatchObject([
    { status: 'superseded' },
    { status: 'expired' },
    { status: 'active', major_version: 2, end_date: '2027-01-01T00:00:00.000Z' },
  ]);
  expect(await meterline.audit()).toEqual([]);
});
