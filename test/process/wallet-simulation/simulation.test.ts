import fc from 'fast-check';
import { expect, it } from 'vitest';
import type { Json } from '../../support/api-client.js';
import { walletFixtures } from '../../support/wallet-fixtures.js';
import { PATIENCE, receiveWebhooks } from '../../support/webhook-receiver.js';
import { AccountModel, DEAR_UNITS } from './account-model.js';
import { startCrashingServer } from './crashing-server.js';

/** Set SIMULATION_SEED to try another. The seed fixes what is sent, and not how it interleaves. */
const SEED = Number(process.env.SIMULATION_SEED ?? 1);
const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const MONTHS = ['2025-01-01', '2025-02-01', '2025-03-01'].map(Date.parse) as [
  number,
  number,
  number,
];
const [START, , END] = MONTHS;
const CUSTOMERS = 4;
const LIMIT = 60;
const ALARM = 30;
const AUTO_TOP_UP = { threshold: 10, amount: 40 };
const CRASH_ROUNDS = [2, 6, 9];

const total = (entries: Json[], field = 'credit_amount') =>
  entries.reduce((sum, entry) => sum + Number(entry[field]), 0);

async function createWorld() {
  const dice = fc.sample(fc.noBias(fc.nat()), { seed: SEED, numRuns: 20_000 });
  const roll = (least: number, most: number) =>
    least + ((dice.pop() as number) % (most - least + 1));
  const server = await startCrashingServer(START, {
    METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true',
    METERLINE_BILLING_GRACE_SECONDS: '0',
    METERLINE_INVOICE_REVIEW_SECONDS: '0',
  });
  const receiver = await receiveWebhooks(server, [
    'wallet.transaction.created',
    'wallet.ongoing_balance.dropped',
    'wallet.ongoing_balance.recovered',
  ]);
  const make = walletFixtures(server);
  const [priced, limited] = [await make.meteredFeature(), await make.meteredFeature()];
  const tiers = [{ up_to: DEAR_UNITS, unit_amount: '2' }, { unit_amount: '1' }];
  const plan = await make.planWith({
    prices: [{ meter_id: priced.meter_id, tier_mode: 'SLAB', tiers }],
    entitlements: [{ feature_id: limited.id, usage_limit: LIMIT, is_soft_limit: false }],
  });
  const grant = { name: 'Credits', plan_id: plan.id, cadence: 'RECURRING' };
  const monthly = { credits: 120, period: 'MONTHLY', expiration_type: 'BILLING_CYCLE' };
  const weekly = {
    credits: 25,
    period: 'WEEKLY',
    expiration_duration: 3,
    expiration_duration_unit: 'DAY',
  };
  await server.post('/v1/creditgrants', { ...grant, ...monthly, priority: 1 });
  await server.post('/v1/creditgrants', { ...grant, ...weekly });
  const accounts = [];
  for (let index = 0; index < CUSTOMERS; index += 1) {
    const wallet = await make.wallet({ initial_credits_to_load: 50 });
    await make.subscribe(wallet.customer, plan);
    const hasAutoTopUp = index % 2 === 0;
    await server.put(wallet.path, {
      alert_settings: { critical: { threshold: ALARM } },
      auto_topup: hasAutoTopUp ? AUTO_TOP_UP : undefined,
    });
    const model = new AccountModel();
    model.add({ credits: 50, validFrom: START });
    accounts.push({ wallet, model, hasAutoTopUp, autoTopUps: new Set<number>(), limitedUse: 0 });
  }
  return { server, receiver, make, roll, priced, limited, accounts };
}

type World = Awaited<ReturnType<typeof createWorld>>;
type Account = World['accounts'][number];

interface Round {
  now: number;
  previous: number;
  /** The period that is still to be invoiced. */
  start: number;
  end: number;
}

function modelGrants({ model }: Account, { now, previous }: Round) {
  for (let at = START; at <= now; at += DAY) {
    if (at <= previous) continue;
    const date = new Date(at);
    const grant = { validFrom: at, isGrant: true };
    if ((at - START) % (7 * DAY) === 0)
      model.add({ ...grant, credits: 25, expiresAt: at + 3 * DAY });
    if (date.getUTCDate() !== 1) continue;
    const expiresAt = date.setUTCMonth(date.getUTCMonth() + 1);
    model.add({ ...grant, credits: 120, priority: 1, expiresAt });
  }
}

