import { Flexprice } from '@flexprice/sdk';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { type Meterline, startMeterline } from '../../support/meterline.js';
import { walletFixtures } from '../../support/wallet-fixtures.js';
import { receiveWebhooks } from '../../support/webhook-receiver.js';

let meterline: Meterline;
let make: ReturnType<typeof walletFixtures>;

beforeAll(async () => {
  meterline = await startMeterline({
    now: '2025-01-01T00:00:00Z',
    repeatJobs: false,
    variables: { METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true' },
  });
  make = walletFixtures(meterline);
});
afterAll(() => meterline.stop());

type Wallet = Awaited<ReturnType<typeof make.wallet>>;

const leftInLots = async (wallet: Wallet) =>
  (await wallet.transactions('type=credit')).map((each) => each.credits_available);

async function refusal(method: string, path: string, body?: unknown) {
  const answer = await meterline.request(method, path, body);
  return `${answer.status} ${answer.body.message}`;
}

describe('a wallet', () => {
  it.each([
    ['top-up', { credits_to_add: 50 }, { balance: '150', wallet_status: 'active' }],
    ['terminate', {}, { balance: '0', wallet_status: 'closed' }],
  ])('is shown as of one moment when a %s overtakes the read', async (action, body, expected) => {
    const wallet = await make.wallet({ initial_credits_to_load: 100 });
    meterline.clock.advance(1000);
    const { database } = meterline.platform;
    const query = database.query.bind(database);
    const spy = vi.spyOn(database, 'query').mockImplementation(async (text, values) => {
      const rows = await query(text, values);
      if (values?.[0] !== wallet.id) return rows;
      spy.mockRestore();
      await meterline.post(`${wallet.path}/${action}`, body);
      return rows;
    });
    onTestFinished(() => spy.mockRestore());
    const overtaken = await meterline.get(wallet.path);
    expect(overtaken).toMatchObject(expected);
    expect(overtaken).toEqual(await meterline.get(wallet.path));
  });

  it("has a balance that equals its ledger's sum to the last digit", async () => {
    const wallet = await make.wallet({ initial_credits_to_load: 100 });
    const { body } = await wallet.debit(14.28444999);
    expect(body).toMatchObject({ credit_balance: '85.71555001', balance: '85.71555001' });
    expect(await wallet.realTime()).toBe('85.71555001');
    expect(await wallet.ledger()).toEqual([
      'FREE_CREDIT_GRANT +100',
      'CREDIT_ADJUSTMENT -14.28444999',
    ]);
  });

  it('is the only open one of its customer, currency and type', async () => {
    const customer = await make.customer();
    const request = { external_customer_id: customer.external_id, currency: 'USD' };
    const answers = await Promise.all(
      [1, 2, 3].map(() => meterline.request('POST', '/v1/wallets', request)),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 409, 409]);
    await make.wallet({ wallet_type: 'POST_PAID' }, customer);
    await make.wallet({ currency: 'eur' }, customer);
    expect(await meterline.get(`/v1/customers/${customer.id}/wallets`)).toHaveLength(3);
    expect(await refusal('DELETE', `/v1/customers/${customer.id}`)).toMatch(/^400 .*open wallet/);
  });

  it('buys credits at the top-up rate and values them at the conversion rate', async () => {
    const wallet = await make.spender({ conversion_rate: '0.5', topup_conversion_rate: '0.4' });
    const bought = await meterline.post(`${wallet.path}/top-up`, { amount: 40 });
    expect(bought.wallet_transaction).toMatchObject({ credit_amount: '100', amount: '40' });
    await wallet.use(10);
    expect(await wallet.balance()).toMatchObject({
      balance: '50',
      real_time_balance: '40',
      real_time_credit_balance: '80',
      current_period_usage: '10',
      credits_available_breakdown: { purchased: '100', free: '0' },
    });
  });

  it('shows no trace of a rate that does not divide evenly', async () => {
    const wallet = await make.spender({ conversion_rate: 3 });
    await meterline.post(`${wallet.path}/top-up`, { amount: 10 });
    await wallet.use(10);
    expect(await wallet.balance()).toMatchObject({ balance: '10', real_time_balance: '0' });
  });

  it('takes its currency and rate from a price unit', async () => {
    const unit = { name: 'Tokens', code: 'TOK', symbol: 't', base_currency: 'eur' };
    await meterline.post('/v1/prices/units', { ...unit, conversion_rate: '0.02' });
    const { created } = await make.wallet({ currency: undefined, price_unit: 'TOK' });
    expect(created).toMatchObject({ currency: 'eur', conversion_rate: '0.02' });
  });

  it('leaves usage out of the balance when it is postpaid', async () => {
    const wallet = await make.spender({ wallet_type: 'POST_PAID', initial_credits_to_load: 30 });
    await wallet.use(10);
    expect(await wallet.realTime()).toBe('30');
  });

  it('takes and gives nothing while frozen, or once terminated', async () => {
    const wallet = await make.wallet({ initial_credits_to_load: 50 });
    await meterline.post(`${wallet.path}/freeze`);
    expect(await wallet.balance()).toMatchObject({ balance: '50', real_time_balance: '0' });
    expect((await wallet.debit(1)).body.message).toBe('The wallet is frozen');
    await expect(wallet.topUp(1)).rejects.toThrow('frozen');
    await meterline.post(`${wallet.path}/unfreeze`);
    expect(await wallet.realTime()).toBe('50');

    const closed = await meterline.post(`${wallet.path}/terminate`);
    expect(closed).toMatchObject({ wallet_status: 'closed', balance: '0' });
    expect(await wallet.ledger()).toEqual(['FREE_CREDIT_GRANT +50', 'WALLET_TERMINATION -50']);
    expect(await wallet.realTime()).toBe('0');
    await expect(wallet.topUp(1)).rejects.toThrow('closed');
    await make.wallet({}, wallet.customer);
  });

  it('is out of sight of other environments', async () => {
    const wallet = await make.wallet({ initial_credits_to_load: 5 });
    await meterline.get(`${wallet.path}/balance/real-time`);
    const other = await meterline.newEnvironment();
    for (const rest of ['', '/transactions', '/balance/real-time?max_age=60', '/allocations']) {
      expect((await other.request('GET', wallet.path + rest)).status).toBe(404);
    }
    expect((await other.request('POST', `${wallet.path}/debit`, { credits: 1 })).status).toBe(404);
    expect((await other.post('/v1/wallets/transactions/search', {})).items).toEqual([]);
  });

  it('names what is wrong with a request', async () => {
    const { path } = await make.wallet();
    const levels = { warning: { threshold: 10 }, critical: { threshold: 20 } };
    const refused = await Promise.all([
      refusal('POST', `${path}/top-up`, {}),
      refusal('POST', `${path}/top-up`, { credits_to_add: -5 }),
      refusal('POST', `${path}/top-up`, { credits_to_add: 5, expiry_date: '2024-12-31' }),
      refusal('POST', `${path}/top-up`, { amount: 5, transaction_reason: 'CREDIT_EXPIRED' }),
      refusal('POST', '/v1/wallets', { currency: 'xyz', conversion_rate: 0 }),
      refusal('PUT', path, { auto_topup: { enabled: true, amount: 5 } }),
      refusal('PUT', path, { alert_settings: levels }),
    ]);
    expect(refused.map((text) => text.split(':')[0])).toEqual([
      '400 credits_to_add',
      '400 credits_to_add',
      '400 expiry_date',
      '400 transaction_reason',
      '400 currency',
      '400 auto_topup.threshold',
      '400 alert_settings.critical.threshold',
    ]);
  });

  it('reports its life in order', async () => {
    const client = await meterline.newEnvironment();
    const types = ['wallet.created', 'wallet.updated', 'wallet.terminated', 'wallet.transaction.*'];
    const receiver = await receiveWebhooks(client, types);
    const wallet = await walletFixtures(client).wallet();
    await wallet.topUp(7);
    await client.patch(wallet.path, { name: 'Main' });
    await client.post(`${wallet.path}/terminate`);
    expect(await receiver.received(5)).toMatchObject([
      { event_type: 'wallet.created', wallet: { id: wallet.id, balance: '0' } },
      { event_type: 'wallet.transaction.created', transaction: { credit_balance_after: '7' } },
      { event_type: 'wallet.updated', wallet: { name: 'Main', balance: '7' } },
      { event_type: 'wallet.transaction.created', transaction: { credit_balance_after: '0' } },
      { event_type: 'wallet.terminated', wallet: { wallet_status: 'closed' } },
    ]);
  });
});

