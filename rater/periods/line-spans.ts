import {
  clipRanges,
  FOREVER,
  intersectRanges,
  subtractRanges,
} from '../../core/calendar/ranges.js';
import type { TimeRange } from '../../core/clock.js';
import { extend } from '../../core/extend.js';
import {
  type RatableStep,
  type RatableSubscription,
  rangeOf,
  type Step,
  type Timeline,
} from '../ratable.js';

/** An unbroken stretch in which a line is charged under one step. */
export interface LineSpan<AnyStep extends Step = RatableStep> extends TimeRange {
  readonly step: AnyStep;
}

/** From the line's first step to its end, within the subscription's dates. It may be empty. */
export function lineRange(subscription: RatableSubscription, line: Timeline): TimeRange {
  return {
    start: Math.max(subscription.start, line.steps[0].start),
    end: Math.min(subscription.end ?? FOREVER, line.end ?? FOREVER),
  };
}

/** The trial and the pauses. */
export function freeRanges({ trial, pauses }: RatableSubscription): TimeRange[] {
  const paused = pauses.filter(({ start, end }) => start !== end).map(rangeOf);
  return trial === undefined ? paused : [trial, ...paused];
}

/** When, within `bounds`, the line is on and the subscription neither on trial nor paused. */
export function lineSpans<AnyStep extends Step>(
  subscription: RatableSubscription,
  line: Timeline<AnyStep>,
  bounds: TimeRange,
): LineSpan<AnyStep>[] {
  const range = intersectRanges(lineRange(subscription, line), bounds);
  if (range === undefined) return [];
  const charged = subtractRanges([range], freeRanges(subscription));
  const spans: LineSpan<AnyStep>[] = [];
  for (const [index, step] of line.steps.entries()) {
    if (step.start >= range.end) break;
    const end = line.steps[index + 1]?.start ?? FOREVER;
    if (!step.isEnabled || end <= range.start) continue;
    for (const span of clipRanges(charged, { start: step.start, end })) {
      spans.push(extend(span, { step }));
    }
  }
  return spans;
}
