import { z } from 'zod';
import { daysBetween } from '../../core/calendar/dates.js';
import type { Instant } from '../../core/clock.js';
import { type Decimal, sumDecimals } from '../../core/decimal.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { runYielding } from '../../core/yielding.js';
import { decimalText, timestampText } from '../../platform/http/fields.js';
import { type Route, readRoute, writeRoute } from '../../platform/http/route.js';
import { metadataResponse } from '../../platform/records/record.js';
import { creditsOfChange } from '../../rater/fixed/change-credits.js';
import { fixedChargesDue, netOf } from '../../rater/fixed/fixed-charges.js';
import { annualValue } from '../../rater/fixed/values.js';
import { currentPeriod } from '../../rater/periods/periods.js';
import { type PlanChange, planChange, planChangeSchema } from '../changes/change-plan.js';
import { rehearse, type SubscriptionContext, startDrafting } from '../context.js';
import type { Drafting } from '../lines/new-line.js';
import { type Subscription, statusAt } from '../model/subscription.js';
import { asInterval } from '../model/terms.js';
import { TAG } from './routes.js';
import { scheduleIdOf } from './schedule-routes.js';

const prorationResponse = z.object({
  currency: z.string(),
  credit_amount: decimalText.describe('For unused time of the old plan'),
  charge_amount: decimalText.describe("The new plan's fixed charges that fall due at the change"),
  net_amount: decimalText,
  proration_date: timestampText,
  current_period_start: timestampText,
  current_period_end: timestampText,
  days_used: z.int(),
  days_remaining: z.int(),
});

const planSummary = z.object({ id: z.string(), name: z.string() }).optional();

const subscriptionSummary = z.object({
  id: z.string(),
  plan_id: z.string().optional(),
  status: z.string(),
  billing_anchor: timestampText,
  current_period_start: timestampText,
  current_period_end: timestampText,
  created_at: timestampText,
});

const changeFields = {
  change_type: z.enum(['upgrade', 'downgrade', 'lateral']),
  effective_date: timestampText,
  metadata: metadataResponse,
};

const previewResponse = z.object({
  ...changeFields,
  subscription_id: z.string(),
  current_plan: planSummary,
  target_plan: planSummary,
  proration_details: prorationResponse,
  new_billing_cycle: z.object({
    billing_anchor: timestampText,
    billing_cadence: z.literal('RECURRING'),
    billing_period: z.string(),
    billing_period_count: z.int(),
    period_start: timestampText,
    period_end: timestampText,
  }),
});

const executeResponse = z.object({
  ...changeFields,
  old_subscription: subscriptionSummary,
  new_subscription: subscriptionSummary,
  proration_applied: prorationResponse,
  is_scheduled: z.boolean(),
  schedule_id: z.string().optional(),
  scheduled_at: timestampText.optional(),
});

export function changeRoutes(context: SubscriptionContext): Route[] {
  const { store } = context;
  const common = { tag: TAG, method: 'POST', body: planChangeSchema } as const;
  return [
    readRoute({
      ...common,
      scope: 'read',
      path: '/v1/subscriptions/{id}/change/preview',
      operationId: 'previewSubscriptionChange',
      summary: 'See what a change of plan would cost',
      response: previewResponse,
      handle: ({ environmentId, params, body }) =>
        context.platform.database.transaction((transaction) =>
          rehearse(transaction, async () => {
            const before = await store.require(transaction, environmentId, params.id);
            const drafting = await startDrafting(context, transaction, environmentId);
            return presentPreview(drafting, before, await planChange(drafting, before, body));
          }),
        ),
    }),
    writeRoute({
      ...common,
      scope: 'admin',
      path: '/v1/subscriptions/{id}/change/execute',
      operationId: 'executeSubscriptionChange',
      summary: 'Change the plan: end the subscription and start its successor',
      response: executeResponse,
      handle: async ({ transaction, environmentId, params, body }) => {
        const before = await store.lockOne(transaction, environmentId, params.id);
        const drafting = await startDrafting(context, transaction, environmentId);
        const change = await planChange(drafting, before, body);
        const { at, ended, successor } = change;
        const [, saved = successor] = await store.saveAll(transaction, [
          { before, after: ended, action: 'plan_changed', affectsFrom: at },
          { after: successor, action: 'created' },
        ]);
        await store.announcer.notify(transaction, 'subscription.plan_changed', [saved]);
        const isScheduled = at > drafting.now;
        return {
          ...presentChange(before, change),
          old_subscription: summarize(ended, drafting.now),
          new_subscription: summarize(saved, drafting.now),
          proration_applied: await presentProration(before, change),
          is_scheduled: isScheduled,
          schedule_id: isScheduled ? scheduleIdOf(before) : undefined,
          scheduled_at: isScheduled ? formatTimestamp(at) : undefined,
        };
      },
    }),
  ];
}

