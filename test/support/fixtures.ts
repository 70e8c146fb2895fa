import { randomUUID } from 'node:crypto';

// biome-ignore lint/suspicious/noExplicitAny: tests reach into answers and assert on what they find
type Json = any;
type Fields = Record<string, unknown>;

/** A name that no other test in the instance has. */
export function uniqueName(prefix: string): string {
  return `${prefix}_${randomUUID().slice(0, 8)}`;
}

/**
 * Sets up a business through the API. Each helper gives the created record as the API does, and
 * `fields` add to or replace those of its request.
 *
 *     const { meteredFeature, planWith, subscriber, send } = fixtures(meterline);
 *     const tokens = await meteredFeature();
 *     const plan = await planWith({ prices: [{ meter_id: tokens.meter_id, amount: '0.01' }] });
 *     const { customer } = await subscriber(plan);
 *     await send(customer, tokens.meter, [100, { value: 5, timestamp: '2025-01-02' }]);
 */
export function fixtures(api: { post(path: string, body?: unknown): Promise<Json> }) {
  const customer = (fields: Fields = {}) =>
    api.post('/v1/customers', { external_id: uniqueName('customer'), name: 'Acme', ...fields });

  /** The SUM of the property `value`, under an event name of its own. */
  const meter = (fields: Fields = {}) =>
    api.post('/v1/meters', {
      name: 'Units',
      event_name: uniqueName('event'),
      aggregation: { type: 'SUM', field: 'value' },
      ...fields,
    });

  /** A boolean feature. */
  const feature = (fields: Fields = {}) =>
    api.post('/v1/features', {
      name: 'Feature',
      lookup_key: uniqueName('feature'),
      type: 'boolean',
      ...fields,
    });

  /** With a new meter, which the answer holds as `meter`. */
  const meteredFeature = async (fields: Fields = {}, meterFields: Fields = {}) =>
    feature({ type: 'metered', meter_id: (await meter(meterFields)).id, ...fields });

  const plan = (fields: Fields = {}) => api.post('/v1/plans', { name: 'Plan', ...fields });

  /** Monthly, in dollars and per unit. It is for usage if `fields` name a `meter_id`. */
  const price = (owner: { id: string }, fields: Fields) =>
    api.post('/v1/prices', {
      entity_type: 'PLAN',
      entity_id: owner.id,
      currency: 'usd',
      billing_period: 'MONTHLY',
      billing_model: fields.tiers ? 'TIERED' : 'FLAT_FEE',
      ...fields,
    });

  const entitlement = (owner: { id: string }, given: { id: string }, fields: Fields = {}) =>
    api.post('/v1/entitlements', { plan_id: owner.id, feature_id: given.id, ...fields });

  /** Each entitlement names its `feature_id`. The answer holds both lists, in the order given. */
  async function planWith({
    prices = [],
    entitlements = [],
    ...fields
  }: Fields & { prices?: Fields[]; entitlements?: Fields[] }) {
    const made = await plan(fields);
    for (const each of prices) made.prices.push(await price(made, each));
    for (const each of entitlements) {
      made.entitlements.push(await entitlement(made, { id: String(each.feature_id) }, each));
    }
    return made;
  }

  /** Monthly and in dollars, from now. */
  const subscribe = (owner: { id: string }, to: { id: string }, fields: Fields = {}) =>
    api.post('/v1/subscriptions', {
      customer_id: owner.id,
      plan_id: to.id,
      currency: 'usd',
      billing_period: 'MONTHLY',
      ...fields,
    });

  /** A new customer with a subscription to the plan. */
  async function subscriber(to: { id: string }, fields: Fields = {}) {
    const owner = await customer();
    return { customer: owner, subscription: await subscribe(owner, to, fields) };
  }

  /** One event for each entry: a `value`, or properties with an optional `timestamp` and `event_id`. */
  async function send(
    from: { external_id: string },
    to: { event_name: string },
    entries: readonly (number | string | Fields)[],
  ): Promise<void> {
    const events = entries.map((entry) => {
      const given: Fields = typeof entry === 'object' ? entry : { value: entry };
      const { timestamp, event_id = randomUUID(), ...properties } = given;
      const names = { event_name: to.event_name, external_customer_id: from.external_id };
      return { ...names, event_id, timestamp, properties };
    });
    await api.post('/v1/events/bulk', { events });
  }

  return {
    customer,
    meter,
    feature,
    meteredFeature,
    plan,
    price,
    entitlement,
    planWith,
    subscribe,
    subscriber,
    send,
  };
}
