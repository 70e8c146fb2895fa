import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import type { MeterRule } from '../../../core/meter-rule.js';
import type { Transaction } from '../../../platform/postgres/database.js';
import { currentPeriod } from '../../../rater/periods/periods.js';
import { costOfExtra } from '../../../rater/usage/rate-usage.js';
import type { EntitlementsDependencies } from '../dependencies.js';
import type { CustomerAccess } from '../read-entitlements.js';
import { beforeMultiplier } from './commit-events.js';
import { refused } from './refusal.js';
import { type Reservation, walletHoldId } from './reservation.js';

export const AMOUNT_PLACES = 18;

/**
 * Holds what the reservation would cost in each prepaid wallet that would pay for it, or throws a
 * 402. It is priced on top of the meter's `others`, since included usage and tiers are shared.
 */
export async function holdInWallets(
  { charges, wallets }: EntitlementsDependencies,
  transaction: Transaction,
  { customer, subscriptions }: CustomerAccess,
  rule: MeterRule,
  reservation: Reservation,
  others: readonly Reservation[],
): Promise<Reservation['amounts']> {
  const { meterId, createdAt: now, expiresAt } = reservation;
  const prepaid = await wallets.prepaidCurrencies(transaction, customer.id);
  const requests = subscriptions
    .filter(({ currency }) => prepaid.includes(currency))
    .filter(({ lines }) => lines.some((line) => line.meterId === meterId))
    .map((subscription) => ({ subscription, period: currentPeriod(subscription, now) }));
  if (requests.length === 0) return {};
  let rated = await charges.rate(requests, { isCheck: true });
  if (!rated.complete)
    rated = await charges.rate(requests, { maxAgeSeconds: 0, within: transaction });
  const extra = beforeMultiplier(
    rule,
    sumDecimals([reservation, ...others].map(({ quantity }) => quantity)),
  );

  const amounts: Record<string, string> = {};
  for (const currency of new Set(rated.charges.map((period) => period.currency))) {
    const periods = rated.charges.filter((period) => period.currency === currency);
    const cost = sumDecimals(
      periods.map((period) => costOfExtra(period, { meterId, quantity: extra, at: now })),
    );
    const held = sumDecimals(others.map((other) => new Decimal(other.amounts[currency] ?? 0)));
    const amount = Decimal.max(cost.minus(held), ZERO).toDecimalPlaces(AMOUNT_PLACES);
    const id = walletHoldId(reservation.id, currency);
    const result = await wallets.hold(transaction, { id, customer, currency, amount, expiresAt });
    if (result.outcome === 'held') amounts[currency] = amount.toString();
    if (result.outcome !== 'refused') continue;
    const { wallet, available } = result.walletBalance;
    if (wallet.status !== 'active')
      throw refused('wallet_frozen', 'The wallet is frozen', { currency });
    const remaining = Decimal.max(available, ZERO);
    const message = `The quantity costs ${amount} ${currency}, and the wallet has ${remaining} left`;
    throw refused('insufficient_balance', message, { amount, remaining, currency });
  }
  return amounts;
}
