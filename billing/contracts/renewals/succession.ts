import { FOREVER } from '../../../core/calendar/ranges.js';
import type { Instant } from '../../../core/clock.js';
import { ApiError } from '../../../core/errors.js';
import { named, TEXT, TIME } from '../../../platform/postgres/columns.js';
import type { Sql } from '../../../platform/postgres/database.js';
import { RowMapping } from '../../../platform/postgres/row-mapping.js';
import type { SubscriptionEvent } from '../../../subscriptions/hooks.js';
import type { Subscription } from '../../../subscriptions/model/subscription.js';

const RENEWALS = `coalesce((document -> 'contract' ->> 'renewals')::int, 0)`;

interface Renewal {
  readonly id: string;
  readonly stage: string;
  readonly start: Instant;
}

const renewalRows = new RowMapping<Renewal>({
  id: TEXT,
  stage: TEXT,
  start: named('start_date', TIME),
});

/** The renewal of this contract, or of one that it took over from by a change of plan. */
export async function findRenewal(sql: Sql, contract: Subscription): Promise<Renewal | undefined> {
  const [renewal] = await renewalRows.query(
    sql,
    `WITH RECURSIVE term (id, previous) AS (
       SELECT $1::text, $2::text
       UNION SELECT earlier.id, previous_subscription_id
       FROM term JOIN subscriptions earlier ON earlier.id = term.previous WHERE ${RENEWALS} = $3
     )
     SELECT ${renewalRows.columns} FROM subscriptions
     WHERE previous_subscription_id IN (SELECT id FROM term) AND ${RENEWALS} > $3
       AND end_date IS DISTINCT FROM start_date`,
    [contract.id, contract.previousSubscriptionId, contract.contract.renewals ?? 0],
  );
  return renewal;
}

/** A contract and its renewal must never run at once, since both would bill the same usage. */
export async function refuseOverlap(
  sql: Sql,
  { subscription, before }: SubscriptionEvent,
): Promise<void> {
  const { id, end = FOREVER, start, previousSubscriptionId } = subscription;
  if (subscription.stage === 'draft' || before === undefined) return;
  if (before.stage === 'draft' && previousSubscriptionId !== undefined) {
    const [running] = await sql.query<{ id: string }>(
      `WITH RECURSIVE term (id) AS (
         SELECT $1::text
         UNION SELECT later.id FROM term JOIN subscriptions later ON previous_subscription_id = term.id
         WHERE later.id <> $2
       )
       SELECT id FROM subscriptions WHERE id IN (SELECT id FROM term)
         AND (end_date IS NULL OR end_date > greatest($3, start_date)) FOR SHARE`,
      [previousSubscriptionId, id, new Date(start)],
    );
    if (running) throw overlap(id, running.id, 'move its start_date to that end');
  }
  if (end <= (before.end ?? FOREVER)) return;
  const renewal = await findRenewal(sql, subscription);
  if (renewal && renewal.stage !== 'draft' && renewal.start < end) {
    throw overlap(renewal.id, id, 'end the renewal first');
  }
}

function overlap(renewalId: string, contractId: string, advice: string): ApiError {
  const message = `The renewal ${renewalId} would start before ${contractId} ends: ${advice}`;
  return new ApiError('invalid_operation', message);
}
