import { z } from 'zod';
import { daysBetween } from '../../core/calendar/dates.js';
import type { Instant } from '../../core/clock.js';
import { notFound } from '../../core/errors.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { booleanField, nameField, timestampText } from '../../platform/http/fields.js';
import { pageFields } from '../../platform/http/pagination.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { where } from '../../platform/postgres/conditions.js';
import { withdrawEnding } from '../changes/ending.js';
import type { SubscriptionContext } from '../context.js';
import { searchSubscriptions } from '../model/search-subscriptions.js';
import { hasEnded, type Subscription } from '../model/subscription.js';
import { TAG } from './routes.js';

const scheduleResponse = z.object({
  id: z.string(),
  subscription_id: z.string(),
  schedule_type: z.enum(['plan_change', 'cancellation']),
  status: z.enum(['pending', 'executed']),
  scheduled_at: timestampText,
  created_at: timestampText,
  can_be_cancelled: z.boolean(),
  days_until_execution: z.int(),
});
type ScheduleResponse = z.output<typeof scheduleResponse>;

const listResponse = z.object({ schedules: z.array(scheduleResponse), count: z.int() });

/** A schedule is a view of a subscription's ending, of which it has one at most. */
export function scheduleIdOf({ id }: Subscription): string {
  return id.replace(/^subs_/, 'sched_');
}

export function scheduleRoutes(context: SubscriptionContext): Route[] {
  const { store, platform } = context;
  const subscriptionIdOf = (scheduleId: string): string => scheduleId.replace(/^sched_/, 'subs_');
  const common = { tag: TAG, scope: 'read', method: 'GET' } as const;
  return [
    readRoute({
      ...common,
      path: '/v1/subscription-schedules',
      operationId: 'listAllSubscriptionSchedules',
      summary: 'List cancellations and changes of plan that were set for later',
      query: z.object({
        ...pageFields,
        subscription_id: nameField.optional(),
        pending_only: booleanField.optional(),
      }),
      response: listResponse,
      handle: async ({ environmentId, query }) => {
        const { found, total } = await searchSubscriptions(context, environmentId, query, [
          where`cancelled_at < end_date AND start_date < end_date`,
          where`id = ${query.subscription_id}`,
          query.pending_only ? where`subscription_status <> 'cancelled'` : undefined,
        ]);
        const now = platform.clock.now();
        return { schedules: found.flatMap((each) => presentSchedules(each, now)), count: total };
      },
    }),
    readRoute({
      ...common,
      path: '/v1/subscriptions/{id}/schedules',
      operationId: 'listSubscriptionSchedules',
      summary: "List a subscription's schedules",
      response: listResponse,
      handle: async ({ environmentId, params }) => {
        const subscription = await store.require(platform.database, environmentId, params.id);
        const schedules = presentSchedules(subscription, platform.clock.now());
        return { schedules, count: schedules.length };
      },
    }),
    readRoute({
      ...common,
      path: '/v1/subscription-schedules/{id}',
      operationId: 'getSubscriptionSchedule',
      summary: 'Get a schedule',
      response: scheduleResponse,
      handle: async ({ environmentId, params }) => {
        const ids = [subscriptionIdOf(params.id)];
        const [subscription] = (await store.byId(platform.database, environmentId, ids)).values();
        const [schedule] = subscription ? presentSchedules(subscription, platform.clock.now()) : [];
        if (schedule === undefined) throw notFound('schedule', params.id);
        return schedule;
      },
    }),
    writeRoute({
      tag: TAG,
      scope: 'admin',
      method: 'POST',
      path: '/v1/subscriptions/schedules/{id}/cancel',
      operationId: 'cancelSubscriptionSchedule',
      summary: 'Withdraw a cancellation or a change of plan',
      response: z.object({ status: z.literal('cancelled'), message: z.string() }),
      handle: async ({ transaction, environmentId, params }) => {
        const ids = [subscriptionIdOf(params.id)];
        const [before] = (await store.lock(transaction, environmentId, ids)).values();
        if (before?.cancellation === undefined) throw notFound('schedule', params.id);
        await withdrawEnding(store, transaction, before, platform.clock.now());
        return { status: 'cancelled' as const, message: 'The subscription goes on as before' };
      },
    }),
  ];
}

function presentSchedules(subscription: Subscription, now: Instant): ScheduleResponse[] {
  const { cancellation, start, end = start } = subscription;
  if (cancellation === undefined || end <= Math.max(start, cancellation.requestedAt)) return [];
  const isPending = !hasEnded(subscription, now);
  return [
    {
      id: scheduleIdOf(subscription),
      subscription_id: subscription.id,
      schedule_type: cancellation.successorId === undefined ? 'cancellation' : 'plan_change',
      status: isPending ? 'pending' : 'executed',
      scheduled_at: formatTimestamp(end),
      created_at: formatTimestamp(cancellation.requestedAt),
      can_be_cancelled: isPending,
      days_until_execution: daysBetween(now, end),
    },
  ];
}
