import { z } from 'zod';
import { ZERO } from '../../core/decimal.js';
import { type FieldProblem, invalidFields } from '../../core/errors.js';
import { choiceField, decimalField, nonNegativeDecimalField } from '../../platform/http/fields.js';
import { clearable } from '../../platform/http/record-fields.js';
import {
  BILLING_MODELS,
  findTierProblems,
  MOST_TIERS,
  type Pricing,
  type QuantityTransform,
  scalePricing,
  TIER_MODES,
  type Tier,
} from '../../rater/prices/pricing.js';
import type { CustomPricing, Price } from './price.js';

export const tiersField = z
  .array(
    z
      .object({
        up_to: clearable(decimalField).describe('Inclusive. Null on the last tier'),
        unit_amount: decimalField,
        flat_amount: clearable(decimalField),
      })
      .transform(
        (tier): Tier => ({
          upTo: tier.up_to ?? null,
          unitAmount: tier.unit_amount,
          flatAmount: tier.flat_amount ?? ZERO,
        }),
      ),
  )
  .max(MOST_TIERS);

/** How a request says what a quantity costs. Spread it into a body. */
export const pricingFields = {
  billing_model: clearable(choiceField(BILLING_MODELS, { PER_UNIT: 'FLAT_FEE' })),
  amount: clearable(nonNegativeDecimalField),
  tier_mode: clearable(choiceField(TIER_MODES, { GRADUATED: 'SLAB' })),
  tiers: tiersField.nullish(),
  transform_quantity: z
    .object({
      divide_by: clearable(nonNegativeDecimalField),
      round: clearable(choiceField(['up', 'down'])),
    })
    .nullish(),
  price_unit_amount: clearable(nonNegativeDecimalField),
  price_unit_tiers: tiersField.nullish(),
};
export type PricingRequest = z.output<z.ZodObject<typeof pricingFields>>;

export type PricingUnit = Omit<CustomPricing, 'pricing'>;

export function changesPricing(request: PricingRequest): boolean {
  const { billing_model, amount, tier_mode, tiers, price_unit_amount, price_unit_tiers } = request;
  const given = [
    billing_model,
    amount,
    tier_mode,
    tiers?.[0],
    price_unit_amount,
    price_unit_tiers?.[0],
  ];
  return given.some(Boolean) || request.transform_quantity !== undefined;
}

/** The pricing of `price` with what the request changes. */
export function repriced(price: Price, request: PricingRequest): Pick<Price, 'pricing' | 'custom'> {
  return readPricing(request, price.custom, price.custom?.pricing ?? price.pricing);
}

/** Reads amounts in `unit` if there is one. What the request leaves out is taken from `base`. */
export function readPricing(
  request: PricingRequest,
  unit: PricingUnit | undefined,
  base?: Pricing,
): Pick<Price, 'pricing' | 'custom'> {
  const problems: FieldProblem[] = [];
  const [own, other] = unit === undefined ? [IN_MONEY, IN_UNIT] : [IN_UNIT, IN_MONEY];
  const advice = unit === undefined ? 'a currency' : `the custom unit ${unit.code}`;
  if (request[other.amount]?.gt(0)) {
    problems.push({ path: other.amount, message: `the price is in ${advice}: send ${own.amount}` });
  }
  if (request[other.tiers]?.length) {
    problems.push({ path: other.tiers, message: `the price is in ${advice}: send ${own.tiers}` });
  }
  const pricing = assemble(request, own, base, problems);
  if (pricing === undefined || problems.length > 0) throw invalidFields(problems);
  if (unit === undefined) return { pricing, custom: undefined };
  return { pricing: scalePricing(pricing, unit.conversionRate), custom: { ...unit, pricing } };
}

const IN_MONEY = { amount: 'amount', tiers: 'tiers' } as const;
const IN_UNIT = { amount: 'price_unit_amount', tiers: 'price_unit_tiers' } as const;

function assemble(
  request: PricingRequest,
  names: typeof IN_MONEY | typeof IN_UNIT,
  base: Pricing | undefined,
  problems: FieldProblem[],
): Pricing | undefined {
  const refuse = (path: string, message: string): undefined => {
    problems.push({ path, message });
  };
  const model = request.billing_model ?? base?.model;
  if (model === undefined) return refuse('billing_model', 'is required');
  const transform = readTransform(request, base?.model === model ? base.transform : undefined);
  const givenTiers = request[names.tiers]?.length ? request[names.tiers] : undefined;
  if (model === 'TIERED') {
    const kept = base?.model === 'TIERED' ? base : undefined;
    const mode = request.tier_mode ?? kept?.mode ?? refuse('tier_mode', 'must be VOLUME or SLAB');
    const tiers = givenTiers ?? kept?.tiers ?? [];
    problems.push(...findTierProblems(tiers, names.tiers));
    if (request[names.amount]?.gt(0)) refuse(names.amount, 'has no place on a TIERED price');
    return mode && { model, mode, tiers, ...(transform && { transform }) };
  }
  if (givenTiers) refuse(names.tiers, 'need the billing_model TIERED');
  const keptAmount = base?.model === 'TIERED' ? undefined : base?.amount;
  const amount = request[names.amount] ?? keptAmount ?? refuse(names.amount, 'is required');
  if (model === 'FLAT_FEE') return amount && { model, amount, ...(transform && { transform }) };
  if (transform === undefined) {
    return refuse('transform_quantity.divide_by', 'must be the size of a package, above zero');
  }
  return amount && { model, amount, transform };
}

/** Go clients send an empty transform, or one that divides by zero, to mean none. */
function readTransform(
  { transform_quantity: given }: PricingRequest,
  kept: QuantityTransform | undefined,
): QuantityTransform | undefined {
  if (given === undefined) return kept;
  const divideBy = given === null ? undefined : (given.divide_by ?? kept?.divideBy);
  if (divideBy === undefined || divideBy.isZero()) return undefined;
  return { divideBy, round: given?.round ?? kept?.round ?? 'up' };
}