/** Everything at once. All dice are rolled before the first request, so that the seed decides. */
async function stir(
  { server, make, roll, priced, limited }: World,
  account: Account,
  round: Round,
) {
  const { wallet, model } = account;
  const { now } = round;
  const work: Promise<unknown>[] = [];
  for (let count = roll(2, 4); count > 0; count -= 1) {
    const at = roll(0, 2) === 0 ? Math.max(round.start, now - roll(1, 300) * HOUR) : now;
    const units = roll(1, 22);
    model.events.push({ at, units });
    work.push(make.send(wallet.customer, priced.meter, [{ value: units, timestamp: at }]));
    work.push(server.post('/control/evaluate', { id: wallet.id }));
  }
  for (let count = roll(0, 3) - 1; count > 0; count -= 1) {
    const expiresAt = roll(0, 3) === 0 ? undefined : now + roll(1, 240) * HOUR;
    const lot = { credits: roll(5, 70), priority: [0, 2, undefined][roll(0, 2)] };
    model.add({ ...lot, expiresAt, validFrom: now });
    work.push(wallet.topUp(lot.credits, { priority: lot.priority, expiry_date: expiresAt }));
  }
  const wishes = [limited, limited, limited, priced].map((feature) => {
    const quantity = roll(4, 20);
    return { feature, quantity, ending: roll(0, 3), used: roll(1, quantity) };
  });
  const reserving = wishes.map(async (wish) => {
    const request = { feature: wish.feature.lookup_key, quantity: wish.quantity };
    const owner = { external_customer_id: wallet.customer.external_id };
    const { status, body } = await server.request('POST', '/v1/reservations', {
      ...owner,
      ...request,
    });
    expect([201, 402]).toContain(status);
    return status === 201 ? [{ ...wish, path: `/v1/reservations/${body.id}` }] : [];
  });
  const [answers] = await Promise.all([Promise.all(reserving), Promise.all(work)]);
  const granted = answers.flat();
  const reserved = total(
    granted.filter(({ feature }) => feature === limited),
    'quantity',
  );
  expect(account.limitedUse + reserved).toBeLessThanOrEqual(LIMIT);
  await Promise.all(
    granted.map(async ({ feature, path, ending, used }) => {
      // One in four is released, and one is left to lapse.
      if (ending === 0) await server.post(`${path}/release`);
      if (ending < 2) return;
      await Promise.all([1, 2].map(() => server.post(`${path}/commit`, { quantity: used })));
      if (feature === limited) account.limitedUse += used;
      else model.events.push({ at: now, units: used });
    }),
  );
  return wishes.length - granted.length;
}

/** `lowest` is a floor under the balances that the round's interleavings could have passed through. */
async function compare({ server }: World, account: Account, { now, end }: Round, lowest: number) {
  const { wallet, model, autoTopUps } = account;
  await wallet.balance();
  await server.post('/control/evaluate', { id: wallet.id });
  const entries = await wallet.transactions();
  for (const entry of entries) expect(Number(entry.credits_available)).toBeGreaterThanOrEqual(0);
  const automatic = entries.filter(({ metadata }) => metadata.source === 'auto_topup');
  if (automatic.length > autoTopUps.size) {
    expect(lowest).toBeLessThan(AUTO_TOP_UP.threshold);
    autoTopUps.add(now);
    model.add({ credits: AUTO_TOP_UP.amount, validFrom: now });
  }
  expect(automatic.map((entry) => Date.parse(entry.created_at))).toEqual([...autoTopUps]);
  const expected = model.balance(now, end);
  if (account.hasAutoTopUp && expected < AUTO_TOP_UP.threshold) expect(autoTopUps).toContain(now);
  expect(await wallet.realTime(), `on ${new Date(now).toISOString()}`).toBe(String(expected));
}

async function closePeriod({ server, accounts }: World, { end }: Round) {
  await Promise.all(['billing-run', 'expire-credits'].map(server.runJob));
  for (const account of accounts) {
    const { cost, covered } = account.model.invoice(end);
    account.limitedUse = 0;
    const { items } = await server.get(`/v1/invoices?customer_id=${account.wallet.customer.id}`);
    expect(items[0]).toMatchObject({ invoice_status: 'FINALIZED', total: String(cost - covered) });
    await server.put(`/v1/invoices/${items[0].id}/payment`, { payment_status: 'SUCCEEDED' });
  }
}

