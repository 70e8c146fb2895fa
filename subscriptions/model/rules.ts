import { FOREVER } from '../../core/calendar/ranges.js';
import type { TimeRange } from '../../core/clock.js';
import { type FieldProblem, invalidFields } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { sharePerPeriod } from '../../rater/commitments/commitment-windows.js';
import { lineRange } from '../../rater/periods/line-spans.js';
import { termLength } from '../../rater/periods/periods.js';
import { type Dated, type DatedCommitment, rangeOf } from '../../rater/ratable.js';
import { MOST_LINES } from '../http/line-schemas.js';
import type { Subscription, SubscriptionLine } from './subscription.js';
import { describeTerm, findTermConflict } from './terms.js';

const MOST_STEPS = 2000;
const MOST_TERM_MONTHS = 1200;

export function refuseAny(problems: readonly FieldProblem[]): void {
  if (problems.length > 0) throw invalidFields(problems);
}

/** Faults of a start and an end that must lie within `bounds`, which are those of `owner`. */
export function findDateProblems(
  { start, end }: Dated,
  bounds: TimeRange,
  owner: string,
  prefix = '',
): FieldProblem[] {
  const problems: FieldProblem[] = [];
  const report = (field: string, message: string): void => {
    problems.push({ path: `${prefix}${field}_date`, message });
  };
  if (start !== undefined && start < bounds.start) {
    report('start', `must not be before the ${owner} starts, at ${formatTimestamp(bounds.start)}`);
  }
  if (start !== undefined && start >= bounds.end) {
    report('start', `must be before the ${owner} ends, at ${formatTimestamp(bounds.end)}`);
  }
  if (end !== undefined && end <= (start ?? bounds.start)) report('end', 'must be after the start');
  if (end !== undefined && end > bounds.end) {
    report('end', `must not be after the ${owner} ends, at ${formatTimestamp(bounds.end)}`);
  }
  return problems;
}

/** Faults of the subscription's own dates and terms. */
export function findHeaderProblems(subscription: Subscription): FieldProblem[] {
  const { start, end = FOREVER, trial, billingTerm } = subscription;
  const problems: FieldProblem[] = [];
  const report = (path: string, message: string): void => {
    problems.push({ path, message });
  };
  if (end <= start) return [{ path: 'end_date', message: 'must be after start_date' }];
  if (trial !== undefined) {
    if (trial.start < start) report('trial_start', 'must not be before start_date');
    if (trial.start >= end) report('trial_start', 'must be before end_date');
    if (trial.end <= trial.start) report('trial_end', 'must be after the trial starts');
  }
  const { unit, size } = termLength(billingTerm);
  if (unit === 'month' && size > MOST_TERM_MONTHS) {
    report('billing_period_count', 'must not make a period longer than 100 years');
  }
  if (subscription.lastDayOfMonth && (unit === 'day' || !('period' in billingTerm))) {
    report('is_last_day_of_month', 'needs a billing period of months; with soft dates, use ME');
  }
  if (subscription.lines.length > MOST_LINES) {
    report('line_items', `must not make more than ${MOST_LINES} lines`);
  }
  return [...problems, ...findCommitmentProblems(subscription, subscription, 'subscription')];
}

/** Faults of one line, at paths within it. Discounts that it had `before` may outlast it. */
export function findLineProblems(
  subscription: Subscription,
  line: SubscriptionLine,
  before?: SubscriptionLine,
): FieldProblem[] {
  const range = lineRange(subscription, line);

  const dates = { start: line.steps[0].start, end: line.end };
  const problems = findDateProblems(dates, rangeOf(subscription), 'subscription');
  if (problems.length > 0) return problems;
  const report = (path: string, message: string): void => {
    problems.push({ path, message });
  };
  const conflict = findTermConflict(subscription, line);
  if (conflict !== undefined) report('charge_term', conflict);
  if (line.steps.length > MOST_STEPS) report('', `must not change more than ${MOST_STEPS} times`);
  for (const { price, quantity } of line.steps) {
    if (line.type === 'FIXED' && quantity.lt(price.minQuantity ?? 0)) {
      report('quantity', `must be at least ${price.minQuantity}, the price's min_quantity`);
    }
  }
  if (line.type === 'FIXED' && line.steps.every(({ quantity }) => quantity.isZero())) {
    report('quantity', 'must be greater than zero on a fixed line');
  }
  if (!line.isOptional && line.steps.some(({ isEnabled }) => !isEnabled)) {
    report('is_optional', 'must be true for the line to be switched off');
  }
  for (const [index, discount] of line.discounts.entries()) {
    if (!before?.discounts.includes(discount))
      problems.push(...findDateProblems(discount, range, 'line', `discounts[${index}].`));
    if (discount.type === 'percentage' && discount.value.gt(100)) {
      report(`discounts[${index}].value`, 'must be at most 100');
    }
  }
  if (line.commitment !== undefined && line.type === 'FIXED') {
    report(`commitment_${line.commitment.type}`, 'needs a usage line');
  }
  if (line.commitment?.perBucket && (line.commitment.duration || line.discounts.length > 0)) {
    report('is_window_commitment', 'cannot go with a commitment_duration or with discounts');
  }
  const committed = { ...range, commitment: line.commitment };
  return [...problems, ...findCommitmentProblems(subscription, committed, 'line')];
}

function findCommitmentProblems(
  subscription: Subscription,
  owner: Dated & { readonly commitment?: DatedCommitment },
  ownerName: string,
): FieldProblem[] {
  const { commitment } = owner;
  if (commitment === undefined) return [];
  const problems = findDateProblems(commitment, rangeOf(owner), ownerName, 'commitment_');
  if (sharePerPeriod(subscription, commitment) !== undefined) return problems;
  const period = describeTerm(subscription.billingTerm);
  const message = `must be a whole multiple or a whole part of the billing period, ${period}`;
  return [...problems, { path: 'commitment_duration', message }];
}

/**
 * The ranges of entries that must cover `bounds` in order, without gap or overlap. An entry without
 * an end runs to the next, and one without a start follows the last.
 */
export function readTimeline<
  Entry extends { start_date?: number | null; end_date?: number | null },
>(path: string, entries: readonly Entry[], bounds: TimeRange): (TimeRange & { entry: Entry })[] {
  const problems: FieldProblem[] = [];
  let covered = bounds.start;
  const ranges = entries.map((entry, index) => {
    const isLast = index === entries.length - 1;
    const start = entry.start_date ?? covered;
    const end = entry.end_date ?? (isLast ? bounds.end : entries[index + 1]?.start_date);
    const report = (field: string, message: string): void => {
      problems.push({ path: `${path}[${index}].${field}`, message });
    };
    if (start !== covered) {
      const fault = start > covered ? 'leaves a gap' : 'is too early';
      report('start_date', `${fault}: it must be ${formatTimestamp(covered)}`);
    }
    if (end === undefined || end === null) report('end_date', 'is required');
    else if (end <= start) report('end_date', 'must be after the start');
    else if (isLast && end !== bounds.end) {
      report('end_date', "must be the line's end, or be left out");
    }
    covered = end ?? start;
    return { start, end: isLast ? FOREVER : covered, entry };
  });
  refuseAny(problems);
  return ranges;
}
