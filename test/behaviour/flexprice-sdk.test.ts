import { Flexprice } from '@flexprice/sdk';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Meterline, startMeterline } from '../support/meterline.js';

let meterline: Meterline;
let sdk: Flexprice;
beforeAll(async () => {
  meterline = await startMeterline({ now: '2025-04-01' });
  sdk = new Flexprice({ serverURL: `${meterline.url}/v1`, apiKeyAuth: meterline.key });
});
afterAll(() => meterline.stop());

const MONTHLY = { billingCadence: 'RECURRING', billingPeriod: 'MONTHLY', currency: 'usd' } as const;
const priceOn = (plan, fields) => ({
  ...MONTHLY,
  billingPeriodCount: 1,
  entityType: 'PLAN',
  entityId: plan.id,
  priceUnitType: 'FIAT',
  type: 'FIXED',
  billingModel: 'FLAT_FEE',
  invoiceCadence: 'ADVANCE',
  ...fields,
});

test('the published SDK takes a customer from a catalog to a priced subscription', async () => {
  const { customers, features, plans, prices, entitlements, subscriptions, events } = sdk;
  const customer = await customers.createCustomer({ externalId: 'acme', name: 'Acme' });
  await customers.updateCustomer({ email: 'pay@example.com' }, customer.id);
  expect((await customers.getCustomerByExternalId('acme')).email).toBe('pay@example.com');
  const feature = await features.createFeature({
    name: 'Tokens',
    lookupKey: 'tokens',
    type: 'metered',
    meter: {
      name: 'Tokens',
      eventName: 'completion',
      aggregation: { type: 'SUM', field: 'tokens' },
      resetUsage: 'BILLING_PERIOD',
    },
  });
  const plan = await plans.createPlan({ name: 'Starter', lookupKey: 'starter' });
  await prices.createPrice(priceOn(plan, { amount: '30' }));
  const usagePrice = await prices.createPrice(
    priceOn(plan, {
      type: 'USAGE',
      meterId: feature.meterId,
      invoiceCadence: 'ARREAR',
      billingModel: 'TIERED',
      tierMode: 'SLAB',
      tiers: [{ upTo: 100, unitAmount: '1' }, { unitAmount: '0.5' }],
    }),
  );
  expect((await prices.getPrice(usagePrice.id)).tiers).toMatchObject([{ upTo: 100 }, {}]);
  await entitlements.createEntitlement({
    planId: plan.id,
    featureId: feature.id,
    featureType: 'metered',
    isEnabled: true,
    usageLimit: 50,
    usageResetPeriod: 'MONTHLY',
  });
  expect((await entitlements.getPlanEntitlements(plan.id)).entitlements).toHaveLength(1);
  const { id } = await subscriptions.createSubscription({
    ...MONTHLY,
    customerId: customer.id,
    planId: plan.id,
  });
  const event = { eventName: 'completion', externalCustomerId: 'acme' };
  await events.ingestEvent({ ...event, properties: { tokens: '200' } });
  await meterline.post('/v1/events/usage/meter?max_age=0', { meter_id: feature.meterId });

  // 50 are included, then 100 × 1 + 50 × 0.5.
  expect((await subscriptions.getSubscriptionUsage({ subscriptionId: id })).amount).toBe(125);
  expect(
    (await customers.getCustomerUsageSummary({ customerId: customer.id })).features,
  ).toMatchObject([{ currentUsage: '200', totalLimit: 50 }]);
  for (const granted of [
    await customers.getCustomerEntitlements(customer.id),
    await subscriptions.getSubscriptionEntitlements(id),
  ]) {
    expect(granted.features).toMatchObject([{ entitlement: { usageLimit: 50 } }]);
  }

  await subscriptions.pauseSubscription(id, { pauseMode: 'immediate' });
  expect((await subscriptions.getSubscription(id)).subscriptionStatus).toBe('paused');
  expect(await subscriptions.listSubscriptionPauses(id)).toMatchObject([{ total: 1 }]);
  await subscriptions.resumeSubscription(id, { resumeMode: 'immediate' });
  const line = await subscriptions.createSubscriptionLineItem(id, {
    priceId: (
      await prices.createPrice(priceOn(await plans.createPlan({ name: 'Extras' }), { amount: '5' }))
    ).id,
  });
  await subscriptions.updateSubscriptionLineItem(line.id, { amount: '6' });
  await subscriptions.deleteSubscriptionLineItem(line.id, {});

  meterline.clock.set('2025-04-16');
  const pro = await plans.createPlan({ name: 'Pro' });
  await prices.createPricesBulk({ items: [priceOn(pro, { amount: '90' })] });
  const change = {
    ...MONTHLY,
    billingCycle: 'anniversary',
    prorationBehavior: 'create_prorations',
    targetPlanId: pro.id,
  } as const;
  const preview = await subscriptions.previewSubscriptionChange(id, change);
  expect(preview.prorationDetails).toMatchObject({ creditAmount: '15', chargeAmount: '45' });
  const next = (await subscriptions.executeSubscriptionChange(id, change)).newSubscription.id;
  await subscriptions.cancelSubscription(next, { cancellationType: 'end_of_period' });
  expect((await subscriptions.getSubscriptionV2(next)).cancelAtPeriodEnd).toBe(true);
  expect((await subscriptions.listSubscriptionSchedules(next)).schedules).toHaveLength(1);
  const found = await subscriptions.querySubscription({ subscriptionStatus: ['active'] });
  expect(found.items).toMatchObject([{ id: next, planId: pro.id }]);
});

