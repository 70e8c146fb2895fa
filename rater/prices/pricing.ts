import { Decimal, ZERO } from '../../core/decimal.js';
import type { FieldProblem } from '../../core/errors.js';

export const PRICE_TYPES = ['FIXED', 'USAGE'] as const;
export type PriceType = (typeof PRICE_TYPES)[number];

export const INVOICE_CADENCES = ['ADVANCE', 'ARREAR'] as const;
export type InvoiceCadence = (typeof INVOICE_CADENCES)[number];

export const BILLING_MODELS = ['FLAT_FEE', 'PACKAGE', 'TIERED'] as const;

export const TIER_MODES = ['VOLUME', 'SLAB'] as const;
export type TierMode = (typeof TIER_MODES)[number];

export const MOST_TIERS = 100;

export interface Tier<Value = Decimal> {
  /** Inclusive. Null on the last tier, and only there. */
  readonly upTo: Value | null;
  readonly unitAmount: Value;
  readonly flatAmount: Value;
}

/** Turns a quantity into whole blocks before it is priced. */
export interface QuantityTransform<Value = Decimal> {
  readonly divideBy: Value;
  readonly round: 'up' | 'down';
}

/** How a quantity becomes an amount. `Pricing<string>` is its form in JSON. */
export type Pricing<Value = Decimal> =
  | {
      readonly model: 'FLAT_FEE';
      readonly amount: Value;
      readonly transform?: QuantityTransform<Value>;
    }
  | {
      readonly model: 'PACKAGE';
      readonly amount: Value;
      readonly transform: QuantityTransform<Value>;
    }
  | {
      readonly model: 'TIERED';
      readonly mode: TierMode;
      readonly tiers: readonly Tier<Value>[];
      readonly transform?: QuantityTransform<Value>;
    };

/** Every fault of a list of tiers, each naming its tier. `path` is where the list was sent. */
export function findTierProblems(tiers: readonly Tier[], path = 'tiers'): FieldProblem[] {
  if (tiers.length === 0 || tiers.length > MOST_TIERS) {
    return [{ path, message: `must hold 1 to ${MOST_TIERS} tiers` }];
  }
  const problems: FieldProblem[] = [];
  let below = ZERO;
  for (const [index, { upTo, unitAmount, flatAmount }] of tiers.entries()) {
    const report = (field: string, fault: string): void => {
      problems.push({ path: `${path}[${index}].${field}`, message: `tier ${index + 1} ${fault}` });
    };
    const isLast = index === tiers.length - 1;
    if (upTo === null) {
      if (!isLast) report('up_to', 'has no upper bound, which only the last tier may lack');
    } else if (isLast) {
      report('up_to', 'is the last, so its up_to must be null to cover every quantity');
    } else if (upTo.lte(below)) {
      report('up_to', `must end above ${below}`);
    }
    if (unitAmount.lt(0)) report('unit_amount', 'must not have a negative unit amount');
    if (flatAmount.lt(0)) report('flat_amount', 'must not have a negative flat amount');
    below = Decimal.max(below, upTo ?? ZERO);
  }
  return problems;
}

/** The same pricing with every amount multiplied, as when a custom unit becomes money. */
export function scalePricing(pricing: Pricing, factor: Decimal): Pricing {
  return convertPricing(
    pricing,
    (amount) => amount.times(factor),
    (quantity) => quantity,
  );
}

export function pricingToJson(pricing: Pricing): Pricing<string> {
  return convertPricing(pricing, String, String);
}

export function pricingFromJson(json: Pricing<string>): Pricing {
  const read = (text: string): Decimal => new Decimal(text);
  return convertPricing(json, read, read);
}

function convertPricing<From, To>(
  pricing: Pricing<From>,
  money: (amount: From) => To,
  units: (quantity: From) => To,
): Pricing<To> {
  const convertTransform = (given: QuantityTransform<From>): QuantityTransform<To> => ({
    divideBy: units(given.divideBy),
    round: given.round,
  });
  if (pricing.model === 'PACKAGE') {
    const transform = convertTransform(pricing.transform);
    return { model: 'PACKAGE', amount: money(pricing.amount), transform };
  }
  const transform = pricing.transform && { transform: convertTransform(pricing.transform) };
  if (pricing.model === 'FLAT_FEE') {
    return { model: 'FLAT_FEE', amount: money(pricing.amount), ...transform };
  }
  const tiers = pricing.tiers.map((tier) => ({
    upTo: tier.upTo === null ? null : units(tier.upTo),
    unitAmount: money(tier.unitAmount),
    flatAmount: money(tier.flatAmount),
  }));
  return { model: 'TIERED', mode: pricing.mode, tiers, ...transform };
}
