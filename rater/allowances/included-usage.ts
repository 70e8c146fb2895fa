import type { TimeRange } from '../../core/clock.js';
import { type Decimal, sumDecimals, UNLIMITED } from '../../core/decimal.js';
import { entitlementsAt, type RatableEntitlement, type ResetPeriod } from './allowance.js';

/** How much of a meter's usage a subscription gives free of charge. */
export interface IncludedUsage {
  /** In each reset window. Infinite where there is no limit. */
  readonly limit: Decimal;
  readonly reset: ResetPeriod | undefined;
}

/**
 * A period has one allowance: that in force as it ends, or else as it starts. So a limit that is
 * raised covers the whole period, and so does an entitlement that is taken away during it.
 */
export function includedUsage(
  ofMeter: readonly RatableEntitlement[],
  period: TimeRange,
): IncludedUsage | undefined {
  if (ofMeter.length === 0) return undefined;
  for (const instant of [period.end - 1, period.start]) {
    const enabled = entitlementsAt(ofMeter, instant).filter(({ isEnabled }) => isEnabled);
    if (enabled[0] === undefined) continue;
    const limit = sumDecimals(enabled.map(({ usageLimit }) => usageLimit ?? UNLIMITED));
    return { limit, reset: limit.isFinite() ? enabled[0].usageResetPeriod : undefined };
  }
  return undefined;
}
