import type { Platform } from '../../platform/platform.js';
import { openGaps } from '../dead-letters.js';
import { takeCensus } from './census.js';
import { describeMissing, type Shortfall } from './row-counts.js';

/** Puts on record that what is missing will not come back, and stops expecting it. */
export async function acceptLosses(
  platform: Platform,
  shortfall: Shortfall | undefined,
): Promise<string[]> {
  const { database, clock, logger } = platform;
  const gaps = await openGaps(database);
  const losses = gaps.map(({ description }) => ({ description, storedEvents: 0 }));
  if (shortfall?.events.size) {
    const storedEvents = [...shortfall.events.values()].reduce((sum, count) => sum + count);
    losses.push({ description: describeMissing(shortfall), storedEvents });
  }
  const descriptions = losses.map(({ description }) => description);
  await database.query(
    `WITH closed AS (UPDATE dead_letters SET is_open_gap = false WHERE id = ANY($1))
     INSERT INTO accepted_losses (description, stored_events, accepted_at)
     SELECT *, $4::timestamptz FROM unnest($2::text[], $3::bigint[])`,
    [
      gaps.map(({ id }) => id),
      descriptions,
      losses.map(({ storedEvents }) => storedEvents),
      new Date(clock.now()),
    ],
  );
  if (shortfall?.events.size) await takeCensus(platform, 'all');
  for (const loss of descriptions) logger.warn({ loss }, 'An operator has accepted a loss');
  return descriptions;
}
