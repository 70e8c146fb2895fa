import { Decimal, ONE, UNLIMITED, ZERO } from '../../core/decimal.js';
import { priceUnits, type TierCharge } from './price-quantity.js';
import type { Pricing } from './pricing.js';

/** The units of one tier, over which the cost rises in a straight line. */
interface Stretch {
  readonly from: Decimal;
  /** Unlimited on the last. */
  readonly upTo: Decimal;
  readonly rate: Decimal;
  /** Just above `from`, and so after any jump. */
  readonly firstCost: Decimal;
  /** At `upTo`. Absent on the last. */
  readonly lastCost: Decimal | undefined;
}

interface Sample {
  readonly amount: Decimal;
  readonly rate: Decimal;
}

/** A price's cost against its units. It is sampled from `priceUnits`, and knows no model itself. */
export interface PriceCurve {
  readonly stretches: readonly Stretch[];
  readonly dearestRate: Decimal;
  /** Every jump in the cost, up or down, added up. */
  readonly jumps: Decimal;
}

/** Many customers share a plan's price, and one evaluation asks for it part by part. */
const knownCurves = new WeakMap<Pricing, PriceCurve>();

export function curveOf(pricing: Pricing): PriceCurve {
  const known = knownCurves.get(pricing);
  if (known !== undefined) return known;
  const bounds = pricing.model === 'TIERED' ? pricing.tiers.map((tier) => tier.upTo) : [null];
  const lastSample = (bounds.at(-2) ?? ZERO).plus(ONE);
  // Where the last sample lists every tier, it spares adding up the lower ones for each.
  const { tiers: charges } = priceUnits(pricing, lastSample);
  const addsTiers = charges.length === bounds.length;
  const stretches: Stretch[] = [];
  let jumps = ZERO;
  for (const [index, upTo] of bounds.entries()) {
    const { upTo: from = ZERO, lastCost: costBelow = ZERO } = stretches.at(-1) ?? {};
    const sample = upTo ?? lastSample;
    const { amount, rate } = addsTiers
      ? costOnTop(costBelow, charges[index] as TierCharge)
      : costAt(pricing, sample);
    const firstCost = amount.minus(rate.times(sample.minus(from)));
    const lastCost = upTo === null ? undefined : amount;
    stretches.push({ from, upTo: upTo ?? UNLIMITED, rate, firstCost, lastCost });
    jumps = jumps.plus(firstCost.minus(costBelow).abs());
  }
  const curve = {
    stretches,
    dearestRate: Decimal.max(...stretches.map(({ rate }) => rate)),
    jumps,
  };
  knownCurves.set(pricing, curve);
  return curve;
}

function costAt(pricing: Pricing, units: Decimal): Sample {
  const { amount, tiers } = priceUnits(pricing, units);
  return { amount, rate: (tiers.at(-1) as TierCharge).unitAmount };
}

function costOnTop(costBelow: Decimal, { amount, unitAmount }: TierCharge): Sample {
  return { amount: costBelow.plus(amount), rate: unitAmount };
}

export interface Reach {
  /** The units at which the cost has first grown by the budget. */
  readonly rise: Decimal;
  /** How far the units must drop for the same, if a drop can do that. */
  readonly fall: Decimal | undefined;
}

/** How far from `units` a budget lasts. */
export function reachOf(pricing: Pricing, units: Decimal, budget: Decimal): Reach {
  const { stretches } = curveOf(pricing);
  const cost = priceUnits(pricing, units).amount;
  const ceiling = cost.plus(budget);
  const isDearer = (amount: Decimal = ZERO): boolean => amount.gte(ceiling) && amount.gt(cost);
  const current = stretches.findIndex(({ upTo }) => units.lte(upTo));
  const dearer = stretches.slice(0, current).findLast(({ lastCost }) => isDearer(lastCost));
  const fall = dearer && units.minus(dearer.upTo);
  for (const { from, upTo, rate, firstCost } of stretches.slice(current)) {
    if (from.gte(units) && isDearer(firstCost)) return { rise: from, fall };
    if (rate.isZero()) continue;
    const rise = from.plus(ceiling.minus(firstCost).div(rate));
    if (rise.lte(upTo)) return { rise: Decimal.max(rise, from, units), fall };
  }
  return { rise: UNLIMITED, fall };
}
