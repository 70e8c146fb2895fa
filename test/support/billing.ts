import type { ApiClient, Json } from './api-client.js';
import { fixtures } from './fixtures.js';
import type { Meterline } from './meterline.js';

/** The first 100 units at 1.00, and the rest at 0.50. */
export const TWO_TIERS = {
  tier_mode: 'SLAB',
  tiers: [
    { up_to: 100, unit_amount: '1' },
    { up_to: null, unit_amount: '0.5' },
  ],
};

/** Each line as `name: quantity = amount`. */
export function linesOf(document: Json): string[] {
  return document.line_items.map(
    (line: Json) => `${line.display_name}: ${line.quantity} = ${line.amount}`,
  );
}

/** The catalog's fixtures, and those of invoices, for one environment. */
export function billingFixtures(api: ApiClient) {
  const base = fixtures(api);
  const list = async (path: string, owner: { id: string }): Promise<Json[]> =>
    (await api.get(`${path}?customer_id=${owner.id}&order=asc&limit=1000`)).items;
  return {
    ...base,
    api,
    invoices: (owner: { id: string }) => list('/v1/invoices', owner),
    creditNotes: (owner: { id: string }) => list('/v1/creditnotes', owner),
    invoice: ({ id }: { id: string }) => api.get(`/v1/invoices/${id}`),
    run: (fields: object = { finalize: true }) => api.post('/v1/billing-runs', fields),
    pay: (invoice: { id: string }, amount: string, fields: object = {}) =>
      api.post('/v1/payments', { destination_id: invoice.id, amount, ...fields }),
    /** A rate, applied to the customer if one is given. */
    async tax(code: string, percentage: string, owner?: { id: string }) {
      const rate = await api.post('/v1/taxes/rates', {
        code,
        name: code,
        percentage_value: percentage,
      });
      if (owner)
        await api.post('/v1/taxes/associations', { tax_rate_code: code, entity_id: owner.id });
      return rate;
    },
    async wallet(owner: { id: string }, credits: string, topUp: object = {}, fields: object = {}) {
      const { id } = await api.post('/v1/wallets', {
        customer_id: owner.id,
        currency: 'usd',
        ...fields,
      });
      const grant = { credits_to_add: credits, transaction_reason: 'FREE_CREDIT_GRANT', ...topUp };
      await api.post(`/v1/wallets/${id}/top-up`, grant);
      return {
        id: id as string,
        /** The ledger's balance, and the real-time one. */
        async balances(): Promise<string[]> {
          const walletBalance = await api.get(`/v1/wallets/${id}/balance/real-time?max_age=0`);
          return [walletBalance.balance, walletBalance.real_time_balance];
        },
      };
    },
    voidEvents: (from: Json, meter: Json, ids: string[]) =>
      api.post('/v1/events/void', {
        external_customer_id: from.external_id,
        event_name: meter.event_name,
        event_ids: ids,
        reason: 'Sent by mistake',
      }),
  };
}

/** An empty environment on 1 January of the next year, so that the clock never runs backwards. */
export async function newBillingYear(meterline: Meterline) {
  const year = new Date(meterline.clock.now()).getUTCFullYear() + 1;
  /** Takes `02-01` or `02-01T03:00`. */
  const at = (time: string) => `${year}-${time.includes('T') ? time : `${time}T00:00`}:00.000Z`;
  const goTo = (time: string) => meterline.clock.set(at(time));
  goTo('01-01');
  return { ...billingFixtures(await meterline.newEnvironment()), year, at, goTo };
}
