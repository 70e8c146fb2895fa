import { currencyPlaces } from '../../core/currency.js';
import type { Decimal } from '../../core/decimal.js';
import type { Subscription } from '../../subscriptions/model/subscription.js';
import { freeUnits } from '../prices/discounts.js';
import type { Pricing } from '../prices/pricing.js';
import type { Segment } from './measure-parts.js';
import type { RatedLine, RatedPeriod } from './rate-period.js';

/** Headroom only says when to look again, so it is worked out in floats, with this much to spare. */
const FLOAT_MARGIN = 1 - 1e-9;
/** Buckets that each group may open before the next evaluation, which is a minute away at most. */
const NEW_BUCKETS = 2;

interface Step {
  readonly from: number;
  readonly upTo: number;
  readonly rate: number;
  /** The cost at a quantity within the step is `base + rate * quantity`. */
  readonly base: number;
}

/** See `PeriodCharges.headroom`. The spend is shared equally among the segments. */
export function headroomOf(
  { currency, commitment }: Subscription,
  { lines }: RatedPeriod<Segment>,
  spend: Decimal,
): Map<number, number> {
  const halfMinorUnit = 10 ** -currencyPlaces(currency) / 2;
  const factor = commitment?.overageFactor.toNumber() ?? 1;
  // The surcharge of the subscription's commitment is rounded too.
  const forLines = (spend.toNumber() - (factor > 1 ? 2 * halfMinorUnit : 0)) / factor;
  const byRule = new Map<number, number>();
  for (const line of lines) {
    const untilRounding = halfMinorUnit + line.exactNet.minus(line.net).toNumber();
    const lineFactor = line.line.commitment?.overageFactor.toNumber() ?? 1;
    const budget = (forLines / lines.length - untilRounding) / lineFactor / line.parts.length;
    for (const part of line.parts) {
      const { number, multiplier } = part.rule;
      const units = unitsWithin(line, part, Math.max(0, budget) * FLOAT_MARGIN);
      const magnitude = (units / Number(multiplier ?? 1)) * FLOAT_MARGIN;
      byRule.set(number, Math.min(magnitude, byRule.get(number) ?? magnitude));
    }
  }
  return byRule;
}

function unitsWithin(line: RatedLine<Segment>, segment: Segment, budget: number): number {
  const { rule, pricing } = segment;
  const included = segment.includedLeft.toNumber();
  if (included === Number.POSITIVE_INFINITY) return included;
  const steps = stepsOf(pricing);
  const size = pricing.transform?.divideBy.toNumber() ?? 1;
  // Buckets and free units hide where on the price's curve the next unit falls.
  if (rule.bucketSize !== undefined || !freeUnits(line.line.discounts).isZero()) {
    // A pool does not say whose buckets it holds, so each is taken for a group of its own.
    const pooled = segment.buckets.reduce(
      (sum, { group, count }) => sum + (rule.groupBy && group === '' ? count : 0),
      0,
    );
    const groups = new Set(segment.buckets.map((bucket) => bucket.group)).size + pooled;
    const starts = rule.bucketSize === undefined ? 1 : NEW_BUCKETS * (groups + 1);
    return size * unitsAnywhere(steps, pricing.transform !== undefined, starts, budget);
  }
  const billable = segment.billable[0]?.toNumber() ?? 0;
  const round = pricing.transform?.round;
  const blocks = round === undefined ? billable : ROUND[round](billable / size);
  const { rise, fall } = reach(steps, blocks, budget);
  const isLevel = ['MAX', 'LATEST', 'AVG'].includes(rule.aggregation);
  // Under volume tiers less can cost more, and one small value can bring a level down.
  if (fall !== undefined && isLevel && rule.aggregation !== 'MAX') return 0;
  const down = fall === undefined || isLevel ? Number.POSITIVE_INFINITY : fall;
  // Rounded up, the first unit past the last affordable block already buys the next.
  const top =
    round === undefined ? rise : Math.max(blocks, Math.ceil(rise) - 1) + BLOCK_SLACK[round];
  const up = Math.max(0, top * size - billable) + included;
  const level = isLevel && segment.portions.length === 1 ? segment.quantity.toNumber() : 0;
  return Math.min(up + level, Math.max(0, down - (round === undefined ? 0 : 1)) * size);
}

const ROUND = { up: Math.ceil, down: Math.floor };
const BLOCK_SLACK = { up: 0, down: 1 };

/**
 * `rise` is the quantity at which the cost has first grown by the budget. `fall` is how far the
 * quantity must drop for the same, if a drop can do that.
 */
function reach(
  steps: readonly Step[],
  quantity: number,
  budget: number,
): { rise: number; fall: number | undefined } {
  const costAt = (step: Step, units: number): number => step.base + step.rate * units;
  const current = steps.findIndex((step) => quantity <= step.upTo);
  const cost = costAt(steps[current] as Step, quantity);
  const ceiling = cost + budget;
  const isDearer = (amount: number): boolean => amount >= ceiling && amount > cost;
  const dearer = steps.slice(0, current).findLast((step) => isDearer(costAt(step, step.upTo)));
  const fall = dearer && quantity - dearer.upTo;
  for (const step of steps.slice(current)) {
    const from = Math.max(step.from, quantity);
    if (isDearer(costAt(step, from))) return { rise: from, fall };
    const rise = step.rate === 0 ? Number.POSITIVE_INFINITY : (ceiling - step.base) / step.rate;
    if (rise <= step.upTo) return { rise: Math.max(rise, from), fall };
  }
  return { rise: Number.POSITIVE_INFINITY, fall };
}

/** At the dearest rate, once every jump in the price is paid for in each of `starts` places. */
function unitsAnywhere(
  steps: readonly Step[],
  isInBlocks: boolean,
  starts: number,
  budget: number,
): number {
  const rate = Math.max(...steps.map((step) => step.rate));
  let jumps = isInBlocks ? rate : 0;
  let below = 0;
  for (const step of steps) {
    jumps += Math.abs(step.base + step.rate * step.from - below);
    below = step.base + step.rate * step.upTo;
  }
  if (rate === 0 && jumps === 0) return Number.POSITIVE_INFINITY;
  const left = budget - starts * jumps;
  return left <= 0 ? 0 : left / rate;
}

function stepsOf(pricing: Pricing): Step[] {
  if (pricing.model !== 'TIERED') {
    return [{ from: 0, upTo: Number.POSITIVE_INFINITY, rate: pricing.amount.toNumber(), base: 0 }];
  }
  let [from, below] = [0, 0];
  return pricing.tiers.map((tier) => {
    const rate = tier.unitAmount.toNumber();
    const upTo = tier.upTo?.toNumber() ?? Number.POSITIVE_INFINITY;
    const base = tier.flatAmount.toNumber() + (pricing.mode === 'SLAB' ? below - rate * from : 0);
    const step = { from, upTo, rate, base };
    [from, below] = [upTo, base + rate * upTo];
    return step;
  });
}
