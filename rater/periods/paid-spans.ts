import type { Instant, TimeRange } from '../../core/clock.js';
import {
  type RatableStep,
  type RatableSubscription,
  type Step,
  stepAt,
  type Timeline,
} from '../ratable.js';
import { freeRanges, type LineSpan, lineRange, lineSpans } from './line-spans.js';
import { billingStart } from './periods.js';
import { addFractions, type Fraction, NOTHING, shareOfPeriod } from './proration.js';

/** A stretch of service, and the share of its period that is paid for it. */
export interface PaidSpan<AnyStep extends Step = RatableStep> extends LineSpan<AnyStep> {
  readonly share: Fraction;
}

/**
 * What a line pays for within one whole period. A change that is not prorated leaves the period as
 * it began: a late start pays from the period's start, and an early end or a new step changes
 * nothing before the next. Trials and pauses are never paid for.
 */
export function paidSpans<AnyStep extends Step>(
  subscription: RatableSubscription,
  line: Timeline<AnyStep>,
  period: TimeRange,
): PaidSpan<AnyStep>[] {
  const free = freeRanges(subscription);
  const paid: (LineSpan<AnyStep> & { from: Instant; until: Instant })[] = [];
  for (const span of lineSpans(subscription, line, period)) {
    const last = paid.at(-1);
    const startsProrated = isStartProrated(subscription, span);
    const freeAhead = free.flatMap(({ start }) => (start >= span.end ? start : []));
    const endsProrated = isEndProrated(subscription, line, span.end);
    const until = endsProrated ? span.end : Math.min(period.end, ...freeAhead);
    if (last !== undefined && last.until >= span.start && !startsProrated) {
      paid[paid.length - 1] = { ...last, end: span.end, until };
      continue;
    }
    if (last !== undefined) last.until = Math.min(last.until, span.start);
    const freeBehind = free.flatMap(({ end }) =>
      end <= span.start && end > billingStart(subscription) ? end : [],
    );
    const earliest = Math.max(last?.until ?? period.start, ...freeBehind);
    paid.push({ ...span, from: startsProrated ? span.start : earliest, until });
  }
  const { prorationBasis, timeZone } = subscription;
  return paid.map(({ start, end, step, from, until }) => ({
    start,
    end,
    step,
    share: shareOfPeriod({ start: from, end: until }, period, prorationBasis, timeZone),
  }));
}

export function totalShare(spans: readonly PaidSpan<Step>[]): Fraction {
  return spans.reduce((total, { share }) => addFractions(total, share), NOTHING);
}

function isStartProrated(
  subscription: RatableSubscription,
  { start, step }: LineSpan<Step>,
): boolean {
  const opensStep = start === Math.max(step.start, billingStart(subscription));
  return opensStep ? (step.isProrated ?? subscription.isProrated) : true;
}

function isEndProrated(subscription: RatableSubscription, line: Timeline, end: Instant): boolean {
  const { isProrated, cancellation } = subscription;
  if (end === line.end && line.isEndProrated !== undefined) return line.isEndProrated;
  if (end === subscription.end) return cancellation?.isProrated ?? isProrated;
  if (end === lineRange(subscription, line).end) return isProrated;
  const next = stepAt(line, end);
  return next.start === end ? (next.isProrated ?? isProrated) : true;
}
