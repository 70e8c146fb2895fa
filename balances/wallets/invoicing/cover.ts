import type { Instant } from '../../../core/clock.js';
import { currencyPlaces, roundMoney } from '../../../core/currency.js';
import { Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import type { Ledger } from '../ledger/ledger.js';
import { addDebits, type LotDebits, negateDebits, takeFrom } from '../ledger/lot.js';
import { type Cost, demandOf } from '../spending/pending-usage.js';
import { type Demand, spendLots } from '../spending/spend-lots.js';
import { creditsWorth, valueOfCredits, type Wallet } from '../wallet.js';

/** How a period stands from earlier documents. */
export interface Billed {
  readonly amount: Decimal;
  readonly covered: Decimal;
  /** The part of `covered` that this wallet's lots gave. Wallets since closed gave the rest. */
  readonly debits: LotDebits;
}

export interface Cover {
  /** All that credits now cover of the period, in whole minor units. */
  readonly covered: Decimal;
  /** The part of it that the open wallet gives, in the currency and lot by lot. */
  readonly amount: Decimal;
  readonly debits: LotDebits;
}

/** What debits of whole minor units are worth. */
export function valueOfDebits(debits: LotDebits, { conversionRate, currency }: Wallet): Decimal {
  return roundMoney(sumDecimals(debits.values()).times(conversionRate), currency);
}

/** The whole minor units that the credits pay for. */
export function payableWith(credits: Decimal, { conversionRate, currency }: Wallet): Decimal {
  const value = valueOfCredits(credits, conversionRate);
  return value.toDecimalPlaces(currencyPlaces(currency), Decimal.ROUND_DOWN);
}

/** Credits move in the direction in which the period's amount did, and never further. */
export function coverBounds(billed: Billed, amount: Decimal): { least: Decimal; most: Decimal } {
  const moved = Decimal.max(0, billed.covered.plus(amount).minus(billed.amount));
  return amount.gte(billed.amount)
    ? { least: billed.covered, most: moved }
    : { least: moved, most: Decimal.min(billed.covered, amount) };
}

/**
 * Replays the period at its new cost, beside the other usage that competes for the same lots. So a
 * correction spends, or gives back to, the lots that were valid when its events happened.
 */
export function coverPeriod(
  ledger: Ledger,
  billed: Billed,
  cost: Cost,
  rivals: readonly Demand[],
  checkpoints: readonly Instant[],
): Cover {
  const { wallet } = ledger;
  const bounds = coverBounds(billed, cost.amount);
  const most = wallet.status === 'active' ? bounds.most : Decimal.min(bounds.most, billed.covered);
  const fromClosed = billed.covered.minus(valueOfDebits(billed.debits, wallet));
  const demand = demandOf({ ...cost, amount: most }, fromClosed, wallet.conversionRate);
  const [spent = billed.debits] = spendLots(
    ledger.lots,
    [demand, ...rivals],
    checkpoints,
    billed.debits,
  );
  const payable = payableWith(sumDecimals(spent.values()), wallet);
  const covered = payable.plus(fromClosed).clamp(bounds.least, most);
  const amount = Decimal.max(ZERO, covered.minus(fromClosed));
  // Where the replay spends less than must stay covered, the earlier debits make up the rest.
  const released = addDebits([billed.debits, negateDebits(spent)]);
  const debits = takeFrom([...spent, ...released], creditsWorth(amount, wallet.conversionRate));
  return { covered, amount, debits };
}
