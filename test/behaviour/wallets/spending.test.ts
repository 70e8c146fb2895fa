import { AsyncLocalStorage } from 'node:async_hooks';
import { afterAll, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { Decimal } from '../../../core/decimal.js';
import { unavailable } from '../../../core/errors.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import { uniqueName } from '../../support/fixtures.js';
import { type Meterline, startMeterline } from '../../support/meterline.js';
import { pipelineOf } from '../../support/operator.js';
import { creditsOf, walletFixtures, walletsOf } from '../../support/wallet-fixtures.js';
import { receiveWebhooks } from '../../support/webhook-receiver.js';

const JANUARY = { start: Date.parse('2025-01-01'), end: Date.parse('2025-02-01') };
const FEBRUARY = { start: JANUARY.end, end: Date.parse('2025-03-01') };

let meterline: Meterline;
let make: ReturnType<typeof walletFixtures>;
type Spender = Awaited<ReturnType<typeof make.spender>>;

beforeAll(async () => {
  meterline = await startMeterline({
    now: JANUARY.start,
    repeatJobs: false,
    variables: { METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true' },
  });
  make = walletFixtures(meterline);
});
beforeEach(() => meterline.clock.set(JANUARY.start));
afterAll(() => meterline.stop());

const inTransaction = <Result>(work: (transaction: Transaction) => Promise<Result>) =>
  meterline.platform.database.transaction(work);

/** Moves the clock there, and uses that much. */
async function useOn(wallet: Spender, day: string, value: number | string) {
  meterline.clock.set(day);
  await wallet.use(value, day);
  await wallet.balance();
}

/** Does what finalizing an invoice does, and answers what credits covered. */
async function bill(
  wallet: Spender,
  added: number | string,
  period = JANUARY,
  of = wallet.subscription,
) {
  const invoice = {
    environmentId: meterline.environmentId,
    customerId: wallet.customer.id,
    invoiceId: uniqueName('inv'),
  };
  const usage = { ...invoice, subscriptionId: of.id, currency: 'usd', period };
  const lines = [{ ...usage, amountAdded: new Decimal(added) }];
  const wallets = walletsOf(meterline);
  const previewed = await wallets.previewSettlement(lines);
  const covered = await inTransaction((transaction) => wallets.settleUsage(transaction, lines));
  expect(previewed).toEqual(covered);
  return {
    covered: String(covered),
    leaveDue: (due: number) =>
      inTransaction((each) => wallets.setAmountsDue(each, [{ ...invoice, due: new Decimal(due) }])),
    reverse: (rebill = false) =>
      inTransaction((each) => wallets.reverseInvoice(each, invoice, { rebill })),
  };
}

describe('expiry', () => {
  it.each([
    ['before', true],
    ['after', false],
  ])('covers 60 of 100 and takes 40, with its job %s the invoice', async (_, isJobFirst) => {
    const wallet = await make.spender();
    const lot = await wallet.topUp(100, { expiry_date_utc: '2025-02-01' });
    await useOn(wallet, '2025-01-20', 60);
    expect(await wallet.realTime()).toBe('40');
    await useOn(wallet, '2025-02-01', 5);
    expect(await wallet.realTime()).toBe('-5');
    expect((await meterline.get(wallet.path)).credit_balance).toBe('60');

    if (isJobFirst) await meterline.runJob('expire-credits');
    meterline.clock.set('2025-02-02');
    expect((await bill(wallet, 60)).covered).toBe('60');
    expect(await wallet.balance()).toMatchObject({ balance: '0', real_time_balance: '-5' });
    await meterline.runJob('expire-credits');
    expect(await wallet.transactions('transaction_reason=CREDIT_EXPIRED')).toMatchObject([
      { type: 'debit', credit_amount: '40', reference_id: lot.id, parent_transaction_id: lot.id },
    ]);
    meterline.clock.set('2025-03-02');
    expect((await bill(wallet, 5, FEBRUARY)).covered).toBe('0');
  });

  it('gives way to a late event from before it, even once the period is invoiced', async () => {
    const wallet = await make.spender();
    await wallet.topUp(100, { expiry_date: '2025-01-15' });
    await wallet.topUp(50);
    await useOn(wallet, '2025-01-10', 60);
    await useOn(wallet, '2025-01-20', 5);
    const expiry = await meterline.post('/v1/wallets/expire-credits');
    expect(expiry.items).toContainEqual(
      expect.objectContaining({ wallet_id: wallet.id, credits: '40' }),
    );
    await wallet.use(10, '2025-01-12');
    expect(await wallet.realTime()).toBe('45');

    meterline.clock.set('2025-02-02');
    expect((await bill(wallet, 75)).covered).toBe('75');
    await wallet.use(33, '2025-01-13');
    await wallet.balance();
    // 30 of the expired lot were still unused then.
    expect((await bill(wallet, 33)).covered).toBe('33');
    expect(await wallet.realTime()).toBe('42');
    expect((await wallet.ledger()).slice(2)).toEqual([
      'CREDIT_EXPIRED -40',
      'CREDIT_ADJUSTMENT +10',
      'INVOICE_PAYMENT -75',
      'CREDIT_ADJUSTMENT +30',
      'INVOICE_PAYMENT -33',
    ]);
  });

  it('charges an expiring lot at the tiers that its usage was in', async () => {
    const tiers = [{ up_to: 100, unit_amount: '1' }, { unit_amount: '0.1' }];
    const wallet = await make.spender({}, { tier_mode: 'SLAB', tiers });
    await wallet.topUp(200, { expiry_date: '2025-01-15' });
    await wallet.topUp(200);
    await useOn(wallet, '2025-01-10', 80);
    await useOn(wallet, '2025-01-20', 120);
    // The later usage is 20 units at 1 and 100 at 0.1.
    expect(await wallet.realTime()).toBe('170');
    await wallet.use(20, '2025-01-11');
    expect(await wallet.realTime()).toBe('188');
  });

  it('is not put off by a debit, which leaves to usage the lot that usage spent', async () => {
    const wallet = await make.spender();
    await wallet.topUp(50, { expiry_date: '2025-01-15' });
    await wallet.topUp(50);
    await useOn(wallet, '2025-01-10', 45);
    await wallet.debit(20);
    const lots = await wallet.transactions('type=credit');
    expect(lots.map((lot) => lot.credits_available)).toEqual(['45', '35']);
  });

  it('is announced 30 and 7 days before, once each, for what is still unspent', async () => {
    const client = await meterline.newEnvironment();
    const receiver = await receiveWebhooks(client, ['wallet.credits.expiring', 'wallet.updated']);
    const wallet = await walletFixtures(client).spender();
    await wallet.topUp(10, { expiry_date: '2025-03-01' });
    const lot = await wallet.topUp(500, { expiry_date: '2025-03-01', priority: 9 });
    await wallet.topUp(20, { expiry_date: '2025-02-15', priority: 1 });
    await useOn(wallet, '2025-01-02', 120);
    expect((await wallet.balance()).expiring_credits).toMatchObject({
      in_30_days: '0',
      in_60_days: '410',
    });
    await wallet.debit(400);
    for (const day of ['01-29', '01-30', '01-31', '02-22', '02-23', '03-01']) {
      meterline.clock.set(`2025-${day}`);
      await meterline.runJob('remind-of-expiring-credits');
    }
    await client.put(wallet.path, { name: 'Last word' });
    const reminder = { credits: '10', expiry_date: lot.expiry_date };
    expect(await receiver.received(3)).toMatchObject([
      { ...reminder, days_before: 30, timestamp: expect.stringContaining('2025-01-30') },
      { ...reminder, days_before: 7, timestamp: expect.stringContaining('2025-02-22') },
      { event_type: 'wallet.updated' },
    ]);
  });
});

describe('settlement', () => {
  it('keeps the balance still, and counts what credits left over until it is paid', async () => {
    const wallet = await make.spender({ initial_credits_to_load: '33.335' });
    await useOn(wallet, '2025-01-10', 50);
    meterline.clock.set('2025-02-02');
    expect(await wallet.realTime()).toBe('-16.665');
    const invoice = await bill(wallet, 50);
    expect(invoice.covered).toBe('33.33');
    expect(await wallet.balance()).toMatchObject({
      real_time_balance: '-16.665',
      unpaid_invoices_amount: '16.67',
    });
    await invoice.leaveDue(10);
    expect(await wallet.realTime()).toBe('-9.995');
    await invoice.leaveDue(0);
    expect(await wallet.realTime()).toBe('0.005');
  });

  it('shares lots between subscriptions by when each used them', async () => {
    const wallet = await make.spender();
    const meter = await make.meter();
    const plan = await make.planWith({ prices: [{ meter_id: meter.id, amount: '1' }] });
    const second = await make.subscribe(wallet.customer, plan);
    await wallet.topUp(30, { expiry_date: '2025-01-15' });
    await make.send(wallet.customer, meter, [20]);
    meterline.clock.set('2025-01-16');
    await wallet.topUp(100);
    await useOn(wallet, '2025-01-20', 120);
    meterline.clock.set('2025-02-02');
    expect((await bill(wallet, 120)).covered).toBe('100');
    expect((await bill(wallet, 20, JANUARY, second)).covered).toBe('20');
  });

  it('gives credits back when a period shrinks, but cash first', async () => {
    const wallet = await make.spender({ initial_credits_to_load: 40 });
    await useOn(wallet, '2025-01-10', 50);
    meterline.clock.set('2025-02-02');
    const invoice = await bill(wallet, 50);
    await invoice.leaveDue(0);
    expect((await bill(wallet, -8)).covered).toBe('0');
    expect((await bill(wallet, -8)).covered).toBe('-6');
    expect(await wallet.realTime()).toBe('6');
    await invoice.reverse();
    await invoice.reverse();
    expect(await wallet.realTime()).toBe('40');
  });

  it('counts a period as open again when its invoice is voided to be redone', async () => {
    const wallet = await make.spender({ initial_credits_to_load: 40 });
    await useOn(wallet, '2025-01-10', 25);
    meterline.clock.set('2025-02-02');
    await (await bill(wallet, 25)).reverse(true);
    expect(await wallet.balance()).toMatchObject({ balance: '40', real_time_balance: '15' });
    expect((await bill(wallet, 25)).covered).toBe('25');
  });

  it('honours what a wallet paid before it was terminated', async () => {
    const wallet = await make.spender({ initial_credits_to_load: 100 });
    await useOn(wallet, '2025-01-10', 60);
    await meterline.post(`${wallet.path}/terminate`);
    expect((await wallet.ledger()).slice(1)).toEqual([
      'INVOICE_PAYMENT -60',
      'WALLET_TERMINATION -40',
    ]);
    const next = await make.wallet(
      { initial_credits_to_load: 10, conversion_rate: 2 },
      wallet.customer,
    );
    await wallet.use(15, '2025-01-10');
    expect(await next.realTime()).toBe('5');
    meterline.clock.set('2025-02-02');
    const invoice = await bill(wallet, 75);
    expect(invoice.covered).toBe('75');
    expect(await next.realTime()).toBe('5');
    await invoice.reverse();
    expect(await next.realTime()).toBe('80');
  });

  it('lets a postpaid wallet pay what it may of an invoice, and get it back', async () => {
    const config = { allowed_price_types: ['FIXED'] };
    const wallet = await make.wallet({
      wallet_type: 'POST_PAID',
      initial_credits_to_load: 50,
      config,
    });
    const invoice = {
      environmentId: meterline.environmentId,
      customerId: wallet.customer.id,
      invoiceId: uniqueName('inv'),
    };
    const payment = {
      ...invoice,
      currency: 'usd',
      amount: new Decimal(30),
      usageAmount: new Decimal(12),
    };
    const wallets = walletsOf(meterline);
    const named = inTransaction((each) =>
      wallets.payFromPostpaid(each, [{ ...payment, walletId: wallet.id }]),
    );
    await expect(named).rejects.toThrow('can pay only 18');
    expect(String(await inTransaction((each) => wallets.payFromPostpaid(each, [payment])))).toBe(
      '18',
    );
    for (const _ of [1, 2]) await inTransaction((each) => wallets.reverseInvoice(each, invoice));
    expect((await wallet.ledger()).slice(1)).toEqual([
      'INVOICE_PAYMENT -18',
      'INVOICE_VOID_REFUND +18',
    ]);
  });
});

describe('holds', () => {
  it('are granted only while they fit, and lapse', async () => {
    const wallet = await make.spender({ initial_credits_to_load: 130 });
    await useOn(wallet, '2025-01-02', 30);
    const customer = {
      id: wallet.customer.id,
      externalId: wallet.customer.external_id,
      environmentId: meterline.environmentId,
      timezone: 'UTC',
    };
    const expiresAt = meterline.clock.now() + 1000;
    const results = await Promise.all(
      Array.from({ length: 20 }, () => {
        const request = {
          id: uniqueName('hold'),
          customer,
          currency: 'usd',
          amount: new Decimal(10),
          expiresAt,
        };
        return inTransaction((each) => walletsOf(meterline).hold(each, request as never));
      }),
    );
    expect(results.filter(({ outcome }) => outcome === 'held')).toHaveLength(10);
    expect(await wallet.balance()).toMatchObject({
      real_time_balance: '100',
      available_balance: '0',
    });
    expect((await wallet.debit(1)).status).toBe(400);
    meterline.clock.advance(1000);
    expect((await wallet.balance()).available_balance).toBe('100');
  });
});

describe('a balance read', () => {
  it('is cached for as long as the caller allows, until a write or an expiry', async () => {
    const wallet = await make.spender({ initial_credits_to_load: 100 });
    const read = async (headers = { 'x-max-live': '600' }) =>
      (await meterline.get(`${wallet.path}/balance/real-time`, headers)).real_time_balance;
    const sendQuietly = async (value: number) => {
      await wallet.use(value);
      await meterline.post('/v1/events/usage/meter?max_age=0', { meter_id: wallet.meter.id });
    };
    expect(await wallet.realTime()).toBe('100');
    await sendQuietly(10);
    expect(await read()).toBe('100');
    await wallet.topUp(5, { expiry_date: '2025-01-01T00:20:00Z', priority: 1 });
    expect(await read()).toBe('95');
    await sendQuietly(1);
    meterline.clock.advance(601_000);
    expect(await read()).toBe('94');

    await wallet.topUp(50, { expiry_date: '2025-01-01T00:11:00Z' });
    expect(await read()).toBe('144');
    meterline.clock.set('2025-01-01T00:11:00Z');
    expect(await read()).toBe('94');
  });

  it('answers 503 while ClickHouse fails, and nothing is bought or written off', async () => {
    const wallet = await make.spender({ initial_credits_to_load: 10 });
    await wallet.topUp(100, { expiry_date: '2025-01-15' });
    await useOn(wallet, '2025-01-10', 60);
    const failing = vi.spyOn(meterline.platform.clickhouse, 'query');
    failing.mockRejectedValue(unavailable('ClickHouse'));
    try {
      await meterline.put(wallet.path, { auto_topup: { threshold: 20, amount: 10 } });
      meterline.clock.set('2025-01-16');
      const answer = await meterline.request('GET', `${wallet.path}/balance/real-time`);
      expect(answer.status).toBe(503);
      const topUp = creditsOf(meterline).autoTopUp(meterline.environmentId, wallet.id);
      await expect(topUp).rejects.toThrow('unavailable');
      await expect(meterline.runJob('expire-credits')).rejects.toThrow('unavailable');
      expect(await wallet.ledger()).toHaveLength(2);
    } finally {
      failing.mockRestore();
    }
  });

  it('takes as many queries for many customers as for one', async () => {
    const first = await make.spender({ initial_credits_to_load: 10 });
    const owners = [first.customer];
    for (let count = 0; count < 9; count += 1) {
      const { customer } = await make.subscriber(first.plan);
      owners.push((await make.wallet({ initial_credits_to_load: 10 }, customer)).customer);
    }
    await Promise.all(owners.map((owner, index) => make.send(owner, first.meter, [index + 1])));
    await pipelineOf(meterline).catchUp();
    await first.balance();
    const { environmentId } = meterline;
    const customers = owners.map(({ id }) => ({ id, environmentId, timezone: 'UTC' }) as never);
    const all = await fewestQueries(meterline, () =>
      walletsOf(meterline).walletBalances(environmentId, customers),
    );
    const one = await fewestQueries(meterline, () =>
      walletsOf(meterline).walletBalances(environmentId, customers.slice(0, 1)),
    );
    const balances = [...all.result.values()].map(([walletBalance]) =>
      Number(walletBalance?.realTimeBalance),
    );
    expect(balances).toEqual([9, 8, 7, 6, 5, 4, 3, 2, 1, 0]);
    expect(one.queries).toBeGreaterThan(0);
    expect(all.queries).toBe(one.queries);
  });
});

it('leaves every ledger of these tests in agreement with its wallet', async () => {
  const audit = meterline.modules
    .flatMap(({ audits = [] }) => audits)
    .find(({ name }) => name === 'wallets');
  expect(await audit?.run()[Symbol.asyncIterator]().next()).toEqual({
    done: true,
    value: undefined,
  });
});

/** Of three runs, since a read may also be the one that refreshes what all readers share. */
async function fewestQueries<Result>(instance: Meterline, work: () => Promise<Result>) {
  let fewest = await countQueries(instance, work);
  for (let run = 1; run < 3; run += 1) {
    const next = await countQueries(instance, work);
    if (next.queries < fewest.queries) fewest = next;
  }
  return fewest;
}

/** The statements that `work` runs, in both stores. Background work is left out. */
async function countQueries<Result>({ platform }: Meterline, work: () => Promise<Result>) {
  const inside = new AsyncLocalStorage<boolean>();
  let queries = 0;
  const counted = <Store extends { query(...given: never[]): unknown }>(store: Store) => {
    const query = store.query.bind(store);
    return vi
      .spyOn(store as { query(...given: never[]): unknown }, 'query')
      .mockImplementation((...given) => {
        if (inside.getStore()) queries += 1;
        return query(...given);
      });
  };
  const transaction = platform.database.transaction.bind(platform.database);
  const spies = [
    counted(platform.database),
    counted(platform.clickhouse),
    vi.spyOn(platform.database, 'transaction').mockImplementation((run, options) =>
      transaction((each) => {
        counted(each);
        return run(each);
      }, options),
    ),
  ];
  try {
    return { result: await inside.run(true, work), queries };
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}
