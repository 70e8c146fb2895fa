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
  const ordered = holes
    .filter(({ start, end }) => start < end)
    .sort((one, other) => Number(one.start > other.start) - Number(one.start < other.start));
  if (ordered.length === 0) return [...ranges];
  const parts: TimeRange[] = [];
  for (const range of ranges) {
    let { start } = range;
    for (const hole of ordered) {
      if (hole.start >= range.end) break;
      if (hole.start > start) parts.push({ start, end: hole.start });
      start = Math.max(start, hole.end);
    }
    if (start < range.end) parts.push({ start, end: range.end });
  }
  return parts;
}

/** The least range that holds all of these. */
export function spanOf(ranges: readonly TimeRange[]): TimeRange {
  let [start, end] = [FOREVER, -FOREVER];
  for (const range of ranges) {
    start = Math.min(start, range.start);
    end = Math.max(end, range.end);
  }
  return { start, end };
}
