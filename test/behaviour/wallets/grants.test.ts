import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import type { Json } from '../../support/api-client.js';
import { type Meterline, startMeterline } from '../../support/meterline.js';
import { walletFixtures } from '../../support/wallet-fixtures.js';

const MONTHLY = { cadence: 'RECURRING', period: 'MONTHLY' };

let meterline: Meterline;
let make: ReturnType<typeof walletFixtures>;

beforeAll(async () => {
  meterline = await startMeterline({ now: '2024-01-31', repeatJobs: false });
  make = walletFixtures(meterline);
});
beforeEach(() => meterline.clock.set('2024-01-31'));
afterAll(() => meterline.stop());

async function planGranting(...grants: Record<string, unknown>[]) {
  const meter = await make.meter();
  const plan = await make.planWith({ prices: [{ meter_id: meter.id, amount: '1' }] });
  const made: Json[] = [];
  for (const grant of grants) {
    const request = { name: 'Credits', scope: 'PLAN', plan_id: plan.id, credits: 100, ...grant };
    made.push(await meterline.post('/v1/creditgrants', request));
  }
  return { plan, meter, grant: made[0] };
}

async function runGrantsOn(day: string) {
  meterline.clock.set(day);
  await meterline.runJob('apply-credit-grants');
}

/** The day of each application, with what became of it. */
async function applications(grant: Json): Promise<string[]> {
  const path = `/v1/creditgrants/${grant.id}/applications?sort=scheduled_for&order=asc`;
  const { items } = await meterline.get(path);
  return items.map((each: Json) => `${each.scheduled_for.slice(0, 10)} ${each.application_status}`);
}

async function expiryDays(customer: Json) {
  const lots = await (await make.walletOf(customer)).transactions('type=credit');
  return lots.map((lot) => lot.expiry_date?.slice(0, 10));
}

describe('a credit grant', () => {
  it('opens a wallet, and counts durations from the day on which it fell due', async () => {
    const lasting = (count: number, unit: string) => ({
      expiration_type: 'DURATION',
      expiration_duration: count,
      expiration_duration_unit: unit,
    });
    const { plan } = await planGranting(
      { ...lasting(30, 'DAYS'), conversion_rate: '0.01' },
      lasting(1, 'MONTH'),
      { expiration_type: 'NEVER' },
    );
    const { customer } = await make.subscriber(plan, { start_date: '2024-01-15' });
    expect(await expiryDays(customer)).toEqual(['2024-02-14', '2024-02-15', undefined]);
    expect((await (await make.walletOf(customer)).balance()).balance).toBe('3');
  });

  it('is applied once for each date, whoever gets there first, and catches up', async () => {
    const { plan, grant } = await planGranting(MONTHLY);
    const { customer } = await make.subscriber(plan);
    const wallet = await make.walletOf(customer);
    meterline.clock.set('2024-04-30');
    await Promise.all([
      runGrantsOn('2024-04-30'),
      wallet.topUp(1),
      wallet.topUp(1),
      wallet.debit(2),
    ]);
    await meterline.runJob('apply-credit-grants');
    expect(await applications(grant)).toEqual(
      ['01-31', '02-29', '03-31', '04-30'].map((day) => `2024-${day} applied`),
    );
    expect(await wallet.realTime()).toBe('400');
  });

  it('renews an allowance at the very start of a period, before its job has run', async () => {
    const { plan, meter } = await planGranting({ ...MONTHLY, expiration_type: 'BILLING_CYCLE' });
    meterline.clock.set('2024-01-20');
    const { customer } = await make.subscriber(plan, { billing_cycle: 'calendar' });
    const wallet = await make.walletOf(customer);
    await make.send(customer, meter, [70]);
    expect(await wallet.realTime()).toBe('30');
    meterline.clock.set('2024-02-01');
    expect(await wallet.realTime()).toBe('100');
    await make.send(customer, meter, [10]);
    await runGrantsOn('2024-02-02');
    expect(await wallet.realTime()).toBe('90');
    expect(await expiryDays(customer)).toEqual(['2024-02-01', '2024-03-01']);
  });

  it('waits for a draft, skips a pause and ends with its subscription', async () => {
    const { plan, grant } = await planGranting(MONTHLY);
    meterline.clock.set('2024-01-01');
    const { customer, subscription } = await make.subscriber(plan, {
      subscription_status: 'draft',
    });
    const path = `/v1/subscriptions/${subscription.id}`;
    await runGrantsOn('2024-01-10');
    expect(await meterline.get(`/v1/customers/${customer.id}/wallets`)).toEqual([]);
    await meterline.post(`${path}/activate`, { start_date: '2024-01-10' });
    meterline.clock.set('2024-02-05');
    await meterline.post(`${path}/pause`, { pause_mode: 'immediate', pause_days: 10 });
    meterline.clock.set('2024-03-20');
    await meterline.post(`${path}/cancel`, { cancellation_type: 'immediate' });
    await runGrantsOn('2024-06-01');
    expect(await applications(grant)).toEqual([
      '2024-01-10 applied',
      '2024-02-10 skipped',
      '2024-03-10 applied',
    ]);
  });

  it('of a subscription keeps to its own dates, and leaves its credits when deleted', async () => {
    const { plan } = await planGranting();
    const { customer, subscription } = await make.subscriber(plan);
    const grant = await meterline.post('/v1/credit-grants', {
      name: 'Fortnightly',
      subscription_id: subscription.id,
      credits: '2.5',
      cadence: 'RECURRING',
      period: 'WEEKLY',
      period_count: 2,
      start_date: '2024-02-05',
    });
    meterline.clock.set('2024-02-20');
    await meterline.delete(`/v1/credit-grants/${grant.id}`);
    await runGrantsOn('2024-06-01');
    expect(await (await make.walletOf(customer)).realTime()).toBe('5');
  });

  it('is listed in both documented shapes, with filters', async () => {
    const { plan, grant } = await planGranting({ ...MONTHLY, name: 'B' }, { name: 'A' });
    const list = (query: string) => meterline.get(`/v1/credit-grants?plan_id=${plan.id}&${query}`);
    expect(await list('cadence=RECURRING&limit=20')).toMatchObject({
      data: [{ id: grant.id, credits: '100' }],
      items: [{ id: grant.id }],
      total: 1,
      limit: 20,
      offset: 0,
    });
    expect((await list('sort_by=name&sort_order=asc')).data).toMatchObject([
      { name: 'A' },
      { name: 'B' },
    ]);
    expect((await list('scope=SUBSCRIPTION')).total).toBe(0);
  });

  it('that is invalid takes its subscription down with it, and is named', async () => {
    const { plan } = await planGranting();
    const customer = await make.customer();
    const grants = [{ name: 'Bad', credits: 5, cadence: 'RECURRING' }];
    const attempt = make.subscribe(customer, plan, { credit_grants: grants });
    await expect(attempt).rejects.toThrow('credit_grants[0].period');
    expect((await meterline.get(`/v1/subscriptions?customer_id=${customer.id}`)).items).toEqual([]);
  });
});
