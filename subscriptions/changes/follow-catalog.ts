import { z } from 'zod';
import type { Subscribers, UseCheck, UseChecks } from '../../catalog/hooks.js';
import type { Price } from '../../catalog/prices/price.js';
import { FOREVER } from '../../core/calendar/ranges.js';
import { ApiError } from '../../core/errors.js';
import { mapYielding } from '../../core/map-yielding.js';
import { type Route, writeRoute } from '../../platform/http/route.js';
import { type Condition, joinConditions, where } from '../../platform/postgres/conditions.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { type SubscriptionContext, startDrafting } from '../context.js';
import { editsFrom } from '../http/line-routes.js';
import { MOST_LINES } from '../http/line-schemas.js';
import { seriesOf } from '../lines/draft-lines.js';
import { changeSteps } from '../lines/line-steps.js';
import { linesOfPlan } from '../lines/plan-lines.js';
import { findLineProblems } from '../model/rules.js';
import { type Edit, LOCK, notEndedBy } from '../model/store.js';
import { hasEnded, type Subscription, type SubscriptionLine } from '../model/subscription.js';

const BATCH = 500;

/** Keeps the catalog from removing what subscriptions need. */
export function subscriptionUses({ platform }: SubscriptionContext): UseChecks {
  const finds =
    (reason: string, condition: (ids: readonly string[]) => (Condition | undefined)[]): UseCheck =>
    async (transaction, environmentId, ids) => {
      const own = where`environment_id = ${environmentId}`;
      const { text, values } = joinConditions([own, ...condition(ids)]);
      const statement = `SELECT id FROM subscriptions WHERE ${text} LIMIT 1`;
      const [row] = await transaction.query<{ id: string }>(statement, values);
      return row && `${reason} ${row.id}`;
    };
  const isOpen = (): Condition | undefined => notEndedBy(platform.clock.now());
  return {
    customer: finds('it has the subscription', (ids) => [
      where`customer_id = ANY(${ids})
        OR (payer_customer_id <> customer_id AND payer_customer_id = ANY(${ids}))`,
      isOpen(),
    ]),
    plan: finds('it has the subscription', (ids) => [where`plan_id = ANY(${ids})`, isOpen()]),
    price: finds('it is on the subscription', (ids) => [where`price_ids && ${ids}`]),
  };
}

export function subscribersOf(context: SubscriptionContext): Subscribers {
  return {
    find: async (sql, environmentId, id) =>
      (await context.store.byId(sql, environmentId, [id])).get(id),
    followPriceEnd: (...given) => followPriceEnd(context, ...given),
  };
}

async function followPriceEnd(
  context: SubscriptionContext,
  transaction: Transaction,
  ended: Price,
  successor?: Price,
): Promise<void> {
  const at = ended.endDate ?? context.platform.clock.now();
  const users = [where`price_ids && ${[ended.id]}`, notEndedBy(at)];
  await editEach(context, transaction, users, (before) => {
    const lines = before.lines.map((line) => afterPriceEnded(line, ended, at, successor));
    if (lines.every((line, index) => line === before.lines[index])) return undefined;
    return {
      before,
      after: { ...before, lines },
      action: 'price_changed',
      affectsFrom: at,
      isForced: true,
    };
  });
}

export function planSyncRoute(context: SubscriptionContext): Route {
  return writeRoute({
    tag: 'Plans',
    scope: 'admin',
    method: 'POST',
    path: '/v1/plans/{id}/sync/subscriptions',
    operationId: 'syncPlanPrices',
    summary: "Add a plan's new prices to its subscriptions, from now on",
    response: z.object({ message: z.string(), subscriptions_updated: z.int() }),
    handle: async ({ transaction, environmentId, params }) => {
      const offer = await context.catalog.shareLockPlan(transaction, environmentId, params.id);
      const drafting = await startDrafting(context, transaction, environmentId);
      const subscribers = [where`plan_id = ${params.id}`, notEndedBy(drafting.now)];
      const count = await editEach(context, transaction, subscribers, (before) => {
        const bounds = { start: editsFrom(before, drafting.now), end: before.end ?? FOREVER };
        const known = new Set(before.lines.flatMap((line) => seriesOf(drafting, line)));
        const added = linesOfPlan(drafting, before, offer, bounds).filter((line) => {
          const isKnown = known.has(line.steps[0].price.seriesId);
          return !isKnown && !line.isOneOff && findLineProblems(before, line).length === 0;
        });
        if (added.length === 0) return undefined;
        if (before.lines.length + added.length > MOST_LINES) {
          const message = `${before.id} would have more than ${MOST_LINES} lines`;
          throw new ApiError('invalid_operation', message);
        }
        const after = { ...before, lines: [...before.lines, ...added.map(proratedAtStart)] };
        return { before, after, action: 'plan_synced', affectsFrom: bounds.start };
      });
      return { message: `${count} subscriptions gained lines`, subscriptions_updated: count };
    },
  });
}

/** Nobody asked for this line, so the part of the period before it is never charged. */
function proratedAtStart(line: SubscriptionLine): SubscriptionLine {
  const [first, ...later] = line.steps;
  return { ...line, steps: [{ ...first, isProrated: true }, ...later] };
}

function afterPriceEnded(
  line: SubscriptionLine,
  ended: Price,
  at: number,
  successor: Price | undefined,
): SubscriptionLine {
  const later = line.steps.filter((_, index) => (line.steps[index + 1]?.start ?? FOREVER) > at);
  const affected = later.filter(({ price }) => price.id === ended.id);
  const isCharged = line.isOneOff && line.steps[0].start < at;
  if (affected.length === 0 || hasEnded(line, at) || isCharged) return line;
  if (successor === undefined && affected.length === later.length) {
    return { ...line, end: Math.max(at, line.steps[0].start) };
  }
  const change = successor === undefined ? { isEnabled: false } : { price: successor };
  const moved = changeSteps(line, { start: at, end: FOREVER }, ({ price }) =>
    price.id === ended.id ? change : {},
  );
  return { ...moved, isOptional: line.isOptional || successor === undefined };
}

/** Locks and edits the matching subscriptions a batch at a time, and counts those edited. */
async function editEach(
  { store }: SubscriptionContext,
  transaction: Transaction,
  conditions: readonly (Condition | undefined)[],
  edit: (subscription: Subscription) => Edit | undefined,
): Promise<number> {
  let count = 0;
  for (let afterId: string | undefined = ''; afterId !== undefined; ) {
    const page = [...conditions, where`id > ${afterId}`];
    const batch = await store.select(transaction, page, `LIMIT ${BATCH} ${LOCK}`);
    const edits = (await mapYielding(batch, edit)).filter((each) => each !== undefined);
    count += (await store.saveAll(transaction, edits)).length;
    afterId = batch.at(-1)?.id;
  }
  return count;
}
