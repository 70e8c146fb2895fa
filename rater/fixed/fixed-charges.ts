import { FOREVER, rangeContains } from '../../core/calendar/ranges.js';
import {
  type NumberedPeriod,
  type Recurrence,
  recurrenceAt,
  recurrencesIn,
  timesWithin,
} from '../../core/calendar/recurrence.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { roundMoney } from '../../core/currency.js';
import { type Decimal, sumDecimals, ZERO } from '../../core/decimal.js';
import type { Yielding } from '../../core/yielding.js';
import { lineRange, lineSpans } from '../periods/line-spans.js';
import { type PaidSpan, paidSpans, totalShare } from '../periods/paid-spans.js';
import { billingStart, recurrenceOf } from '../periods/periods.js';
import {
  type Fraction,
  fraction,
  instalment,
  isWhole,
  multiplyFractions,
  prorate,
  WHOLE,
} from '../periods/proration.js';
import type { TierCharge } from '../prices/price-quantity.js';
import {
  appliesAt,
  type RatableLine,
  type RatablePrice,
  type RatableStep,
  type RatableSubscription,
  startingAt,
} from '../ratable.js';
import { type SalesPrice, salesPrice } from './sales-price.js';

/** An amount that is known without measuring anything. */
export interface FixedCharge {
  /**
   * Names the charge within its subscription. After a change to the subscription, the same key may
   * cost more or less, or be gone: the difference from what was billed is the proration.
   */
  readonly key: string;
  /** An `estimate` bills usage in advance, and its `reversal` falls due with the real usage. */
  readonly kind: 'one_off' | 'recurring' | 'estimate' | 'reversal';
  readonly line: RatableLine;
  readonly price: RatablePrice;
  readonly dueAt: Instant;
  /** The time of service. It is empty on a one-off charge. */
  readonly period: TimeRange;
  readonly quantity: Decimal;
  /** Rounded, and before the discount. */
  readonly amount: Decimal;
  readonly discount: Decimal;
  /** The price of one whole charge term, and how many of those this charge is for. */
  readonly tiers: readonly TierCharge[];
  readonly chargeTerms: Fraction;
}

/** The charges that fall due within the span, the earliest first. Drafts have theirs too. */
export function* fixedChargesDue(
  subscription: RatableSubscription,
  span: TimeRange,
): Yielding<FixedCharge[]> {
  const charges: FixedCharge[] = [];
  for (const line of subscription.lines) {
    for (const charge of lineCharges(subscription, line, span)) {
      charges.push(charge);
      yield;
    }
    yield;
  }
  return charges.sort((one, other) => one.dueAt - other.dueAt);
}

/** When the next charge falls due, at or after `from`. Undefined if none ever will. */
export function nextFixedChargeAt(
  subscription: RatableSubscription,
  from: Instant,
): Instant | undefined {
  let next = FOREVER;
  for (const line of subscription.lines) {
    const [first] = lineCharges(subscription, line, { start: from, end: next });
    next = first?.dueAt ?? next;
  }
  return next === FOREVER ? undefined : next;
}

export function netOf({ amount, discount }: FixedCharge): Decimal {
  return amount.minus(discount);
}

/** One line's charges that fall due within the span, period by period. */
export function* lineCharges(
  subscription: RatableSubscription,
  line: RatableLine,
  span: TimeRange,
): Generator<FixedCharge> {
  const isEstimated = line.cadence === 'ADVANCE' && line.steps.some((step) => step.quantity.gt(0));
  if (line.type === 'USAGE' && !isEstimated) return;
  const { firstBillDate = -FOREVER, billedExternally } = line;
  if (firstBillDate >= span.end) return;
  const until = billedExternally?.until ?? -FOREVER;
  // What falls due on the first bill date may be for any time before it.
  const from = span.start <= firstBillDate ? -FOREVER : span.start - 1;
  const charges = line.isOneOff
    ? oneOffCharges(subscription, line)
    : recurringCharges(subscription, startingAfter(subscription, line, until), {
        start: from,
        end: span.end,
      });
  for (const charge of charges) {
    if (charge.period.start < until) continue;
    const dueAt = Math.max(charge.dueAt, firstBillDate);
    if (rangeContains(span, dueAt)) yield { ...charge, line, dueAt };
  }
}

/** The part of a line that is left to bill when another system has billed it up to `until`. */
function startingAfter(
  subscription: RatableSubscription,
  line: RatableLine,
  until: Instant,
): RatableLine {
  if (until <= lineRange(subscription, line).start) return line;
  const [first, ...later] = startingAt(line, until).steps;
  return { ...line, steps: [{ ...first, isProrated: true }, ...later] };
}

