import { expect } from 'vitest';
import { Meterline } from '../../sdk/index.js';
import { fixtures } from './fixtures.js';
import type { Program } from './program.js';
import { receiveWebhooks } from './webhook-receiver.js';

/** From events to a charge, an alert and a top-up. `start` is called twice, for one data folder. */
export async function expectMainJob(
  start: (variables: Record<string, string>) => Promise<Program>,
) {
  const variables = { METERLINE_WEBHOOK_ALLOW_PRIVATE: 'true' };
  const program = await start(variables);
  const make = fixtures(program);
  const meter = await make.meter();
  const tiers = [
    { up_to: 1000, unit_amount: '0.05' },
    { up_to: null, unit_amount: '0.0275', flat_amount: '2' },
  ];
  const plan = await make.planWith({ prices: [{ meter_id: meter.id, tier_mode: 'SLAB', tiers }] });
  const { customer } = await make.subscriber(plan);
  const wallet = await program.post('/v1/wallets', {
    customer_id: customer.id,
    currency: 'usd',
    initial_credits_to_load: 70,
    alert_settings: { alert_enabled: true, critical: { threshold: 10, condition: 'below' } },
    auto_topup: { enabled: true, threshold: 10, amount: 100, invoicing: false },
  });
  const receiver = await receiveWebhooks(program, [
    'wallet.ongoing_balance.*',
    'wallet.transaction.created',
  ]);
  const client = new Meterline({ url: program.url, apiKey: program.key });
  const use = (event_id: string, value: number) =>
    client.trackAndWait({
      event_id,
      event_name: meter.event_name,
      external_customer_id: customer.external_id,
      properties: { value },
    });
  const balancePath = `/v1/wallets/${wallet.id}/balance/real-time?max_age=0`;

  await Promise.all(Array.from({ length: 100 }, (_, index) => use(`small-${index}`, 10)));
  expect(await program.get(balancePath)).toMatchObject({
    current_period_usage: '50',
    real_time_balance: '20',
  });

  // 1,000 × 0.05, then 2 + 404 × 0.0275. The repeats count for nothing.
  await Promise.all([use('large', 404), use('large', 404), use('small-0', 10)]);
  expect(await receiver.received(3)).toMatchObject([
    {
      event_type: 'wallet.ongoing_balance.dropped',
      customer_id: customer.id,
      alert: { state: 'in_alarm', current_balance_decimal: '6.89' },
    },
    {
      event_type: 'wallet.transaction.created',
      transaction: { credit_amount: '100', transaction_reason: 'PURCHASED_CREDIT_DIRECT' },
    },
    {
      event_type: 'wallet.ongoing_balance.recovered',
      alert: { current_balance_decimal: '106.89' },
    },
  ]);
  expect(await program.stop()).toBe(0);

  const again = await start(variables);
  expect(await again.get(balancePath)).toMatchObject({
    balance: '170',
    current_period_usage: '63.11',
    real_time_balance: '106.89',
  });
  const { items } = await again.get(`/v1/wallets/${wallet.id}/transactions`);
  expect(items.map((each) => each.credit_amount)).toEqual(['100', '70']);
  expect((await again.get('/v1/webhook-deliveries')).items).toHaveLength(3);
}
