import { expect, onTestFinished, test } from 'vitest';
import { partitionOf } from '../../aggregator/partitions.js';
import { billingFixtures } from '../support/billing.js';
import { startMeterline } from '../support/meterline.js';

test("a partition that is stuck delays its own customers' checks, and nobody else's", async () => {
  const m = await startMeterline({ repeatJobs: false });
  onTestFinished(() => m.stop());
  const make = billingFixtures(m);
  const feature = await make.meteredFeature();
  const plan = await make.planWith({
    prices: [{ meter_id: feature.meter_id, amount: '1' }],
    entitlements: [{ feature_id: feature.id, usage_limit: 100 }],
  });
  const names = Array.from({ length: 20 }, (_, index) => `customer-${index}`);
  const [stuck, free] = await Promise.all(
    [0, 1].map(async (partition) => {
      const external_id = names.find((name) => partitionOf(name, 2) === partition);
      const customer = await make.customer({ external_id });
      await make.subscribe(customer, plan);
      await make.send(customer, feature.meter, [1]);
      return customer;
    }),
  );
  const gate = (customer) => ({
    external_customer_id: customer.external_id,
    feature: feature.lookup_key,
  });
  const used = async (customer) =>
    (await m.get(`/v1/check?${new URLSearchParams(gate(customer))}&max_age=0`)).current_usage;
  expect(await Promise.all([used(stuck), used(free)])).toEqual(['1', '1']);

  let delayed: Promise<string>;
  await m.platform.database.transaction(async (transaction) => {
    await transaction.query('SELECT FROM log_partitions WHERE partition = 0 FOR UPDATE');
    await make.send(stuck, feature.meter, [10]);
    let isAnswered = false;
    delayed = used(stuck).finally(() => {
      isAnswered = true;
    });
    await make.send(free, feature.meter, [20, { value: 4, event_id: 'slip' }]);
    await make.voidEvents(free, feature.meter, ['slip']);
    expect(await used(free)).toBe('21');
    await m.post('/v1/reservations', { ...gate(free), quantity: 1 });
    expect(isAnswered).toBe(false);
  });
  expect(await delayed).toBe('11');
});