describe('top-ups and debits', () => {
  it('spend the earliest expiry first, and no expiry last', async () => {
    const wallet = await make.wallet();
    await wallet.topUp(50);
    await wallet.topUp(30, { expiry_date_utc: '2036-01-01' });
    await wallet.topUp(20, { expiry_date_utc: '2036-02-01' });
    await wallet.topUp(100, { expiry_date_utc: '2036-03-01' });
    expect((await wallet.debit(70)).body.balance).toBe('130');
    expect(await leftInLots(wallet)).toEqual(['50', '0', '0', '80']);
  });

  it('spend by priority before expiry, and no priority last', async () => {
    const wallet = await make.wallet();
    await wallet.topUp(50);
    await wallet.topUp(30, { priority: 3 });
    await wallet.topUp(40, { priority: 1 });
    await wallet.topUp(20, { priority: 2 });
    await wallet.topUp(60, { priority: 1, expiry_date_utc: '2036-03-01' });
    expect((await wallet.debit(90)).body.balance).toBe('110');
    expect(await leftInLots(wallet)).toEqual(['50', '30', '10', '20', '0']);
  });

  it('never take what usage has spent, however many come at once', async () => {
    const wallet = await make.spender({ initial_credits_to_load: 100 });
    await wallet.use(35);
    const answers = await Promise.all(Array.from({ length: 12 }, () => wallet.debit(10)));
    expect(answers.filter(({ status }) => status === 200)).toHaveLength(6);
    expect(await wallet.realTime()).toBe('5');
  });

  it('overdraw only by hand, and the next credits repay that first', async () => {
    const wallet = await make.wallet({ initial_credits_to_load: 10 });
    expect((await wallet.debit(25)).body.message).toMatch('has 10 credits available');
    const { body } = await wallet.debit(25, { transaction_reason: 'MANUAL_BALANCE_DEBIT' });
    expect(body.balance).toBe('-15');
    await wallet.topUp(40);
    expect(await leftInLots(wallet)).toEqual(['0', '25']);
    expect(await wallet.realTime()).toBe('25');
  });

  it('move credits once for each idempotency key, also after its answer is pruned', async () => {
    const wallet = await make.wallet();
    const key = { idempotency_key: wallet.id };
    const repeats = await Promise.all([1, 2, 3].map(() => wallet.topUp(10, key)));
    expect(new Set(repeats.map(({ id }) => id)).size).toBe(1);
    await expect(wallet.topUp(11, key)).rejects.toThrow('409');
    await meterline.platform.database.query('DELETE FROM idempotent_requests');
    await expect(wallet.topUp(10, key)).rejects.toThrow('409');
    expect(await wallet.realTime()).toBe('10');
  });

  it('are listed by filter', async () => {
    const wallet = await make.wallet();
    await wallet.topUp(10, { expiry_date: '2025-01-05', priority: 1, bonus_credits_to_add: 2 });
    await wallet.topUp(20, { expiry_date: 20250301, transaction_reason: 'FREE_CREDIT_GRANT' });
    await wallet.debit(10, { metadata: { job: 'render' } });
    const amounts = async (query: string) =>
      (await wallet.transactions(query)).map((each) => each.credit_amount);
    expect(await amounts('type=CREDIT&transaction_status=COMPLETED')).toEqual(['10', '2', '20']);
    expect(await amounts('transaction_reason=PURCHASED_CREDIT_BONUS')).toEqual(['2']);
    expect(await amounts('credits_available_gt=0')).toEqual(['2', '20']);
    expect(await amounts('expiry_date_before=2025-02-01')).toEqual(['10']);
    expect(await amounts('expiry_date_after=2025-02-01')).toEqual(['20']);
    const filters = [{ field: 'metadata.job', operator: 'eq', value: { string: 'render' } }];
    const found = await meterline.post('/v1/wallets/transactions/search', { filters });
    expect(found.items).toMatchObject([{ wallet_id: wallet.id, type: 'debit' }]);
  });
});

