import { explainLine } from '../../balances/charges/explain-line.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import type { Yielding } from '../../core/yielding.js';
import { explainTiers } from '../../rater/explain.js';
import { type FixedCharge, fixedChargesDue } from '../../rater/fixed/fixed-charges.js';
import { taxesOn } from '../../rater/taxes.js';
import type { PeriodCharges } from '../../rater/usage/charges.js';
import { payerOf, type Subscription } from '../../subscriptions/model/subscription.js';
import { type DocumentLine, lineNet, newLine } from '../documents/line.js';
import type { TaxBook } from '../taxes/tax-book.js';
import type { Scope } from './scope.js';

const NAME_SUFFIXES: Readonly<Record<FixedCharge['kind'], string>> = {
  one_off: '',
  recurring: '',
  estimate: ' (estimate)',
  reversal: ' (estimate reversed)',
};

/** Everything in the scope, as it would be billed if nothing had been yet. */
export function* chargeLines(
  { subscription, fixedFrom, through }: Scope,
  rated: readonly PeriodCharges[],
  taxBook: TaxBook,
  ratedAt: Instant,
): Yielding<DocumentLine[]> {
  const { id: subscriptionId, currency } = subscription;
  const subject = { subscriptionId, customerId: payerOf(subscription), currency };
  const taxed = (line: DocumentLine): DocumentLine => {
    const rates = taxBook.ratesFor(subject, line.period?.start ?? through);
    return { ...line, taxes: taxesOn(lineNet(line), rates, currency) };
  };
  const lines: DocumentLine[] = [];
  const span = { start: fixedFrom, end: through + 1 };
  for (const charge of yield* fixedChargesDue(subscription, span)) {
    lines.push(taxed(fixedLine(subscription, charge)));
    yield;
  }
  for (const charges of rated) {
    lines.push(...usageLines(charges, ratedAt).map(taxed));
    yield;
  }
  return lines;
}

function fixedLine({ id, customerId }: Subscription, charge: FixedCharge): DocumentLine {
  const { key, dueAt, period, quantity, amount, discount, chargeTerms } = charge;
  return newLine({
    displayName: charge.line.displayName + NAME_SUFFIXES[charge.kind],
    period,
    quantity,
    amount,
    discount,
    source: {
      subscriptionId: id,
      customerId,
      key,
      dueAt,
      chargedTo: period.end,
      subscriptionLineId: charge.line.id,
      priceId: charge.price.id,
    },
    explanation: {
      prices: [{ price_id: charge.price.id, tiers: explainTiers(charge.tiers) }],
      charge_terms: `${chargeTerms.numerator}/${chargeTerms.denominator}`,
    },
  });
}

/** `name` is a line's id, or a part of a commitment. */
export function usageChargeKey(period: TimeRange, name: string): string {
  return `usage:${period.start}:${name}`;
}

function usageLines(charges: PeriodCharges, ratedAt: Instant): DocumentLine[] {
  const { subscriptionId, customerId } = charges;
  const period = { start: charges.period.start, end: charges.period.end };
  const source = {
    subscriptionId,
    customerId,
    dueAt: period.end,
    chargedTo: period.end,
    usagePeriod: period,
  };
  const keyOf = (name: string): string => usageChargeKey(period, name);
  const lines = charges.lines.map((charge) => {
    const { subscriptionLineId, priceId, meterId, eventCount } = charge;
    return newLine({
      priceType: 'USAGE',
      displayName: charge.displayName,
      period: charge.range,
      quantity: charge.quantity,
      amount: charge.amount,
      discount: charge.discount,
      source: { ...source, key: keyOf(subscriptionLineId), subscriptionLineId, priceId, meterId },
      explanation: explainLine(charge),
      trace: { ...charge.trace, eventCount, ratedAt },
    });
  });
  const commitment = (
    [
      ['overage', 'Overage above the commitment', 'USAGE', charges.surcharge],
      ['true-up', 'Minimum commitment true-up', 'FIXED', charges.trueUp],
    ] as const
  ).map(([name, displayName, priceType, amount]) =>
    newLine({ displayName, priceType, period, amount, source: { ...source, key: keyOf(name) } }),
  );
  return [...lines, ...commitment.filter(({ amount }) => !amount.isZero())];
}
