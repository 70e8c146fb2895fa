import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import type { Json } from '../../support/api-client.js';
import { type Meterline, startMeterline } from '../../support/meterline.js';
import { creditsOf, walletFixtures } from '../../support/wallet-fixtures.js';
import { receiveWebhooks } from '../../support/webhook-receiver.js';

const INVOICED = { transaction_reason: 'PURCHASED_CREDIT_INVOICED' };
const OVERDRAW = { transaction_reason: 'MANUAL_BALANCE_DEBIT' };

let meterline: Meterline;
let make: ReturnType<typeof walletFixtures>;
type Wallet = Awaited<ReturnType<typeof make.wallet>>;

beforeAll(async () => {
  meterline = await startMeterline({
    now: '2025-01-01',
    repeatJobs: false,
    variables: { METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true' },
  });
  make = walletFixtures(meterline);
});
beforeEach(() => meterline.clock.set('2025-01-01'));
afterAll(() => meterline.stop());

/** Three evaluations at once, beside any that the program starts itself. Answers the purchases. */
async function evaluate(wallet: Wallet): Promise<Json[]> {
  await wallet.balance();
  const { environment_id: environmentId } = wallet.created;
  await Promise.all([1, 2, 3].map(() => creditsOf(meterline).autoTopUp(environmentId, wallet.id)));
  const entries = await wallet.transactions('type=credit');
  return entries.filter(({ metadata }) => metadata.source === 'auto_topup');
}

const bought = async (wallet: Wallet) => (await evaluate(wallet)).map((each) => each.credit_amount);

const report = (purchase: Json, status: string, client: Pick<Meterline, 'put'> = meterline) =>
  client.put(`/v1/invoices/${purchase.reference_id}/payment`, { payment_status: status });

describe('auto top-up', () => {
  it('adds its fixed amount strictly below the threshold of real-time credits', async () => {
    const wallet = await make.spender({
      initial_credits_to_load: 75,
      conversion_rate: 2,
      auto_topup: { enabled: true, threshold: '50.00', amount: '200.00', invoicing: false },
    });
    expect(await bought(wallet)).toEqual([]);
    await wallet.use(50);
    expect(await bought(wallet)).toEqual([]);
    await wallet.use('0.02');
    expect(await evaluate(wallet)).toMatchObject([
      { credit_amount: '200', transaction_reason: 'PURCHASED_CREDIT_DIRECT' },
    ]);
    expect((await wallet.balance()).real_time_credit_balance).toBe('249.99');
  });

  it('waits a minute between two top-ups, and stops when disabled or frozen', async () => {
    const wallet = await make.wallet({ auto_topup: { threshold: 100, amount: 10 } });
    expect(await bought(wallet)).toHaveLength(1);
    meterline.clock.advance(59_999);
    expect(await bought(wallet)).toHaveLength(1);
    meterline.clock.advance(1);
    expect(await bought(wallet)).toHaveLength(2);

    const disabled = await meterline.patch(wallet.path, { auto_topup: { enabled: false } });
    expect(disabled.auto_topup).toMatchObject({ enabled: false, threshold: '100', amount: '10' });
    meterline.clock.advance(60_000);
    expect(await bought(wallet)).toHaveLength(2);
    await meterline.post(`${wallet.path}/freeze`);
    await meterline.patch(wallet.path, { auto_topup: { enabled: true } });
    expect(await bought(wallet)).toHaveLength(2);
  });

  it("fills up to a target, within a cap for each of the customer's months", async () => {
    const customer = await make.customer({ timezone: 'Asia/Tokyo' });
    const cooldown = { value: 0, unit: 'second' };
    const rule = { threshold: 10, target_balance: 100, monthly_cap: 150, cooldown };
    const wallet = await make.wallet({ initial_credits_to_load: 4, auto_topup: rule }, customer);
    expect(await bought(wallet)).toEqual(['96']);
    await wallet.debit(200, OVERDRAW);
    expect(await bought(wallet)).toEqual(['96', '54']);
    meterline.clock.set('2025-01-31T14:59:59Z');
    expect(await bought(wallet)).toEqual(['96', '54']);
    meterline.clock.set('2025-01-31T15:00:00Z');
    expect(await bought(wallet)).toEqual(['96', '54', '146']);
  });

  it('keeps to one pending purchase, however far below the threshold', async () => {
    const rule = { threshold: 0, amount: 10, invoicing: true };
    const wallet = await make.spender({ auto_topup: rule, topup_conversion_rate: '0.9' });
    await wallet.use(95);
    for (const _ of [1, 2, 3]) {
      expect(await evaluate(wallet)).toMatchObject([{ transaction_status: 'pending' }]);
      meterline.clock.advance(120_000);
    }
    expect(await wallet.realTime()).toBe('-95');
    const [purchase] = await evaluate(wallet);
    expect(await meterline.get(`/v1/invoices/${purchase.reference_id}`)).toMatchObject({
      total: '9',
      billing_reason: 'WALLET_AUTO_TOPUP',
    });
    await report(purchase, 'SUCCEEDED');
    const statuses = (await evaluate(wallet)).map((each) => each.transaction_status);
    expect(statuses).toEqual(['completed', 'pending']);
    expect(await wallet.realTime()).toBe('-85');
  });

  it('is suspended after three failed payments, says so once, and can be resumed', async () => {
    const client = await meterline.newEnvironment();
    const receiver = await receiveWebhooks(client, ['wallet.auto_topup.*', 'wallet.updated']);
    const rule = { threshold: 5, amount: 10, invoicing: true };
    const wallet = await walletFixtures(client).wallet({ auto_topup: rule });
    const isSuspended = async () => (await client.get(wallet.path)).auto_topup.suspended;
    const voidAndWait = async (purchase: Json) => {
      await client.post(`/v1/invoices/${purchase.reference_id}/void`);
      meterline.clock.advance(60_000);
    };
    const [first] = await evaluate(wallet);
    await report(first, 'FAILED', client);
    await voidAndWait(first);
    const second = (await evaluate(wallet)).find(({ id }) => id !== first.id);
    await report(second, 'FAILED', client);
    expect(await isSuspended()).toBe(false);
    await report(second, 'FAILED', client);
    expect(await isSuspended()).toBe(true);
    await report(second, 'FAILED', client);
    await voidAndWait(second);
    expect(await bought(wallet)).toHaveLength(2);

    await client.put(wallet.path, { auto_topup: { enabled: true } });
    expect(await bought(wallet)).toHaveLength(3);
    expect(await receiver.received(2)).toMatchObject([
      { event_type: 'wallet.auto_topup.suspended', failed_payments: 3, wallet: { id: wallet.id } },
      { event_type: 'wallet.updated' },
    ]);
  });
});

describe('an invoiced purchase', () => {
  it('adds its credits once when two confirmations come at once', async () => {
    const wallet = await make.wallet();
    const purchase = await wallet.topUp(50, { ...INVOICED, bonus_credits_to_add: 5 });
    expect((await wallet.debit(1)).status).toBe(400);
    await expect(meterline.post(`${wallet.path}/terminate`)).rejects.toThrow('pending purchase');
    await Promise.all([report(purchase, 'SUCCEEDED'), report(purchase, 'SUCCEEDED')]);
    expect(await wallet.ledger()).toEqual([
      'PURCHASED_CREDIT_INVOICED +50',
      'PURCHASED_CREDIT_BONUS +5',
    ]);
  });

  it('gets its whole lifetime if it is paid only after its expiry date', async () => {
    const wallet = await make.wallet();
    const purchase = await wallet.topUp(50, { ...INVOICED, expiry_date: '2025-01-11' });
    meterline.clock.set('2025-01-20');
    await report(purchase, 'SUCCEEDED');
    const [lot] = await wallet.transactions();
    expect(Date.parse(lot.expiry_date)).toBe(Date.parse('2025-01-30'));
    expect(await wallet.realTime()).toBe('50');
  });
});

describe('other invoices', () => {
  it('leave the wallet as it is when they are paid', async () => {
    const plan = await make.planWith({ prices: [{ amount: 20, invoice_cadence: 'ADVANCE' }] });
    const wallet = await make.wallet({ initial_credits_to_load: 100 });
    await make.subscribe(wallet.customer, plan);
    await meterline.runJob('billing-run');
    const { items } = await meterline.get(`/v1/invoices?customer_id=${wallet.customer.id}`);
    expect(items).toMatchObject([{ total: '20', invoice_status: 'FINALIZED' }]);
    await report({ reference_id: items[0].id }, 'SUCCEEDED');
    expect(await wallet.ledger()).toEqual(['FREE_CREDIT_GRANT +100']);
    expect(await wallet.realTime()).toBe('100');
  });
});

describe('the skip reasons of expiry', () => {
  it('put off the write-off only, and only when they are switched on', async () => {
    await meterline.restart({
      METERLINE_EXPIRY_SKIP_ACTIVE_SUBSCRIPTION: 'true',
      METERLINE_EXPIRY_SKIP_ACTIVE_INVOICE: 'true',
    });
    const client = await meterline.newEnvironment();
    const own = walletFixtures(client);
    const lapsing = {
      initial_credits_to_load: 10,
      initial_credits_expiry_date_utc: '2025-01-01T01:00:00Z',
    };
    const wallets = [
      await own.spender(lapsing),
      await own.wallet(lapsing),
      await own.wallet(lapsing),
    ];
    await wallets[1]?.topUp(5, INVOICED);
    meterline.clock.set('2025-01-01T02:00:00Z');
    expect(await client.post('/v1/cron/wallets/expire-credits')).toMatchObject({
      total: 3,
      success: 1,
      skipped_due_to_active_subscription: 1,
      skipped_due_to_active_invoice: 1,
    });
    for (const wallet of wallets) expect((await client.get(wallet.path)).balance).toBe('0');

    // By now the invoice is overdue.
    meterline.clock.set('2025-06-01');
    expect((await client.post('/v1/wallets/expire-credits')).items).toMatchObject([
      { wallet_id: wallets[0]?.id, skip_reason: 'active_subscription' },
      { wallet_id: wallets[1]?.id, debit_transaction_id: expect.any(String) },
    ]);
  });
});
