import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant, TimeRange } from '../../core/clock.js';
import { stepAt } from '../../rater/ratable.js';
import type { LineStep, SubscriptionLine } from '../model/subscription.js';

/**
 * Changes what holds for a line within a range, and leaves the time before and after as it was.
 * `isProrated` says how the change at the start of the range is charged.
 */
export function changeSteps(
  line: SubscriptionLine,
  range: TimeRange,
  change: (step: LineStep) => Partial<LineStep>,
  isProrated?: boolean,
): SubscriptionLine {
  const lineStart = line.steps[0].start;
  const edges = [range.start, range.end].filter((at) => at > lineStart && at < FOREVER);
  const starts = [...new Set([...line.steps.map(({ start }) => start), ...edges])];
  const steps: LineStep[] = [];
  for (const start of starts.sort((one, other) => one - other)) {
    const current = stepAt(line, start);
    let step = current.start === start ? current : { ...current, start, isProrated: undefined };
    if (start >= range.start && start < range.end) step = { ...step, ...change(step) };
    if (start === range.start && start > lineStart && isProrated !== undefined) {
      step = { ...step, isProrated };
    }
    if (!areAlike(steps.at(-1), step)) steps.push(step);
  }
  const [first = line.steps[0], ...later] = steps;
  return { ...line, steps: [first, ...later] };
}

/** The stretches over which `read` gives one value. The last ends with the line. */
export function timelineOf<Value>(
  line: SubscriptionLine,
  read: (step: LineStep) => Value,
): { start: Instant; end: Instant | undefined; step: LineStep }[] {
  const changes = line.steps.filter((step, index) => {
    const previous = line.steps[index - 1];
    if (previous === undefined) return true;
    return read(step) !== read(previous) && step.start < (line.end ?? FOREVER);
  });
  return changes.map((step, index) => ({
    start: step.start,
    end: changes[index + 1]?.start ?? line.end,
    step,
  }));
}

function areAlike(one: LineStep | undefined, other: LineStep): boolean {
  return (
    one?.price.id === other.price.id &&
    one.quantity.eq(other.quantity) &&
    one.isEnabled === other.isEnabled
  );
}
