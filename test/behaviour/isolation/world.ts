import type { ApiClient, Json } from '../../support/api-client.js';
import { billingFixtures } from '../../support/billing.js';

export type World = Awaited<ReturnType<typeof buildWorld>>;

/** One of every kind of record. All its free text holds `word`. */
export async function buildWorld(api: ApiClient, word: string, webhookUrl: string) {
  const make = billingFixtures(api);
  const id = async (path: string, body?: object) => (await api.post(path, body)).id as string;
  const named = { name: word };
  const endpoint = await id('/v1/webhook-endpoints', { url: webhookUrl, description: word });
  const customer = await make.customer(named);
  const feature = await make.meteredFeature(named, named);
  const plan = await make.planWith({
    ...named,
    prices: [
      { amount: 10, invoice_cadence: 'ADVANCE', display_name: word, lookup_key: `${word.length}` },
      { meter_id: feature.meter_id, amount: 1 },
    ],
    entitlements: [{ feature_id: feature.id, usage_limit: 100 }],
  });
  const [otherPlan, wallet] = [await make.planWith(named), await make.wallet(customer, '100')];
  const subscription = await make.subscribe(customer, plan);
  const own = `/v1/subscriptions/${subscription.id}`;
  const change = { target_plan_id: otherPlan.id, change_at: 'end_of_period' };
  const changing = await make.subscribe(await make.customer(named), plan);
  await api.post(`/v1/subscriptions/${changing.id}/change/execute`, change);
  const eventId = `event-${word.length}`;
  await make.send(customer, feature.meter, [
    { value: 3, event_id: eventId, note: word },
    { value: 4, event_id: `${eventId}-2`, note: word },
  ]);
  const [invoice] = await make.invoices(customer);
  const code = word.length.toString().padStart(3, 'u');
  const rate = await make.tax(`tax${code}`, '10');
  const first = async (path: string) => (await api.get(path)).items[0].id as string;
  const reservation = { external_customer_id: customer.external_id, feature: feature.lookup_key };
  const unit = { ...named, code, symbol: 'u', base_currency: 'usd', conversion_rate: 1 };
  const association = { tax_rate_code: rate.code, entity_id: customer.id };
  const grant = { ...named, plan_id: otherPlan.id, credits: 1, cadence: 'ONETIME' };

  /** By the segments before it, the value of each path parameter. */
  const parameters: Record<string, string> = {
    'api-keys': await id('/v1/api-keys', { ...named, scope: 'read' }),
    'webhook-endpoints': endpoint,
    'webhook-deliveries': await first('/v1/webhook-deliveries'),
    customers: customer.id,
    external: customer.external_id,
    meters: feature.meter_id,
    features: feature.id,
    plans: plan.id,
    prices: plan.prices[0].id,
    lookup: plan.prices[0].lookup_key,
    units: await id('/v1/prices/units', unit),
    code,
    entitlements: plan.entitlements[0].id,
    ...alike(['subscriptions', 'contracts', 'contract_v2'], subscription.id),
    ...alike(['lineitems', 'line-items'], subscription.line_items[0].id),
    ...alike(
      ['subscription-schedules', 'schedules'],
      (await api.get('/v1/subscription-schedules')).schedules[0].id,
    ),
    history: '1',
    'change-requests': await id(
      `${own.replace('subscriptions', 'contracts')}/change-requests`,
      named,
    ),
    events: eventId,
    wallets: wallet.id,
    allocations: await id(`/v1/wallets/${wallet.id}/allocations`, { ...named, credits: 1 }),
    ...alike(['creditgrants', 'credit-grants'], await id('/v1/creditgrants', grant)),
    reservations: await id('/v1/reservations', { ...reservation, quantity: 1 }),
    invoices: invoice.id,
    creditnotes: await id('/v1/creditnotes', { invoice_id: invoice.id, reason: 'SERVICE_ISSUE' }),
    payments: (await make.pay(invoice, '1')).id,
    rates: rate.id,
    associations: await id('/v1/taxes/associations', association),
    'business-entities': await id('/v1/business-entities', named),
    ...alike(
      ['checkouts', 'checkout-sessions'],
      await id('/v1/checkouts', { customer_id: customer.id, plan_id: plan.id }),
    ),
  };
  const { customers, plans, subscriptions, invoices, wallets, meters, features } = parameters;

  /** The fields of a body or a query that name a record. Each also has a plural. */
  const references: Record<string, string> = {
    ...alike(['customer_id', 'parent_customer_id', 'invoicing_customer_id'], customers),
    ...alike(['invoice_payer_customer_id'], customers),
    ...alike(['external_customer_id', 'customer_lookup_key'], customer.external_id),
    ...alike(['plan_id', 'entity_id'], plans),
    target_plan_id: otherPlan.id,
    ...alike(['subscription_id', 'parent_subscription_id', 'contract_id'], subscriptions),
    ...alike(['invoice_id', 'destination_id'], invoices),
    ...alike(['wallet_id', 'payment_method_id'], wallets),
    meter_id: meters,
    feature_id: features,
    feature: feature.lookup_key,
    price_id: parameters.prices,
    parent_entitlement_id: parameters.entitlements,
    business_entity_id: parameters['business-entities'],
    endpoint_id: endpoint,
    tax_rate_code: rate.code,
    tax_rate_id: rate.id,
    event_name: feature.meter.event_name,
    event_id: `${eventId}-2`,
  };
  return {
    api,
    word,
    references,
    /** The route's path, with this world's records in it. */
    fill: (template: string) =>
      template.replace(/([\w-]+)\/\{(\w+)\}/g, (_, kind, name) => {
        const value = name === 'line_id' ? (invoice as Json).line_items[0].id : parameters[kind];
        if (value === undefined) throw new Error(`Add a record for ${template} to the world`);
        return `${kind}/${value}`;
      }),
  };
}

function alike(names: string[], value: string) {
  return Object.fromEntries(names.map((name) => [name, value]));
}
