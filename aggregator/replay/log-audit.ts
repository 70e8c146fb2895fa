import { formatTimestamp } from '../../core/timestamp.js';
import type { Audit } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import { openGaps } from '../dead-letters.js';
import { describeMissing, type RowCounts } from '../row-counts/row-counts.js';
import { type ReadSpan, readSpans, type Unstored, unstoredEvents } from './unstored-events.js';

/** Holds what is stored against the retained log, and against what was once stored. */
export function logAudit(
  platform: Platform,
  rowCounts: RowCounts,
  widestWindowMs: () => Promise<number>,
): Audit {
  return {
    name: 'events',
    repair:
      '`meterline replay --from-log` stores what the log still has. Add `--accept-loss` to go on without the rest',
    async *run(): AsyncIterable<string> {
      const shortfall = await rowCounts.shortfall();
      if (shortfall?.events.size || shortfall?.isRepairing) yield describeMissing(shortfall);
      for (const { description } of await openGaps(platform.database)) yield description;
      const windowMs = await widestWindowMs();
      for (const span of await readSpans(platform)) yield* lackingIn(platform, span, windowMs);
    },
  };
}

async function* lackingIn(
  platform: Platform,
  span: ReadSpan,
  windowMs: number,
): AsyncIterable<string> {
  let count = 0;
  let first: Unstored | undefined;
  let last: Unstored | undefined;
  for await (const events of unstoredEvents(platform, span, windowMs)) {
    count += events.length;
    first ??= events[0];
    last = events.at(-1) ?? last;
  }
  if (first === undefined || last === undefined) return;
  const at = ({ offset, arrival }: Unstored): string => `${offset} (${formatTimestamp(arrival)})`;
  yield `Partition ${span.partition} of the log holds ${count} acknowledged events that are not stored, in the records ${at(first)} to ${at(last)}`;
}