test('it edits, searches and deletes each kind of record', async () => {
  const { customers, features, plans, prices, entitlements } = sdk;
  const customer = await customers.createCustomer({ externalId: 'gone' });
  const feature = await features.createFeature({ name: 'SSO', lookupKey: 'sso', type: 'boolean' });
  const plan = await plans.createPlan({ name: 'Old' });
  const price = await prices.createPrice(priceOn(plan, { amount: '1', lookupKey: 'old' }));
  const entitlement = await entitlements.createEntitlement({
    planId: plan.id,
    featureId: feature.id,
    featureType: 'boolean',
  });
  expect((await features.updateFeature(feature.id, { name: 'SAML' })).name).toBe('SAML');
  expect((await plans.updatePlan(plan.id, { name: 'Older' })).name).toBe('Older');
  await prices.updatePrice(price.id, { description: 'Cheap' });
  expect((await prices.getPriceByLookupKey('old')).description).toBe('Cheap');
  const disabled = await entitlements.updateEntitlement(entitlement.id, { isEnabled: false });
  expect(disabled.isEnabled).toBe(false);
  const counts = async () =>
    [
      await customers.queryCustomer({ customerIds: [customer.id] }),
      await features.queryFeature({ featureIds: [feature.id] }),
      await plans.queryPlan({ planIds: [plan.id] }),
      await prices.queryPrice({ priceIds: [price.id] }),
      await entitlements.queryEntitlement({ featureIds: [feature.id] }),
    ].map(({ items }) => items.length);
  expect(await counts()).toEqual([1, 1, 1, 1, 1]);
  await entitlements.deleteEntitlement(entitlement.id);
  await prices.deletePrice(price.id, {});
  await plans.deletePlan(plan.id);
  await features.deleteFeature(feature.id);
  await customers.deleteCustomer(customer.id);
  expect(await counts()).toEqual([0, 0, 0, 0, 0]);
  await expect(customers.getCustomer(customer.id)).rejects.toMatchObject({ statusCode: 404 });
});

test('a part of the API that is not served says so, and what to use', async () => {
  await expect(sdk.coupons.queryCoupon({})).rejects.toMatchObject({
    statusCode: 501,
    body: expect.stringContaining('discounts'),
  });
});
