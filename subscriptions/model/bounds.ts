import { FOREVER } from '../../core/calendar/ranges.js';
import { DAY_MS, type Instant } from '../../core/clock.js';
import { ApiError, invalidField } from '../../core/errors.js';
import { weightOf } from '../../core/json-text.js';
import type { Sql } from '../../platform/postgres/database.js';
import {
  changesIn,
  countCharges,
  durationOf,
  periodsPerWindow,
  unitOf,
  weightOfLine,
} from './charge-count.js';
import type { Subscription } from './subscription.js';

const MIB = 1024 * 1024;
/** Over five years of 25 daily lines, or eight of 500 monthly ones. */
const MOST_BACKDATED_CHARGES = 50_000;
/** As many as three years' commitment over the most lines takes. */
const MOST_PERIOD_CHARGES = 20_000;
/** Three years of days. */
const MOST_TERMS_PER_PERIOD = 1100;
/** An allowance may reset on each of its days. */
const MOST_USAGE_PERIOD_DAYS = 5 * 366;
const MOST_METADATA_BYTES = 8 * MIB;
const MOST_OPEN_PER_CUSTOMER = 5000;
const MOST_BYTES_PER_CUSTOMER = 32 * MIB;

interface Bound {
  readonly most: number;
  readonly path: string;
  readonly message: string;
  measure(subscription: Subscription, now: Instant): number;
}

const BOUNDS: readonly Bound[] = [
  {
    most: MOST_TERMS_PER_PERIOD,
    path: 'charge_term',
    message: `must not divide a billing period into more than ${MOST_TERMS_PER_PERIOD} terms`,
    measure: (subscription) =>
      Math.max(
        ...subscription.lines.map(
          (line) =>
            durationOf(line.billingTerm ?? subscription.billingTerm) / unitOf(subscription, line),
        ),
      ),
  },
  {
    most: MOST_USAGE_PERIOD_DAYS,
    path: 'billing_period',
    message: 'must be at most 5 years where there is usage',
    measure: ({ lines, billingTerm }) =>
      lines.some(({ type }) => type === 'USAGE') ? durationOf(billingTerm) / DAY_MS : 0,
  },
  {
    most: MOST_PERIOD_CHARGES,
    path: 'line_items',
    message: `must not make more than ${MOST_PERIOD_CHARGES} charges in one billing period`,
    measure: chargesPerPeriod,
  },
  {
    most: MOST_BACKDATED_CHARGES,
    path: 'start_date',
    message: `must not leave more than ${MOST_BACKDATED_CHARGES} charges before its creation: start later`,
    // The years that it then runs do not count, so that its age never stands in an edit's way.
    measure: (subscription) =>
      countCharges(subscription, { start: -FOREVER, end: subscription.createdAt }),
  },
  {
    most: MOST_METADATA_BYTES,
    path: 'metadata',
    message: `must be at most ${MOST_METADATA_BYTES / MIB} MiB over all lines, phases and pauses`,
    measure: metadataBytes,
  },
];

/**
 * Refuses a subscription that would take too long to rate or to load. One that was stored past a
 * bound takes every edit that does not add to the excess.
 */
export function assertBounded(after: Subscription, now: Instant, before?: Subscription): void {
  for (const { most, path, message, measure } of BOUNDS) {
    const size = measure(after, now);
    if (size > most && (before === undefined || size > measure(before, now))) {
      throw invalidField(path, message);
    }
  }
}

/** At most, in the current period or any later one. */
function chargesPerPeriod(subscription: Subscription, now: Instant): number {
  const period = durationOf(subscription.billingTerm);
  const window = periodsPerWindow(subscription);
  let count = 0;
  for (const line of subscription.lines) {
    const span = Math.max(period, durationOf(line.billingTerm ?? subscription.billingTerm));
    const { end = FOREVER } = line;
    if (end < now - span) continue;
    const served = Math.min(span, end - line.steps[0].start);
    const terms = line.isOneOff ? 1 : Math.ceil(served / unitOf(subscription, line));
    const changes = changesIn(subscription, line, { start: now - span, end });
    count += ((line.type === 'USAGE' ? window : terms) + changes) * weightOfLine(line);
  }
  return count;
}

function metadataBytes({ lines, phases, pauses }: Subscription): number {
  const all = [...lines, ...phases, ...pauses].map(({ metadata }) => metadata);
  return weightOf(
    all.filter((metadata) => Object.keys(metadata).length > 0),
    FOREVER,
  );
}

/** All of a customer's subscriptions are loaded for each balance. Call it once one is written. */
export async function assertCustomerHasRoom(
  sql: Sql,
  { environmentId, customerId, previousSubscriptionId }: Subscription,
  now: Instant,
): Promise<void> {
  const [{ open, bytes } = { open: 0, bytes: 0 }] = await sql.query<{
    open: number;
    bytes: number;
  }>(
    `SELECT count(*) FILTER (WHERE end_date IS NULL OR end_date > $3) AS open,
       sum(octet_length(document::text) + (
         SELECT coalesce(sum(octet_length(prices::text)), 0) FROM prices
         WHERE environment_id = $1 AND entity_id = subscriptions.id
       ))::bigint AS bytes
     FROM subscriptions WHERE customer_id = $2 AND stage <> 'draft'`,
    [environmentId, customerId, new Date(now)],
  );
  // A change of plan puts one in the place of another.
  if (open > MOST_OPEN_PER_CUSTOMER && previousSubscriptionId === undefined) {
    const message = `A customer has at most ${MOST_OPEN_PER_CUSTOMER} subscriptions at a time`;
    throw new ApiError('invalid_operation', message);
  }
  if (bytes > MOST_BYTES_PER_CUSTOMER) {
    const message = `A customer's subscriptions and their own prices take at most ${MOST_BYTES_PER_CUSTOMER / MIB} MiB`;
    throw new ApiError('invalid_operation', message);
  }
}