describe('an allocation', () => {
  it('takes the earliest expiry first, and gives back to the latest first', async () => {
    const wallet = await make.wallet();
    await wallet.topUp(100, { expiry_date: '2027-01-01', priority: 1 });
    await wallet.topUp(60, { expiry_date: '2026-01-01' });
    await wallet.topUp(25, { expiry_date: '2026-06-01' });
    const path = `${wallet.path}/allocations`;
    const { id, lots } = await meterline.post(path, { name: 'Milestone 1', credits: 100 });
    expect(lots).toMatchObject([{ credits: '60' }, { credits: '25' }, { credits: '15' }]);
    const adjusted = async (credits: number) => {
      await meterline.put(`${path}/${id}`, { credits });
      return (await leftInLots(wallet)).slice(0, 3);
    };
    // Of the 25 that return, the latest lot gets only the 15 that it gave.
    expect(await adjusted(75)).toEqual(['100', '0', '10']);
    expect(await adjusted(90)).toEqual(['95', '0', '0']);
    expect(await refusal('PUT', `${path}/${id}`, { credits: 186 })).toMatch('95 credits available');
    expect(await refusal('POST', path, { name: 'Milestone 1', credits: 1 })).toMatch(/^409/);
    expect((await meterline.get(path)).items).toMatchObject([{ id, credits: '90' }]);
    expect(await adjusted(0)).toEqual(['100', '60', '25']);
  });
});

