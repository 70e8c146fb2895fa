import type { Wallets } from '../../balances/wallets/wallets.js';
import type { CreditsModule } from '../../billing/credits/module.js';
import type { ApiClient, Json } from './api-client.js';
import { fixtures } from './fixtures.js';
import type { Meterline } from './meterline.js';

type Fields = Record<string, unknown>;

export function walletsOf(meterline: Meterline) {
  return meterline.modules.find((module) => 'settleUsage' in module) as unknown as Wallets;
}

export function creditsOf(meterline: Meterline) {
  return meterline.modules.find((module) => 'autoTopUp' in module) as CreditsModule;
}

export function walletFixtures(api: Pick<ApiClient, 'get' | 'post' | 'request'>) {
  const business = fixtures(api);

  function handle(wallet: Json) {
    const path = `/v1/wallets/${wallet.id}`;
    const balance = () => api.get(`${path}/balance/real-time?max_age=0`);
    const transactions = async (query = ''): Promise<Json[]> =>
      (await api.get(`${path}/transactions?sort=sequence&order=asc&limit=1000&${query}`)).items;
    return {
      id: wallet.id as string,
      created: wallet,
      path,
      balance,
      transactions,
      realTime: async (): Promise<string> => (await balance()).real_time_balance,
      /** Answers the transaction. */
      topUp: async (credits: number | string, fields: Fields = {}): Promise<Json> =>
        (await api.post(`${path}/top-up`, { credits_to_add: credits, ...fields }))
          .wallet_transaction,
      debit: (credits: number | string, fields: Fields = {}) =>
        api.request('POST', `${path}/debit`, { credits, ...fields }),
      /** Each transaction as its reason and its signed credits. */
      ledger: async () =>
        (await transactions('transaction_status=completed')).map(
          (each) =>
            `${each.transaction_reason} ${each.type === 'debit' ? '-' : '+'}${each.credit_amount}`,
        ),
    };
  }

  /** In dollars, for a new customer unless one is given. */
  async function wallet(fields: Fields = {}, owner?: Json) {
    const customer = owner ?? (await business.customer());
    const request = { customer_id: customer.id, currency: 'usd', ...fields };
    return { ...handle(await api.post('/v1/wallets', request)), customer };
  }

  /** A subscriber from now, who has a wallet and pays a dollar a unit unless `price` says else. */
  async function spender(walletFields: Fields = {}, price: Fields = { amount: '1' }) {
    const meter = await business.meter();
    const plan = await business.planWith({ prices: [{ meter_id: meter.id, ...price }] });
    const { customer, subscription } = await business.subscriber(plan);
    return {
      ...(await wallet(walletFields, customer)),
      subscription,
      plan,
      meter,
      use: (value: number | string, timestamp?: string) =>
        business.send(customer, meter, [{ value, timestamp }]),
    };
  }

  async function walletOf(customer: Json) {
    const [first] = await api.get(`/v1/customers/${customer.id}/wallets`);
    return handle(first);
  }

  return { ...business, wallet, spender, walletOf };
}
