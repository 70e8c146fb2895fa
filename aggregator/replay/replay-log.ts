import type { TaskReporter } from '../../platform/module.js';
import type { Platform } from '../../platform/platform.js';
import { untilNoneLeft } from '../offsets/pause.js';
import { type ReadSpan, readSpans, unstoredEvents } from './unstored-events.js';

/**
 * Has each partition's owner read its records again, from the first with an event that ClickHouse
 * lacks. What is stored already counts as a duplicate. A partition that lacks nothing is left alone.
 */
export async function replayLog(
  platform: Platform,
  windowMs: number,
  reporter: TaskReporter,
): Promise<void> {
  const { database, eventLog } = platform;
  const spans = await readSpans(platform);
  for (const [index, span] of spans.entries()) {
    reporter.progress('Partitions compared with the log', index, spans.length);
    const offset = await firstUnstored(platform, span, windowMs);
    if (offset === undefined) continue;
    // The new epoch makes the owner claim again, and so learn of it.
    await database.query(
      `UPDATE log_partitions SET epoch = epoch + 1, replay_offset = $3, replay_end = next_offset
       WHERE log_identity = $1 AND partition = $2`,
      [eventLog.identity, span.partition, offset],
    );
  }
  reporter.progress('Partitions compared with the log', spans.length, spans.length);
  let total: number | undefined;
  await untilNoneLeft(async () => {
    const [{ left } = { left: 0 }] = await database.query<{ left: number }>(
      `SELECT coalesce(sum(greatest(replay_end - replay_offset, 0) + 1), 0)::bigint AS left
       FROM log_partitions WHERE log_identity = $1 AND replay_offset IS NOT NULL`,
      [eventLog.identity],
    );
    total ??= left;
    if (total > 0) reporter.progress('Records read from the log', total - left, total);
    return left;
  });
}

async function firstUnstored(
  platform: Platform,
  span: ReadSpan,
  windowMs: number,
): Promise<number | undefined> {
  for await (const [first] of unstoredEvents(platform, span, windowMs)) {
    if (first !== undefined) return first.offset;
  }
  return undefined;
}