async function presentPreview(
  { snapshot }: Drafting,
  before: Subscription,
  change: PlanChange,
): Promise<z.output<typeof previewResponse>> {
  const { successor, at } = change;
  const planOf = ({ planId }: Subscription): z.output<typeof planSummary> => {
    const plan = snapshot.plans.get(planId ?? '');
    return plan && { id: plan.id, name: plan.name };
  };
  const { period, count } = asInterval(successor.billingTerm);
  return {
    ...presentChange(before, change),
    subscription_id: before.id,
    current_plan: planOf(before),
    target_plan: planOf(successor),
    proration_details: await presentProration(before, change),
    new_billing_cycle: {
      billing_anchor: formatTimestamp(successor.anchor),
      billing_cadence: 'RECURRING',
      billing_period: period,
      billing_period_count: count,
      period_start: formatTimestamp(at),
      period_end: formatTimestamp(currentPeriod(successor, at).end),
    },
  };
}

function presentChange(
  before: Subscription,
  { at, successor }: PlanChange,
): z.output<z.ZodObject<typeof changeFields>> {
  const value = (subscription: Subscription): Decimal =>
    sumDecimals(subscription.lines.map((line) => annualValue(subscription, line, at)));
  const rise = value(successor).comparedTo(value(before));
  return {
    change_type: rise > 0 ? 'upgrade' : rise < 0 ? 'downgrade' : 'lateral',
    effective_date: formatTimestamp(at),
    metadata: successor.metadata,
  };
}

async function presentProration(
  before: Subscription,
  { at, ended, successor }: PlanChange,
): Promise<z.output<typeof prorationResponse>> {
  const isScheduled = ended.cancellation?.type === 'end_of_period';
  const lastBilled = isScheduled ? at - 1 : at;
  const credit = sumDecimals(
    (await runYielding(creditsOfChange(before, ended, lastBilled))).map(({ amount }) => amount),
  );
  const due = await runYielding(fixedChargesDue(successor, { start: at, end: at + 1 }));
  const charge = sumDecimals(due.map(netOf));
  const period = currentPeriod(before, lastBilled);
  return {
    currency: before.currency,
    credit_amount: credit.toString(),
    charge_amount: charge.toString(),
    net_amount: charge.minus(credit).toString(),
    proration_date: formatTimestamp(at),
    current_period_start: formatTimestamp(period.start),
    current_period_end: formatTimestamp(period.end),
    days_used: daysBetween(period.start, at),
    days_remaining: daysBetween(at, period.end),
  };
}

function summarize(subscription: Subscription, now: Instant): z.output<typeof subscriptionSummary> {
  const period = currentPeriod(subscription, now);
  return {
    id: subscription.id,
    plan_id: subscription.planId,
    status: statusAt(subscription, now),
    billing_anchor: formatTimestamp(subscription.anchor),
    current_period_start: formatTimestamp(period.start),
    current_period_end: formatTimestamp(period.end),
    created_at: formatTimestamp(subscription.createdAt),
  };
}
