import { z } from 'zod';
import type { Pipeline } from '../../aggregator/pipeline.js';
import { inBatches } from '../../aggregator/sequence.js';
import { invalidField } from '../../core/errors.js';
import type { ClickHouse } from '../../platform/clickhouse/clickhouse.js';
import { type EventFilter, filterCondition } from './list-events.js';
import { positionOf, scanPage } from './scan-events.js';
import type { StoredEvent } from './stored-event.js';

const batchNumber = z
  .int()
  .min(0)
  .max(2 ** 43);

const cursorSchema = z.object({
  version: z.literal(1),
  /** Every batch up to this one has been handed out. */
  done: batchNumber,
  /** The round under way: its last batch, and the last event that it handed out. */
  round: z
    .object({
      through: batchNumber,
      position: z.object({
        externalCustomerId: z.string(),
        eventName: z.string(),
        timestamp: z
          .int()
          .min(0)
          .max(2 ** 43),
        sequence: z.string().regex(/^\d{1,19}$/),
      }),
    })
    .optional(),
});
type Cursor = z.output<typeof cursorSchema>;

export interface Arrivals {
  readonly events: readonly StoredEvent[];
  readonly cursor: string;
  /** False at the end of a round. The cursor then leads to what arrives later. */
  readonly hasMore: boolean;
}

/**
 * Hands out each stored event once. A round takes the batches that were stored when it began, and
 * walks them in the table's own order, so that its pages together read the table only once.
 */
export async function readArrivals(
  clickhouse: ClickHouse,
  pipeline: Pipeline,
  filter: EventFilter,
  page: { readonly cursor?: string; readonly limit: number },
): Promise<Arrivals> {
  const { done, round } =
    page.cursor === undefined ? { done: 0, round: undefined } : decode(page.cursor);
  const through = round?.through ?? Math.max(done, await pipeline.storedThrough());
  const conditions = [filterCondition(filter), inBatches({ first: done + 1, last: through })];
  const scan = { environmentId: filter.environmentId, conditions };
  const events = await scanPage(clickhouse, scan, round?.position, page.limit);
  const last = events.at(-1);
  const hasMore = last !== undefined && (await scanPage(clickhouse, scan, last, 1)).length > 0;
  const next: Cursor = hasMore
    ? { version: 1, done, round: { through, position: positionOf(last) } }
    : { version: 1, done: through };
  return { events, hasMore, cursor: Buffer.from(JSON.stringify(next)).toString('base64url') };
}

function decode(text: string): Cursor {
  try {
    return cursorSchema.parse(JSON.parse(Buffer.from(text, 'base64url').toString()));
  } catch {
    throw invalidField('cursor', 'must be the next_cursor of an earlier page');
  }
}
