import { roundMoney } from '../../core/currency.js';
import { Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import {
  applyCommitment,
  type CommitmentOutcome,
  type PeriodCommitment,
} from '../commitments/commitments.js';
import { type Fraction, prorate } from '../periods/proration.js';
import { afterDiscounts, type Discount, freeUnits } from '../prices/discounts.js';
import { pricePool } from '../prices/price-pool.js';
import {
  addPriced,
  deductAllowance,
  type PricedQuantity,
  priceQuantity,
} from '../prices/price-quantity.js';
import type { Pricing } from '../prices/pricing.js';

/** A line's usage under one version of its price. */
export interface BillableUsage {
  readonly pricing: Pricing;
  /** After included usage. One quantity, or one for each bucket and group: each is priced apart. */
  readonly billable: readonly Decimal[];
  /** For each of those, how many buckets in one tier it is the sum of. Absent: one. */
  readonly pooled?: readonly number[];
  /** Elapsed buckets without usage. Only a commitment per bucket charges for them. */
  readonly emptyBuckets?: number;
}

export interface UsageLine<Part extends BillableUsage = BillableUsage> {
  readonly parts: readonly Part[];
  readonly discounts: readonly Discount[];
  readonly commitment?: PeriodCommitment;
}

export interface RatedUsageLine<Part extends BillableUsage = BillableUsage> {
  /** Priced before any discount, and not rounded. */
  readonly parts: readonly (Part & PricedQuantity)[];
  /** Rounded. Holds the surcharge and true-up of the line's commitment, but not the discount. */
  readonly amount: Decimal;
  readonly discount: Decimal;
  /** `amount` less `discount`: the exact result, rounded once. */
  readonly net: Decimal;
  readonly exactNet: Decimal;
  readonly commitment?: CommitmentOutcome;
}

/** Prices, then discounts, then the commitment, so that a minimum is what the customer pays. */
export function rateUsageLine<Part extends BillableUsage>(
  line: UsageLine<Part>,
  currency: string,
): RatedUsageLine<Part> {
  const parts = line.parts.map((part) => Object.assign({}, part, addPriced(priceBuckets(part))));
  const listed = sumDecimals(parts.map((part) => part.amount));
  const free = freeUnits(line.discounts);
  const paid = free.isZero() ? listed : Decimal.min(listed, sumDecimals(bucketCosts(line, free)));
  const cost = afterDiscounts(paid, line.discounts);
  const commitment = line.commitment && meetLineCommitment(line, line.commitment, cost, currency);
  const extra = commitment === undefined ? ZERO : commitment.surcharge.plus(commitment.trueUp);
  const amount = roundMoney(listed.plus(extra), currency);
  const exactNet = cost.plus(extra);
  const net = line.discounts.length === 0 ? amount : roundMoney(exactNet, currency);
  return { parts, amount, discount: amount.minus(net), net, exactNet, commitment };
}

/** Holds the sum of rounded lines against a subscription's commitment. The charges are rounded. */
export function meetSharedCommitment(
  cost: Decimal,
  commitment: PeriodCommitment,
  currency: string,
): CommitmentOutcome {
  const outcome = meetOverPeriod(cost, commitment, commitment.value, currency);
  const surcharge = roundMoney(outcome.surcharge, currency);
  return { ...outcome, surcharge, trueUp: roundMoney(outcome.trueUp, currency) };
}

/** No usage is priced as one quantity of zero, so that a first tier's flat amount is due once. */
function priceBuckets({ pricing, billable, pooled }: BillableUsage): PricedQuantity[] {
  return (billable.length === 0 ? [ZERO] : billable).map((each, index) =>
    pricePool(pricing, each, pooled?.[index] ?? 1),
  );
}

function bucketCosts({ parts }: UsageLine, free: Decimal): Decimal[] {
  let left = free;
  return parts.flatMap(({ pricing, billable }) => {
    const rest = deductAllowance(billable, left);
    left = rest.left;
    return priceBuckets({ pricing, billable: rest.quantities }).map(({ amount }) => amount);
  });
}

function meetLineCommitment(
  line: UsageLine,
  commitment: PeriodCommitment,
  cost: Decimal,
  currency: string,
): CommitmentOutcome {
  const amountUnder = (pricing: Pricing | undefined): Decimal =>
    commitment.type === 'quantity' && pricing !== undefined
      ? priceQuantity(pricing, commitment.value).amount
      : commitment.value;
  if (!commitment.perBucket) {
    return meetOverPeriod(cost, commitment, amountUnder(line.parts.at(-1)?.pricing), currency);
  }
  const outcomes = line.parts.flatMap(({ pricing, billable, emptyBuckets = 0 }) => {
    const amount = amountUnder(pricing);
    const meet = (bucketCost: Decimal, due: Decimal): CommitmentOutcome =>
      applyCommitment(bucketCost, {
        ...commitment,
        windowAmount: due,
        periodAmount: due,
        closesWindow: true,
      });
    return [
      ...billable.map((quantity) => meet(priceQuantity(pricing, quantity).amount, amount)),
      meet(ZERO, amount.times(emptyBuckets)),
    ];
  });
  const total = (field: keyof CommitmentOutcome): Decimal =>
    sumDecimals(outcomes.map((outcome) => outcome[field]));
  return {
    committed: total('committed'),
    excess: total('excess'),
    surcharge: total('surcharge'),
    trueUp: total('trueUp'),
    met: total('met'),
  };
}

/** Shares are rounded cumulatively, so that those of a window add up to the commitment. */
function meetOverPeriod(
  cost: Decimal,
  commitment: PeriodCommitment,
  amount: Decimal,
  currency: string,
): CommitmentOutcome {
  const share = (part: Fraction): Decimal => roundMoney(prorate(amount, part), currency);
  const windowAmount = share(commitment.windowShare);
  const periodAmount = share(commitment.shareAfter).minus(share(commitment.shareBefore));
  return applyCommitment(cost, { ...commitment, windowAmount, periodAmount }, commitment.metBefore);
}
