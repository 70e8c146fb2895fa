import type { TimeRange } from '../../core/clock.js';
import { lineSpans } from '../periods/line-spans.js';
import type { Pricing } from '../prices/pricing.js';
import type { RatableLine, RatablePrice, RatableSubscription } from '../ratable.js';

/** One usage line under one version of its price, within one period. */
export interface LinePart {
  readonly line: RatableLine;
  readonly meterId: string;
  readonly price: RatablePrice;
  readonly pricing: Pricing;
  /** In order and never empty. Trials, pauses and time switched off are left out. */
  readonly ranges: readonly TimeRange[];
}

/** By line, then by time. A trial has none. */
export function lineParts(subscription: RatableSubscription, period: TimeRange): LinePart[] {
  const parts: (LinePart & { ranges: TimeRange[] })[] = [];
  for (const line of subscription.lines) {
    const { meterId } = line;
    if (meterId === undefined) continue;
    for (const { start, end, step } of lineSpans(subscription, line, period)) {
      const { price } = step;
      const last = parts.at(-1);
      if (last?.line !== line || last.price.id !== price.id) {
        parts.push({ line, meterId, price, pricing: price.pricing, ranges: [{ start, end }] });
      } else {
        const joined = last.ranges.at(-1)?.end === start ? last.ranges.pop() : undefined;
        last.ranges.push({ start: joined?.start ?? start, end });
      }
    }
  }
  return parts;
}