/** Due when the line is first on, which an opening trial puts off until its end. */
function oneOffCharges(subscription: RatableSubscription, line: RatableLine): FixedCharge[] {
  const [first] = lineSpans(subscription, line, lineRange(subscription, line));
  if (first === undefined) return [];
  const { start, step } = first;
  const price = priceOfStep(line, step, start);
  const { end } = recurrenceAt(recurrenceOf(subscription), start);
  const dueAt = line.cadence === 'ADVANCE' ? start : Math.min(end, subscription.end ?? FOREVER);
  const amount = roundMoney(price.amount, subscription.currency);
  return [
    {
      key: `${line.id}:once`,
      kind: 'one_off',
      line,
      price: step.price,
      dueAt,
      period: { start, end: start },
      quantity: step.quantity,
      amount,
      discount: amount.minus(roundMoney(price.net, subscription.currency)),
      tiers: price.tiers,
      chargeTerms: WHOLE,
    },
  ];
}

/** The charges for every billing period that overlaps `bounds`. */
function* recurringCharges(
  subscription: RatableSubscription,
  line: RatableLine,
  bounds: TimeRange,
): Generator<FixedCharge> {
  const billing = recurrenceOf(subscription, line.billingTerm, line.anchor);
  const charging = line.chargeTerm && recurrenceOf(subscription, line.chargeTerm, line.anchor);
  let start = recurrenceAt(billing, Math.max(bounds.start, billingStart(subscription))).start;
  for (const charged of lineSpans(subscription, line, { start, end: FOREVER })) {
    start = Math.max(start, charged.start);
    // A period may hold several spans, so go on from the end of the last period rated.
    const end = Math.min(charged.end, bounds.end);
    for (const period of recurrencesIn(billing, { start, end })) {
      const charges = chargesOfPeriod(subscription, line, period, billing, charging ?? billing);
      yield* line.type === 'USAGE' ? asEstimates(subscription, charges, period) : charges;
      start = period.end;
    }
  }
}

/** Proration follows the shorter of the two terms. */
function chargesOfPeriod(
  subscription: RatableSubscription,
  line: RatableLine,
  period: NumberedPeriod,
  billing: Recurrence,
  charging: Recurrence,
): FixedCharge[] {
  const { currency, end = FOREVER } = subscription;
  const instalments = timesWithin(billing.length, charging.length);
  const units = instalments === undefined ? [...recurrencesIn(charging, period)] : [period];
  const count = instalments ?? 1;
  const term = count === 1 ? period : recurrenceAt(charging, period.end - 1);
  const index = count === 1 ? 0 : period.index - recurrenceAt(billing, term.start).index;
  const spans = units.flatMap((unit) => paidSpans(subscription, line, unit));
  return joinSpans(spans).map((run) => {
    const [{ start, step }] = run;
    const termStart = Math.max(term.start, lineRange(subscription, line).start);
    const priced = run.map((span) => ({
      ...priceOfStep(line, step, count === 1 ? span.start : termStart),
      share: span.share,
    }));
    const total = (field: 'amount' | 'net'): Decimal => {
      const parts = priced.map((part) =>
        count > 1 && isWhole(part.share)
          ? instalment(part[field], index, count, currency)
          : prorate(part[field], multiplyFractions(part.share, fraction(1, count))),
      );
      return roundMoney(sumDecimals(parts), currency);
    };
    const amount = total('amount');
    return {
      key: `${line.id}:${start}`,
      kind: 'recurring',
      line,
      price: step.price,
      dueAt: line.cadence === 'ADVANCE' ? start : Math.min(period.end, end),
      period: { start, end: run.at(-1)?.end ?? period.end },
      quantity: step.quantity,
      amount,
      discount: line.discounts.length === 0 ? ZERO : amount.minus(total('net')),
      tiers: priced[0]?.tiers ?? [],
      chargeTerms: multiplyFractions(totalShare(run), fraction(1, count)),
    };
  });
}

/** Spans that follow each other under one step make one charge. */
function joinSpans(spans: readonly PaidSpan[]): [PaidSpan, ...PaidSpan[]][] {
  const runs: [PaidSpan, ...PaidSpan[]][] = [];
  for (const span of spans) {
    const run = runs.at(-1);
    const last = run?.at(-1);
    if (last?.step === span.step && last.end === span.start) run?.push(span);
    else runs.push([span]);
  }
  return runs;
}

function asEstimates(
  { end = FOREVER }: RatableSubscription,
  charges: readonly FixedCharge[],
  period: TimeRange,
): FixedCharge[] {
  const reversals = charges.map(
    (charge): FixedCharge => ({
      ...charge,
      key: `${charge.key}:reversal`,
      kind: 'reversal',
      dueAt: Math.min(period.end, end),
      quantity: ZERO.minus(charge.quantity),
      amount: ZERO.minus(charge.amount),
      discount: ZERO.minus(charge.discount),
    }),
  );
  return [...charges.map((charge): FixedCharge => ({ ...charge, kind: 'estimate' })), ...reversals];
}

/** The price of one whole charge term that starts at the instant. */
export function priceOfStep(line: RatableLine, step: RatableStep, instant: Instant): SalesPrice {
  const discounts = line.discounts.filter((discount) => appliesAt(discount, instant));
  return salesPrice(step.price.pricing, step.quantity, discounts);
}