describe('@flexprice/sdk', () => {
  it('drives wallets and grants', async () => {
    const client = await meterline.newEnvironment();
    const sdk = new Flexprice({ serverURL: `${meterline.url}/v1`, apiKeyAuth: client.key });
    const { wallets, creditGrants } = sdk;
    const own = walletFixtures(client);
    const [customer, plan] = [
      await own.customer(),
      await own.planWith({ prices: [{ amount: 5 }] }),
    ];

    const { id = '' } = await wallets.createWallet({
      externalCustomerId: customer.external_id,
      currency: 'usd',
      initialCreditsToLoad: '10',
      initialCreditsToLoadExpiryDate: 20250301,
      alertSettings: { alertEnabled: true, critical: { threshold: 2.5, condition: 'below' } },
    });
    const autoTopup = { enabled: true, threshold: 1.5, amount: 20, invoicing: false };
    expect(await wallets.updateWallet(id, { autoTopup })).toMatchObject({ autoTopup });
    const topUp = { creditsToAdd: '5', transactionReason: 'FREE_CREDIT_GRANT' } as const;
    expect((await wallets.topUpWallet(id, topUp)).wallet?.balance).toBe('15');

    const grant = await creditGrants.createCreditGrant({
      name: 'Monthly',
      scope: 'PLAN',
      planId: plan.id,
      credits: '100',
      cadence: 'RECURRING',
      period: 'MONTHLY',
      expirationType: 'BILLING_CYCLE',
    });
    const grantId = grant.id ?? '';
    const subscription = await own.subscribe(customer, plan, {
      credit_grants: [{ name: 'Welcome', scope: 'SUBSCRIPTION', credits: '7', cadence: 'ONETIME' }],
    });
    await creditGrants.updateCreditGrant(grantId, { name: 'Allowance' });
    expect((await creditGrants.getCreditGrant(grantId)).name).toBe('Allowance');
    expect((await creditGrants.getPlanCreditGrants(plan.id)).items).toHaveLength(1);
    const next = [{ creditGrantId: grantId, applicationStatus: 'pending', credits: 100 }];
    expect((await sdk.customers.getCustomerUpcomingGrants(customer.id)).items).toMatchObject(next);
    const upcoming = () => sdk.subscriptions.getSubscriptionUpcomingGrants(subscription.id);
    expect((await upcoming()).items).toMatchObject(next);
    await creditGrants.deleteCreditGrant(grantId);
    expect((await upcoming()).items).toEqual([]);

    expect(await wallets.getWalletBalance(id)).toMatchObject({ realTimeBalance: '122' });
    expect((await wallets.getWallet(id)).alertSettings?.critical?.threshold).toBe(2.5);
    expect(await wallets.getWalletsByCustomerId(customer.id)).toMatchObject([{ id }]);
    const byKey = { lookupKey: customer.external_id, includeRealTimeBalance: true };
    expect(await wallets.getCustomerWallets(byKey)).toMatchObject([{ id, balance: '122' }]);
    expect((await wallets.queryWallet({ alertEnabled: true })).items).toMatchObject([{ id }]);
    const listed = await wallets.getWalletTransactions({ idPathParameter: id, type: 'credit' });
    expect(listed.pagination?.total).toBe(4);
    const granted = { transactionReason: 'SUBSCRIPTION_CREDIT_GRANT' } as const;
    expect((await wallets.queryWalletTransaction(granted)).items).toHaveLength(2);
    expect((await wallets.terminateWallet(id)).walletStatus).toBe('closed');
    await expect(wallets.topUpWallet(id, topUp)).rejects.toMatchObject({
      statusCode: 400,
      error: { message: 'The wallet is closed' },
    });
  });
});

