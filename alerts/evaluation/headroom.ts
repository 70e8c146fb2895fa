import type { Decimal } from '../../core/decimal.js';
import { isGauge, type MeterRule } from '../../core/meter-rule.js';

/** Floats decide only when to look, so they must err towards looking. */
const FLOAT_MARGIN = 1 - 1e-9;

/** No threshold is crossed while a rule's new usage, taken by `measure`, stays below `limit`. */
export interface Watch {
  readonly ruleNumber: number;
  readonly measure: 'count' | 'sum' | 'peak';
  readonly limit: number;
}

/** Collects, for each rule, the least usage that could cross one of a customer's thresholds. */
export class Headroom {
  readonly #watches = new Map<number, Watch>();

  /** `magnitude` is before the rule's multiplier: a growth, or for a `peak` the value to reach. */
  allow(rule: MeterRule, magnitude: number): void {
    const limit = magnitude * FLOAT_MARGIN;
    if (limit >= (this.#watches.get(rule.number)?.limit ?? Number.POSITIVE_INFINITY)) return;
    this.#watches.set(rule.number, { ruleNumber: rule.number, measure: measureOf(rule), limit });
  }

  /** One event must itself reach the threshold to lift a maximum, a latest value or a mean there. */
  allowUpTo(rule: MeterRule, usage: Decimal, threshold: Decimal): void {
    const distance = measureOf(rule) === 'peak' ? threshold : threshold.minus(usage);
    this.allow(rule, distance.toNumber() / Number(rule.multiplier ?? 1));
  }

  watches(): Watch[] {
    return [...this.#watches.values()];
  }
}

function measureOf({ aggregation, bucketSize }: MeterRule): Watch['measure'] {
  if (aggregation === 'COUNT' || aggregation === 'COUNT_UNIQUE') return 'count';
  return isGauge(aggregation) && bucketSize === undefined ? 'peak' : 'sum';
}
