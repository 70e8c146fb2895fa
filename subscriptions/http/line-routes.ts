import { z } from 'zod';
import { FOREVER } from '../../core/calendar/ranges.js';
import type { Instant } from '../../core/clock.js';
import { notFound } from '../../core/errors.js';
import { booleanField, listField, nameField } from '../../platform/http/fields.js';
import { pageFields, pageSchema, toPage } from '../../platform/http/pagination.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { joinConditions, where } from '../../platform/postgres/conditions.js';
import type { Transaction } from '../../platform/postgres/database.js';
import { OPEN, requireStatus } from '../changes/life-cycle.js';
import { type SubscriptionContext, startDrafting } from '../context.js';
import { withLine } from '../lines/draft-lines.js';
import { editLine, readNewLine } from '../lines/line-request.js';
import type { Drafting } from '../lines/new-line.js';
import { findHeaderProblems, refuseAny } from '../model/rules.js';
import { LOCK } from '../model/store.js';
import type { Subscription, SubscriptionLine } from '../model/subscription.js';
import { presentPricedLine, pricedLineResponse } from './detail.js';
import { lineRequestSchema, optionalInstant, prorationField } from './line-schemas.js';
import { TAG } from './routes.js';

type LineResponse = z.output<typeof pricedLineResponse>;

interface LockedLine {
  readonly drafting: Drafting;
  readonly subscription: Subscription;
  readonly line: SubscriptionLine;
}

const lineSearchSchema = z.object({
  ...pageFields,
  subscription_ids: listField(nameField).optional(),
  customer_ids: listField(nameField).optional(),
  price_ids: listField(nameField).optional(),
  meter_ids: listField(nameField).optional(),
  active_filter: booleanField.optional().describe('Leaves out lines that have ended'),
});

export function lineRoutes(context: SubscriptionContext): Route[] {
  const { store } = context;
  const common = { tag: TAG, scope: 'admin', response: pricedLineResponse } as const;
  const save = async (
    { drafting, subscription: before, line }: LockedLine,
    action: string,
  ): Promise<LineResponse> => {
    const after = withLine(before, line);
    refuseAny(findHeaderProblems({ ...after, commitment: undefined, trial: undefined }));
    const edit = { before, after, action, affectsFrom: line.steps[0].start };
    return presentPricedLine(await store.save(drafting.transaction, edit), line, drafting.now);
  };
  return [
    writeRoute({
      ...common,
      method: 'POST',
      path: '/v1/subscriptions/{id}/lineitems',
      aliases: [{ method: 'POST', path: '/v1/contracts/{id}/line-items' }],
      operationId: 'createSubscriptionLineItem',
      summary: 'Add a line',
      body: lineRequestSchema,
      status: 201,
      handle: async ({ transaction, environmentId, params, body }) => {
        const subscription = await store.lockOne(transaction, environmentId, params.id);
        const drafting = await startDrafting(context, transaction, environmentId);
        requireStatus(subscription, drafting.now, OPEN, 'edited');
        const defaults = { start: editsFrom(subscription, drafting.now), end: FOREVER };
        const line = await readNewLine(drafting, subscription, body, defaults);
        return save({ drafting, subscription, line }, 'line_added');
      },
    }),
    writeRoute({
      ...common,
      method: 'PUT',
      path: '/v1/subscriptions/lineitems/{id}',
      aliases: [{ method: 'PATCH', path: '/v1/contracts/line-items/{id}' }],
      operationId: 'updateSubscriptionLineItem',
      summary: "Change a line's price, quantity or terms",
      body: lineRequestSchema,
      handle: async ({ transaction, environmentId, params, body }) => {
        const locked = await lockLine(context, transaction, environmentId, params.id);
        const { drafting, subscription } = locked;
        const from = editsFrom(subscription, drafting.now);
        const line = await editLine(drafting, subscription, locked.line, body, from);
        return save({ ...locked, line }, 'line_edited');
      },
    }),
    writeRoute({
      ...common,
      method: 'DELETE',
      path: '/v1/subscriptions/lineitems/{id}',
      aliases: [{ method: 'DELETE', path: '/v1/contracts/line-items/{id}' }],
      operationId: 'deleteSubscriptionLineItem',
      summary: 'End a line, or remove it from a draft',
      body: z.object({ effective_from: optionalInstant, proration_behavior: prorationField }),
      handle: async ({ transaction, environmentId, params, body }) => {
        const locked = await lockLine(context, transaction, environmentId, params.id);
        const { drafting, subscription: before, line } = locked;
        const at = body.effective_from ?? editsFrom(before, drafting.now);
        const end = Math.min(Math.max(at, line.steps[0].start), line.end ?? FOREVER);
        const isEndProrated = end === line.end ? line.isEndProrated : body.proration_behavior;
        const ended = { ...line, end, isEndProrated: isEndProrated ?? undefined };
        if (before.stage !== 'draft' || end > line.steps[0].start) {
          return save({ ...locked, line: ended }, 'line_ended');
        }
        const after = { ...before, lines: before.lines.filter((each) => each !== line) };
        await store.save(transaction, { before, after, action: 'line_removed' });
        return presentPricedLine(before, ended, drafting.now);
      },
    }),
    readRoute({
      tag: TAG,
      scope: 'read',
      method: 'POST',
      path: '/v1/subscriptions/lineitems/search',
      operationId: 'querySubscriptionLineItem',
      summary: 'Search lines',
      body: lineSearchSchema,
      response: pageSchema(pricedLineResponse),
      handle: async ({ environmentId, body }) => {
        const { items, total } = await searchLines(context, environmentId, body);
        return toPage(items, total, body);
      },
    }),
  ];
}

