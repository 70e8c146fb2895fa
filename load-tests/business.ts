import type { ApiClient } from '../test/support/api-client.js';
import { customerId, EVENT_NAME, REQUESTS_FEATURE, TOKENS_FEATURE } from './workload.js';

const SET_UP_LANES = 8;
const WALLET_CREDITS = 1_000_000;
/** No run uses this many, so checks are allowed and the ordinary customers cross nothing. */
const REQUEST_LIMIT = 1e15;
export const PROBE_TOKEN_LIMIT = 1000;

export interface BusinessSize {
  readonly customers: number;
  /** Further customers, whose small limit is there to be crossed. */
  readonly probes: number;
  /** How long ago the subscriptions started. */
  readonly ageDays: number;
}

interface CustomerRecords {
  readonly customerId: string;
  readonly subscriptionId: string;
  readonly walletId: string;
}

export interface Business extends BusinessSize {
  readonly requestsMeterId: string;
  readonly tokensMeterId: string;
  readonly largest: CustomerRecords;
}

export function probeId(probe: number): string {
  return `probe_${probe}`;
}

/** Two meters, a tiered price, the probes, and customer 0, each with a subscription and a wallet. */
export async function setUpBusiness(api: ApiClient, size: BusinessSize): Promise<Business> {
  const requests = await createFeature(api, REQUESTS_FEATURE, { type: 'COUNT' });
  const tokens = await createFeature(api, TOKENS_FEATURE, { type: 'SUM', field: 'tokens' });
  const usualPlan = await createPlan(api, 'usual', tokens, requests, REQUEST_LIMIT);
  const probePlan = await createPlan(api, 'probe', tokens, tokens, PROBE_TOKEN_LIMIT);
  const startDate = new Date(Date.now() - size.ageDays * 86_400_000).toISOString();
  const largest = await addCustomer(api, customerId(0), usualPlan, startDate);
  let next = 0;
  const lanes = Array.from({ length: SET_UP_LANES }, async () => {
    while (next < size.probes) await addCustomer(api, probeId(next++), probePlan, startDate);
  });
  await Promise.all(lanes);
  return {
    ...size,
    requestsMeterId: requests.meter_id,
    tokensMeterId: tokens.meter_id,
    largest,
  };
}

interface Feature {
  readonly id: string;
  readonly meter_id: string;
}

function createFeature(api: ApiClient, key: string, aggregation: object): Promise<Feature> {
  const meter = { name: key, event_name: EVENT_NAME, aggregation, reset_usage: 'BILLING_PERIOD' };
  return api.post('/v1/features', { name: key, lookup_key: key, type: 'metered', meter });
}

async function createPlan(
  api: ApiClient,
  name: string,
  tokens: Feature,
  limited: Feature,
  limit: number,
): Promise<string> {
  const { id } = await api.post('/v1/plans', { name, lookup_key: name });
  await api.post('/v1/prices', {
    entity_type: 'PLAN',
    entity_id: id,
    type: 'USAGE',
    meter_id: tokens.meter_id,
    currency: 'usd',
    billing_period: 'MONTHLY',
    invoice_cadence: 'ARREAR',
    billing_model: 'TIERED',
    tier_mode: 'SLAB',
    tiers: [
      { up_to: 1_000_000, unit_amount: '0.000003' },
      { up_to: 100_000_000, unit_amount: '0.000002' },
      { up_to: null, unit_amount: '0.000001' },
    ],
  });
  await api.post('/v1/entitlements', {
    plan_id: id,
    feature_id: limited.id,
    feature_type: 'metered',
    is_enabled: true,
    usage_limit: limit,
    usage_reset_period: 'MONTHLY',
  });
  return id;
}

async function addCustomer(
  api: ApiClient,
  externalId: string,
  planId: string,
  startDate: string,
): Promise<CustomerRecords> {
  const customer = await api.post('/v1/customers', { external_id: externalId, name: externalId });
  const owner = { customer_id: customer.id, currency: 'usd' };
  const subscription = await api.post('/v1/subscriptions', {
    ...owner,
    plan_id: planId,
    billing_period: 'MONTHLY',
    start_date: startDate,
  });
  const wallet = await api.post('/v1/wallets', {
    ...owner,
    initial_credits_to_load: WALLET_CREDITS,
    alert_settings: { alert_enabled: true, critical: { threshold: 100, condition: 'below' } },
  });
  return { customerId: customer.id, subscriptionId: subscription.id, walletId: wallet.id };
}
