import { Decimal } from '../../core/decimal.js';
import type { Meterline } from '../../sdk/index.js';
import { type Business, IMAGES, TIERS, WALLET } from './business.js';

interface LoggedAlert {
  readonly id: string;
  readonly alert_type: string;
  readonly alert_status: string;
  readonly alert_info: { readonly value_at_time: string };
}

interface LedgerEntry {
  readonly id: string;
  readonly transaction_reason: string;
  readonly credit_amount: string;
}

const count = (value: number): string => value.toLocaleString('en-US');
const dollars = (amount: string): string =>
  `$${new Decimal(amount).toFixed(2)}`.replace('$-', '-$');

export function introduction({ customer }: Business): string {
  const prices = TIERS.map(
    ({ upTo, dollarsPerMillion }) =>
      `$${dollarsPerMillion} ${upTo === null ? 'after that' : `up to ${count(upTo)}`}`,
  );
  return `Demo: an AI API, and its customer "${customer.externalId}"
  Tokens  per million, ${prices.join(', ')}
  Images  ${IMAGES.limit} a month
  Wallet  $${WALLET.opening}, with an alert at $${WALLET.warning} and a $${WALLET.topUp} top-up below $${WALLET.topUpBelow}
`;
}

/** Tells what Meterline reports through its API. It works out nothing from the traffic itself. */
export class Narrator {
  hasSeenTopUp = false;
  readonly #client: Meterline;
  readonly #business: Business;
  readonly #told = new Set<string>();
  #tier = 0;

  constructor(client: Meterline, business: Business) {
    this.#client = client;
    this.#business = business;
  }

  /** What has happened since the last call, then where the customer stands. */
  async news(): Promise<string[]> {
    const { customer, tokenMeterId } = this.#business;
    const params = { id: customer.walletId };
    const [usage, balance] = (await Promise.all([
      this.#client.request('POST /v1/events/usage/meter', {
        query: { max_age: 0 },
        body: { meter_id: tokenMeterId, external_customer_id: customer.externalId },
      }),
      this.#client.request('GET /v1/wallets/{id}/balance/real-time', {
        params,
        query: { max_age: 0 },
      }),
    ])) as [{ value_decimal: string }, { current_period_usage: string; real_time_balance: string }];
    const tokens = Number(usage.value_decimal);
    const totals = [
      `${count(tokens).padStart(11)} tokens`,
      `charges ${dollars(balance.current_period_usage).padStart(7)}`,
      `balance ${dollars(balance.real_time_balance).padStart(7)}`,
    ];
    const happenings = [...this.#newTiers(tokens), ...(await this.#newAlertsAndTopUps())];
    return [...happenings, totals.join('   ')];
  }

  #newTiers(tokens: number): string[] {
    const tier = TIERS.findIndex(({ upTo }) => upTo === null || tokens <= upTo);
    if (tier <= this.#tier) return [];
    this.#tier = tier;
    return [`>> Tier ${tier + 1}: tokens now cost $${TIERS[tier]?.dollarsPerMillion} per million`];
  }

  async #newAlertsAndTopUps(): Promise<string[]> {
    const { id, walletId } = this.#business.customer;
    const [alerts, ledger] = (await Promise.all([
      this.#client.request('POST /v1/alerts/search', { body: { customer_id: id } }),
      this.#client.request('GET /v1/wallets/{id}/transactions', { params: { id: walletId } }),
    ])) as [{ items: LoggedAlert[] }, { items: LedgerEntry[] }];
    const topUps = ledger.items.filter((each) => each.transaction_reason.startsWith('PURCHASED'));
    this.hasSeenTopUp ||= topUps.length > 0;
    const happenings = [
      ...alerts.items.map((alert) => ({ id: alert.id, text: describeAlert(alert) })),
      ...topUps.map((each) => ({
        id: each.id,
        text: `Top-up: ${dollars(each.credit_amount)} added`,
      })),
    ].filter((each) => !this.#told.has(each.id));
    for (const each of happenings) this.#told.add(each.id);
    // After its prefix, an id starts with the time at which it was made.
    const madeAt = (each: { id: string }): string => each.id.slice(each.id.lastIndexOf('_'));
    return happenings
      .sort((first, second) => (madeAt(first) < madeAt(second) ? -1 : 1))
      .map((each) => `>> ${each.text}`);
  }
}

function describeAlert({ alert_type: type, alert_status: state, alert_info }: LoggedAlert): string {
  const value = alert_info.value_at_time;
  if (type === 'entitlement_exhausted') return `Alert: all ${value} images are used`;
  if (type === 'feature_usage_threshold') return `Alert: ${value} of ${IMAGES.limit} images used`;
  if (state === 'ok') return `Recovered: the balance is back at ${dollars(value)}`;
  return `Alert: low balance, ${dollars(value)} left (${state})`;
}
