import type { Instant, TimeRange } from '../clock.js';

/** The end of a range that has none. It cannot be formatted or stored. */
export const FOREVER: Instant = Number.POSITIVE_INFINITY;

export const ALL_TIME: TimeRange = { start: -FOREVER, end: FOREVER };

export function rangeContains(range: TimeRange, instant: Instant): boolean {
  return range.start <= instant && instant < range.end;
}

export function intersectRanges(one: TimeRange, other: TimeRange): TimeRange | undefined {
  const start = Math.max(one.start, other.start);
  const end = Math.min(one.end, other.end);
  return start < end ? { start, end } : undefined;
}

/** The parts of `ranges` that lie within `bounds`. */
export function clipRanges(ranges: readonly TimeRange[], bounds: TimeRange): TimeRange[] {
  return ranges.flatMap((range) => intersectRanges(range, bounds) ?? []);
}

/** The parts of `ranges` that lie in none of `holes`. */
export function subtractRanges(
  ranges: readonly TimeRange[],
  holes: readonly TimeRange[],
): TimeRange[] {
  let parts = [...ranges];
  for (const hole of holes) {
    if (hole.start >= hole.end) continue;
    parts = parts.flatMap((part) => [
      ...clipRanges([part], { start: -FOREVER, end: hole.start }),
      ...clipRanges([part], { start: hole.end, end: FOREVER }),
    ]);
  }
  return parts;
}