/** When an edit that gives no date applies: a draft has no past to keep. */
export function editsFrom({ stage, start }: Subscription, now: Instant): Instant {
  return stage === 'draft' ? start : Math.max(start, now);
}

async function lockLine(
  context: SubscriptionContext,
  transaction: Transaction,
  environmentId: string,
  id: string,
): Promise<LockedLine> {
  const holder = where`environment_id = ${environmentId} AND line_ids @> ${[id]}`;
  const [subscription] = await context.store.select(transaction, [holder], LOCK);
  const line = subscription?.lines.find((each) => each.id === id);
  if (subscription === undefined || line === undefined) throw notFound('subscription line', id);
  const drafting = await startDrafting(context, transaction, environmentId);
  requireStatus(subscription, drafting.now, OPEN, 'edited');
  return { drafting, subscription, line };
}

async function searchLines(
  { store, platform: { database, clock } }: SubscriptionContext,
  environmentId: string,
  request: z.output<typeof lineSearchSchema>,
): Promise<{ items: LineResponse[]; total: number }> {
  const now = clock.now();
  const endsAfter = request.active_filter ? now : undefined;
  const { text, values } = joinConditions([
    where`environment_id = ${environmentId}`,
    where`id = ANY(${request.subscription_ids})`,
    where`customer_id = ANY(${request.customer_ids})`,
    where`line ->> 'meterId' = ANY(${request.meter_ids})`,
    where`jsonb_path_query_array(line, '$.steps[*].price') ?| ${request.price_ids}`,
    where`(least((line ->> 'end')::bigint, (document ->> 'end')::bigint) <= ${endsAfter}) IS NOT TRUE`,
  ]);
  const matching = `FROM subscriptions, jsonb_array_elements(document -> 'lines') line WHERE ${text}`;
  const rows = await database.query<{ id: string; line_id: string }>(
    `SELECT id, line ->> 'id' line_id ${matching}
     ORDER BY line_id ${request.order} LIMIT ${request.limit} OFFSET ${request.offset}`,
    values,
  );
  const [count] = await database.query<{ total: number }>(
    `SELECT count(*) total ${matching}`,
    values,
  );
  const holders = await store.byId(
    database,
    environmentId,
    rows.map(({ id }) => id),
  );
  const items = rows.flatMap(({ id, line_id }) => {
    const subscription = holders.get(id);
    const line = subscription?.lines.find((each) => each.id === line_id);
    return subscription && line ? presentPricedLine(subscription, line, now) : [];
  });
  return { items, total: count?.total ?? 0 };
}
