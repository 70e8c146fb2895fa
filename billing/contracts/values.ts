import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { type Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import { groupBy } from '../../core/group-by.js';
import type { Yielding } from '../../core/yielding.js';
import { annualValue, lifetimeValue } from '../../rater/fixed/values.js';
import { lineRange } from '../../rater/periods/line-spans.js';
import {
  hasEnded,
  type Subscription,
  type SubscriptionLine,
} from '../../subscriptions/model/subscription.js';
import type { BilledCharge } from '../invoices/invoices.js';

/** Bounds the work for one contract: ten years of daily charges, or of 30 monthly lines. */
export const MOST_CHARGES = 4000;

export interface Values {
  /** Over the whole life, after discounts. Absent where `warning` says why. */
  readonly lifetime?: Decimal;
  readonly warning?: string;
  readonly annual: Decimal;
  /** Finalized invoices less finalized credit notes, before tax, and what was billed elsewhere. */
  readonly billed: Decimal;
  readonly billedTo?: Instant;
}

export function* contractValues(
  contract: Subscription,
  billed: readonly BilledCharge[],
  now: Instant,
): Yielding<{ total: Values; byLine: Map<string, Values> }> {
  const budget = { charges: MOST_CHARGES };
  const at = Math.max(now, contract.start);
  const billedByLine = groupBy(billed, ({ subscriptionLineId }) => subscriptionLineId);
  const byLine = new Map<string, Values>();
  for (const line of contract.lines) {
    const own = billedByLine.get(line.id) ?? [];
    const external = line.billedExternally;
    byLine.set(line.id, {
      ...(yield* lifetimeOrWarning(contract, line, budget)),
      annual: hasEnded(contract, now) ? ZERO : annualValue(contract, line, at),
      billed: totalBilled(own).plus(external?.amount ?? ZERO),
      billedTo: latest([external?.until, ...own.map(({ billedTo }) => billedTo)]),
    });
    yield;
  }
  const lines = [...byLine.values()];
  const warning = lines.find((each) => each.warning)?.warning;
  const external = contract.lines.map((line) => line.billedExternally?.amount ?? ZERO);
  const total = {
    lifetime: warning ? undefined : sumDecimals(lines.map(({ lifetime }) => lifetime ?? ZERO)),
    warning,
    annual: sumDecimals(lines.map(({ annual }) => annual)),
    // A commitment over all the lines is billed on none of them.
    billed: totalBilled(billed).plus(sumDecimals(external)),
    billedTo: latest(lines.map(({ billedTo }) => billedTo)),
  };
  return { total, byLine };
}

function* lifetimeOrWarning(
  contract: Subscription,
  line: SubscriptionLine,
  budget: { charges: number },
): Yielding<Pick<Values, 'lifetime' | 'warning'>> {
  if (!line.isOneOff && lineRange(contract, line).end === FOREVER) {
    return { warning: 'A contract without an end has no total value' };
  }
  const lifetime = yield* lifetimeValue(contract, line, budget);
  return lifetime ? { lifetime } : { warning: `It has more than ${MOST_CHARGES} charges` };
}

function totalBilled(charges: readonly BilledCharge[]): Decimal {
  return sumDecimals(charges.map((charge) => charge.totalBilled));
}

function latest(instants: readonly (Instant | undefined)[]): Instant | undefined {
  const last = instants.reduce<Instant>((most, each) => Math.max(most, each ?? most), -FOREVER);
  return last === -FOREVER ? undefined : last;
}