async function checkBooks({ receiver }: World, { wallet, model }: Account) {
  const entries = await wallet.transactions();
  const of = (...reasons: string[]) =>
    total(entries.filter((entry) => reasons.includes(entry.transaction_reason)));
  const books = {
    creditsIn: of('FREE_CREDIT_GRANT', 'SUBSCRIPTION_CREDIT_GRANT', 'PURCHASED_CREDIT_DIRECT'),
    spent: of('INVOICE_PAYMENT'),
    expired: of('CREDIT_EXPIRED') - of('CREDIT_ADJUSTMENT'),
    remaining: total(entries, 'credits_available'),
  };
  expect(books).toEqual(model.totals(END));
  expect(books.creditsIn).toBe(books.spent + books.expired + books.remaining);

  // A crash may repeat a delivery under its id. It must not repeat the message.
  const heard = () => {
    const byId = new Map(
      receiver.requests.map(({ headers, body }) => [headers['webhook-id'], JSON.parse(body)]),
    );
    return [...byId.values()].filter((message) => message.customer_id === wallet.customer.id);
  };
  const reported = () => heard().flatMap(({ transaction }) => transaction?.id ?? []);
  await expect.poll(reported, PATIENCE).toEqual(entries.map(({ id }) => id));
  const alerts = () => heard().flatMap(({ alert }) => alert?.state ?? []);
  const state = books.remaining <= ALARM ? 'in_alarm' : 'ok';
  await expect.poll(() => alerts().at(-1) ?? 'ok', PATIENCE).toBe(state);
  expect(alerts()).toEqual(alerts().map((_, index) => (index % 2 === 0 ? 'in_alarm' : 'ok')));
  return { ...books, alerts: alerts().length };
}

it(`keeps every credit accounted for through two months and three crashes (seed ${SEED})`, async () => {
  const world = await createWorld();
  const { server, accounts, roll } = world;
  const days = [0, 5, 10, 16, 22, 28, 31, 36, 42, 48, 54, 59];
  let refusals = 0;
  let period = { start: START, end: MONTHS[1] };
  for (const [index, day] of days.entries()) {
    const now = START + day * DAY;
    let round = { now, previous: START + (days[index - 1] ?? -1) * DAY, ...period };
    for (const account of accounts) modelGrants(account, round);
    await server.setClock(now);
    const opening = accounts.map(({ model }) => model.balance(now, period.end));
    const compareAll = (fall: (account: Account) => number) =>
      Promise.all(
        accounts.map((each, at) => compare(world, each, round, (opening[at] ?? 0) - fall(each))),
      );
    if (now === period.end) {
      await compareAll(() => 0);
      if (CRASH_ROUNDS.includes(index)) server.crashAfter(1);
      await closePeriod(world, round);
      period = { start: now, end: END };
      round = { ...round, ...period };
      if (now === END) break;
      // Paying what credits left over has raised the balance.
      for (const [at, { model }] of accounts.entries()) opening[at] = model.balance(now, END);
    } else if (CRASH_ROUNDS.includes(index)) server.crashAfter(roll(5, 40));
    const known = new Map(accounts.map((each) => [each, each.model.events.length]));
    const jobs = ['expire-credits', 'apply-credit-grants'].map(server.runJob);
    const [refused] = await Promise.all([
      Promise.all(accounts.map((each) => stir(world, each, round))),
      ...jobs,
    ]);
    refusals += refused.reduce((sum, count) => sum + count);
    await server.runJob('finish-reservation-commits');
    await compareAll((each) => 2 * total(each.model.events.slice(known.get(each)), 'units'));
  }
  for (const name of ['apply-credit-grants', 'expire-credits']) await server.runJob(name);
  const books = await Promise.all(accounts.map((account) => checkBooks(world, account)));
  expect(await server.post('/control/audit')).toEqual([]);

  // The run has met what it is meant to test.
  expect(server.tally.crashes).toBe(CRASH_ROUNDS.length);
  const autoTopUps = accounts.reduce((sum, each) => sum + each.autoTopUps.size, 0);
  const met = [
    refusals,
    autoTopUps,
    total(books, 'expired'),
    total(books, 'spent'),
    total(books, 'alerts'),
  ];
  expect(met).not.toContain(0);
}, 600_000);
