import { z } from 'zod';
import type { Instant } from '../../core/clock.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { decimalText, formatOptionalTimestamp, timestampText } from '../../platform/http/fields.js';
import { metadataResponse, presentRecord, recordResponse } from '../../platform/records/record.js';
import { currentPeriod } from '../../rater/periods/periods.js';
import { appliesAt } from '../../rater/ratable.js';
import {
  hasEnded,
  type Pause,
  SUBSCRIPTION_STATUSES,
  type Subscription,
  statusAt,
} from '../model/subscription.js';
import { asInterval, describeTerm } from '../model/terms.js';
import { lineResponse, presentLine } from './present-line.js';

const PAUSE_STATUSES = ['none', 'scheduled', 'active', 'completed'] as const;

export const pauseResponse = recordResponse.extend({
  subscription_id: z.string(),
  pause_status: z.enum(PAUSE_STATUSES),
  pause_mode: z.enum(['immediate', 'scheduled']),
  pause_start: timestampText,
  pause_end: timestampText.optional(),
  resumed_at: timestampText.optional(),
  unpause_extension_policy: z.string(),
  original_period_start: timestampText,
  original_period_end: timestampText,
  reason: z.string().optional(),
  metadata: metadataResponse,
});

const phaseResponse = z.object({
  id: z.string(),
  subscription_id: z.string(),
  name: z.string().optional(),
  start_date: timestampText,
  end_date: timestampText.optional(),
  metadata: metadataResponse,
});

export const subscriptionResponse = recordResponse.extend({
  customer_id: z.string(),
  external_customer_id: z.string(),
  invoicing_customer_id: z.string().optional(),
  invoice_billing: z.enum(['invoice_to_parent', 'invoice_to_self']),
  business_entity_id: z.string().optional(),
  plan_id: z.string().optional(),
  parent_subscription_id: z.string().optional(),
  previous_subscription_id: z.string().optional(),
  lookup_key: z.string().optional(),
  subscription_status: z.enum(SUBSCRIPTION_STATUSES),
  currency: z.string(),
  billing_cadence: z.literal('RECURRING'),
  billing_period: z.string(),
  billing_period_count: z.int(),
  billing_term: z.string(),
  billing_cycle: z.string(),
  billing_anchor: timestampText,
  is_last_day_of_month: z.boolean(),
  timezone: z.string(),
  customer_timezone: z.string(),
  start_date: timestampText,
  end_date: timestampText.optional(),
  current_period_start: timestampText,
  current_period_end: timestampText,
  trial_start: timestampText.optional(),
  trial_end: timestampText.optional(),
  cancel_at: timestampText.optional(),
  cancelled_at: timestampText.optional(),
  cancel_at_period_end: z.boolean(),
  commitment_amount: decimalText.optional(),
  commitment_duration: z.string().optional(),
  commitment_mode: z.string().optional(),
  overage_factor: decimalText,
  enable_true_up: z.boolean(),
  proration_behavior: z.enum(['create_prorations', 'none']),
  collection_method: z.string(),
  payment_behavior: z.string(),
  payment_terms: z.string().optional(),
  pause_status: z.enum(PAUSE_STATUSES),
  active_pause_id: z.string().optional(),
  pauses: z.array(pauseResponse),
  phases: z.array(phaseResponse),
  line_items: z.array(lineResponse),
  metadata: metadataResponse,
  version: z.int(),
});
export type SubscriptionResponse = z.output<typeof subscriptionResponse>;

export function presentSubscription(
  subscription: Subscription,
  now: Instant,
): SubscriptionResponse {
  const { id, cancellation, commitment, trial, paymentTermsDays } = subscription;
  const { period, count } = asInterval(subscription.billingTerm);
  const current = currentPeriod(subscription, now);
  const pauses = subscription.pauses.map((pause) => presentPause(subscription, pause, now));
  const pending = pauses.find(({ pause_status }) => pause_status !== 'completed');
  return {
    ...presentRecord({ ...subscription, status: 'published' }),
    customer_id: subscription.customerId,
    external_customer_id: subscription.externalCustomerId,
    invoicing_customer_id: subscription.payerCustomerId,
    invoice_billing: subscription.payerCustomerId ? 'invoice_to_parent' : 'invoice_to_self',
    business_entity_id: subscription.businessEntityId,
    plan_id: subscription.planId,
    parent_subscription_id: subscription.parentSubscriptionId,
    previous_subscription_id: subscription.previousSubscriptionId,
    lookup_key: subscription.lookupKey,
    subscription_status: statusAt(subscription, now),
    currency: subscription.currency,
    billing_cadence: 'RECURRING',
    billing_period: period,
    billing_period_count: count,
    billing_term: describeTerm(subscription.billingTerm),
    billing_cycle: subscription.billingCycle,
    billing_anchor: formatTimestamp(subscription.anchor),
    is_last_day_of_month: subscription.lastDayOfMonth,
    timezone: subscription.timeZone,
    customer_timezone: subscription.timeZone,
    start_date: formatTimestamp(subscription.start),
    end_date: formatOptionalTimestamp(subscription.end),
    current_period_start: formatTimestamp(current.start),
    current_period_end: formatTimestamp(current.end),
    trial_start: formatOptionalTimestamp(trial?.start),
    trial_end: formatOptionalTimestamp(trial?.end),
    cancel_at: formatOptionalTimestamp(cancellation && subscription.end),
    cancelled_at: formatOptionalTimestamp(cancellation?.requestedAt),
    cancel_at_period_end: cancellation?.type === 'end_of_period',
    commitment_amount: commitment?.value.toString(),
    commitment_duration: commitment?.duration && describeTerm(commitment.duration),
    commitment_mode: commitment?.mode,
    overage_factor: commitment?.overageFactor.toString() ?? '1',
    enable_true_up: commitment?.trueUp ?? false,
    proration_behavior: subscription.isProrated ? 'create_prorations' : 'none',
    collection_method: subscription.collectionMethod,
    payment_behavior: subscription.paymentBehavior,
    payment_terms: paymentTermsDays === undefined ? undefined : `${paymentTermsDays} NET`,
    pause_status: pending?.pause_status ?? 'none',
    active_pause_id: pending?.id,
    pauses,
    phases: subscription.phases.map((phase) => ({
      id: phase.id,
      subscription_id: id,
      name: phase.name,
      start_date: formatTimestamp(phase.start),
      end_date: formatOptionalTimestamp(phase.end),
      metadata: phase.metadata,
    })),
    line_items: subscription.lines.map((line) => presentLine(subscription, line, now)),
    metadata: subscription.metadata,
    version: subscription.version,
  };
}

export function presentPause(
  subscription: Subscription,
  pause: Pause,
  now: Instant,
): z.output<typeof pauseResponse> {
  const period = currentPeriod(subscription, pause.start);
  const isOver = hasEnded(pause, now);
  const record = { ...pause, environmentId: subscription.environmentId };
  return {
    ...presentRecord({ ...record, status: 'published', updatedAt: subscription.updatedAt }),
    subscription_id: subscription.id,
    pause_status: isOver ? 'completed' : appliesAt(pause, now) ? 'active' : 'scheduled',
    pause_mode: pause.start > pause.createdAt ? 'scheduled' : 'immediate',
    pause_start: formatTimestamp(pause.start),
    pause_end: formatOptionalTimestamp(pause.end),
    resumed_at: formatOptionalTimestamp(isOver ? pause.end : undefined),
    unpause_extension_policy: pause.policy,
    original_period_start: formatTimestamp(period.start),
    original_period_end: formatTimestamp(period.end),
    reason: pause.reason,
    metadata: pause.metadata,
  };
}