describe('the ledger', () => {
  it('cannot be rewritten', async () => {
    for (const table of ['wallet_transactions', 'wallet_movements']) {
      const deletion = meterline.platform.database.query(`DELETE FROM ${table}`);
      await expect(deletion).rejects.toThrow('append-only');
    }
  });

  it('passes the audit, which catches each kind of planted difference', async () => {
    const wallet = await make.wallet();
    const lot = await wallet.topUp(100);
    const allocation = await meterline.post(`${wallet.path}/allocations`, {
      name: 'A',
      credits: 30,
    });
    expect(await meterline.audit()).toEqual([]);
    const plant = async (table: string, column: string, id: string) => {
      const shift = (by: number) =>
        meterline.platform.database.transaction(async (transaction) => {
          await transaction.query(`ALTER TABLE ${table} DISABLE TRIGGER USER`);
          await transaction.query(`UPDATE ${table} SET ${column} = ${column} + $2 WHERE id = $1`, [
            id,
            by,
          ]);
          await transaction.query(`ALTER TABLE ${table} ENABLE TRIGGER USER`);
        });
      await shift(0.01);
      const differences = await meterline.audit();
      await shift(-0.01);
      return differences.join('\n');
    };
    expect(await plant('wallets', 'ledger_credits', wallet.id)).toMatch('ledger adds up to 70');
    expect(await plant('wallets', 'overdraft', wallet.id)).toMatch('come to 69.99');
    expect(await plant('wallet_lots', 'remaining', lot.id)).toMatch('has 70.01 credits left');
    expect(await plant('wallet_lots', 'written_off', lot.id)).toMatch('0.01 expired');
    expect(await plant('wallet_allocations', 'credits', allocation.id)).toMatch('but took 30');
    const forged = await plant('wallet_transactions', 'credit_amount', lot.id);
    expect(forged).toMatch('the ledger there is at 100.01');
    expect(forged).toMatch('but moved 100');
    expect(await meterline.audit()).toEqual([]);
  });
});
