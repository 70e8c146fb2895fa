import { type Meterline, MeterlineError } from '../../sdk/index.js';

export const TOKENS = { lookupKey: 'demo_tokens', eventName: 'demo_completion' } as const;
export const IMAGES = { lookupKey: 'demo_images', eventName: 'demo_image', limit: 40 } as const;
export const TIERS = [
  { upTo: 1_000_000, dollarsPerMillion: 20 },
  { upTo: 5_000_000, dollarsPerMillion: 10 },
  { upTo: null, dollarsPerMillion: 5 },
] as const;
export const WALLET = { opening: 40, warning: 12, topUpBelow: 5, topUp: 50 } as const;

const PLAN_KEY = 'demo_ai_api';
const MONTHLY_IN_DOLLARS = { currency: 'usd', billing_period: 'MONTHLY' } as const;

export interface DemoCustomer {
  readonly id: string;
  readonly externalId: string;
  readonly name: string;
  readonly walletId: string;
}

export interface Business {
  readonly tokenMeterId: string;
  readonly customer: DemoCustomer;
}

interface Created {
  readonly id: string;
  readonly meter_id: string;
}

/** An earlier run's catalog is used again. Its customer is not, so the story starts from zero. */
export async function setUpBusiness(client: Meterline): Promise<Business> {
  const tokens = await findOrCreate(client, 'features', TOKENS.lookupKey, {
    name: 'Tokens',
    type: 'metered',
    meter: meter('Tokens', TOKENS.eventName, { type: 'SUM', field: 'tokens' }),
  });
  const images = await findOrCreate(client, 'features', IMAGES.lookupKey, {
    name: 'Images',
    type: 'metered',
    meter: meter('Images', IMAGES.eventName, { type: 'COUNT' }),
    alert_settings: { alert_enabled: true, info: { threshold: 75 } },
  });
  const plan = await findOrCreate(client, 'plans', PLAN_KEY, { name: 'Demo AI API' });
  if (!(await search(client, 'prices', { plan_ids: [plan.id] }))) {
    await create(client, 'prices', tokenPrice(plan.id, tokens.meter_id));
  }
  if (!(await search(client, 'entitlements', { plan_ids: [plan.id] }))) {
    const terms = { is_enabled: true, usage_limit: IMAGES.limit };
    await create(client, 'entitlements', { plan_id: plan.id, feature_id: images.id, ...terms });
  }
  return { tokenMeterId: tokens.meter_id, customer: await signUp(client, plan.id) };
}

function meter(name: string, eventName: string, aggregation: object): object {
  return { name, event_name: eventName, aggregation, reset_usage: 'BILLING_PERIOD' };
}

function tokenPrice(planId: string, meterId: string): object {
  return {
    ...MONTHLY_IN_DOLLARS,
    plan_id: planId,
    meter_id: meterId,
    display_name: 'Tokens',
    billing_model: 'TIERED',
    tier_mode: 'SLAB',
    tiers: TIERS.map((tier) => ({ up_to: tier.upTo, unit_amount: `${tier.dollarsPerMillion}e-6` })),
  };
}

async function signUp(client: Meterline, planId: string): Promise<DemoCustomer> {
  const customer = await createNextCustomer(client);
  const own = { customer_id: customer.id };
  await create(client, 'subscriptions', { ...own, ...MONTHLY_IN_DOLLARS, plan_id: planId });
  const wallet = await create(client, 'wallets', {
    ...own,
    currency: 'usd',
    initial_credits_to_load: WALLET.opening,
    alert_settings: {
      alert_enabled: true,
      warning: { threshold: WALLET.warning, condition: 'below' },
      critical: { threshold: 0, condition: 'below' },
    },
    auto_topup: {
      enabled: true,
      threshold: WALLET.topUpBelow,
      amount: WALLET.topUp,
      invoicing: false,
    },
  });
  return { ...customer, walletId: wallet.id };
}

async function createNextCustomer(client: Meterline): Promise<Omit<DemoCustomer, 'walletId'>> {
  for (let run = 1; ; run++) {
    const [externalId, name] = [`demo-${run}`, `Demo customer ${run}`];
    try {
      const { id } = await create(client, 'customers', { external_id: externalId, name });
      return { id, externalId, name };
    } catch (error) {
      if (!(error instanceof MeterlineError) || error.code !== 'already_exists') throw error;
    }
  }
}

async function findOrCreate(
  client: Meterline,
  kind: string,
  lookupKey: string,
  fields: object,
): Promise<Created> {
  const found = await search(client, kind, { lookup_key: lookupKey });
  return found ?? create(client, kind, { ...fields, lookup_key: lookupKey });
}

async function search(client: Meterline, kind: string, body: object): Promise<Created | undefined> {
  const page = await client.request(`POST /v1/${kind}/search`, { body });
  return (page as { items: Created[] }).items[0];
}

function create(client: Meterline, kind: string, body: object): Promise<Created> {
  return client.request(`POST /v1/${kind}`, { body }) as Promise<Created>;
}
