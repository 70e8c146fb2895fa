import { z } from 'zod';
import type { Instant } from '../../core/clock.js';
import { decimalText, formatOptionalTimestamp, timestampText } from '../../platform/http/fields.js';
import { metadataResponse, presentRecord, recordResponse } from '../../platform/records/record.js';
import { lineRange } from '../../rater/periods/line-spans.js';
import { type Dated, stepAt } from '../../rater/ratable.js';
import { timelineOf } from '../lines/line-steps.js';
import type { LineStep, Subscription, SubscriptionLine } from '../model/subscription.js';
import { asInterval, describeTerm } from '../model/terms.js';
import { BILLING_TYPES } from './line-schemas.js';

const dates = z.object({
  start_date: timestampText.optional(),
  end_date: timestampText.optional(),
});

export const lineResponse = recordResponse.extend({
  ...dates.shape,
  subscription_id: z.string(),
  subscription_phase_id: z.string().optional(),
  customer_id: z.string(),
  entity_type: z.enum(['plan', 'subscription']),
  entity_id: z.string(),
  display_name: z.string(),
  currency: z.string(),
  price_id: z.string().describe('The price in force now'),
  price_type: z.string(),
  meter_id: z.string().optional(),
  quantity: decimalText.describe('The quantity in force now'),
  billing_type: z.enum(BILLING_TYPES),
  billing_period: z.string(),
  billing_period_count: z.int(),
  billing_term: z.string().optional(),
  charge_term: z.string().optional(),
  anchor_date: timestampText.optional(),
  first_bill_date: timestampText.optional(),
  invoice_cadence: z.string(),
  bill_in_arrears: z.boolean(),
  amount_billed_externally: decimalText.optional(),
  billed_externally_to: timestampText.optional(),
  is_optional: z.boolean(),
  is_enabled: z.boolean(),
  price_versions: z.array(dates.extend({ price_id: z.string() })),
  quantities: z.array(dates.extend({ quantity: decimalText })),
  activations: z.array(dates.extend({ is_enabled: z.boolean() })).optional(),
  discounts: z.array(dates.extend({ type: z.string(), value: decimalText })),
  commitment_type: z.string().optional(),
  commitment_amount: decimalText.optional(),
  commitment_quantity: decimalText.optional(),
  commitment_duration: z.string().optional(),
  commitment_mode: z.string().optional(),
  commitment_start_date: timestampText.optional(),
  commitment_end_date: timestampText.optional(),
  commitment_overage_factor: decimalText.optional(),
  commitment_true_up_enabled: z.boolean().optional(),
  commitment_windowed: z.boolean().optional(),
  metadata: metadataResponse,
});
export type LineResponse = z.output<typeof lineResponse>;

/** The step in force now, or else the line's first or last. */
export function currentStep(
  subscription: Subscription,
  line: SubscriptionLine,
  now: Instant,
): LineStep {
  return stepAt(line, Math.min(now, lineRange(subscription, line).end - 1));
}

export function presentLine(
  subscription: Subscription,
  line: SubscriptionLine,
  now: Instant,
): LineResponse {
  const { commitment, isOneOff } = line;
  const step = currentStep(subscription, line, now);
  const term = line.billingTerm ?? subscription.billingTerm;
  const { period, count } = asInterval(term);
  const recurringType = line.type === 'USAGE' ? 'recurring_variable' : 'recurring_fixed';
  return {
    ...presentRecord({ ...subscription, id: line.id, status: 'published' }),
    ...presentDates({ start: line.steps[0].start, end: line.end ?? subscription.end }),
    subscription_id: subscription.id,
    subscription_phase_id: line.phaseId,
    customer_id: subscription.customerId,
    entity_type: line.planId === undefined ? 'subscription' : 'plan',
    entity_id: line.planId ?? subscription.id,
    display_name: line.displayName,
    currency: subscription.currency,
    price_id: step.price.id,
    price_type: line.type,
    meter_id: line.meterId,
    quantity: step.quantity.toString(),
    billing_type: isOneOff ? 'one_off' : recurringType,
    billing_period: isOneOff ? 'ONETIME' : period,
    billing_period_count: isOneOff ? 1 : count,
    billing_term: isOneOff ? undefined : describeTerm(term),
    charge_term: line.chargeTerm && describeTerm(line.chargeTerm),
    anchor_date: formatOptionalTimestamp(line.anchor),
    first_bill_date: formatOptionalTimestamp(line.firstBillDate),
    invoice_cadence: line.cadence,
    bill_in_arrears: line.cadence === 'ARREAR',
    amount_billed_externally: line.billedExternally?.amount.toString(),
    billed_externally_to: formatOptionalTimestamp(line.billedExternally?.until),
    is_optional: line.isOptional,
    is_enabled: step.isEnabled,
    price_versions: presentTimeline(line, ({ price }) => ({ price_id: price.id })),
    quantities: presentTimeline(line, ({ quantity }) => ({ quantity: quantity.toString() })),
    activations: line.isOptional
      ? presentTimeline(line, ({ isEnabled }) => ({ is_enabled: isEnabled }))
      : undefined,
    discounts: line.discounts.map((discount) => ({
      type: discount.type,
      value: discount.value.toString(),
      ...presentDates(discount),
    })),
    ...(commitment && {
      commitment_type: commitment.type,
      [`commitment_${commitment.type}`]: commitment.value.toString(),
      commitment_duration: commitment.duration && describeTerm(commitment.duration),
      commitment_mode: commitment.mode,
      commitment_start_date: formatOptionalTimestamp(commitment.start),
      commitment_end_date: formatOptionalTimestamp(commitment.end),
      commitment_overage_factor: commitment.overageFactor.toString(),
      commitment_true_up_enabled: commitment.trueUp,
      commitment_windowed: commitment.perBucket ?? false,
    }),
    metadata: line.metadata,
  };
}

function presentDates({ start, end }: Dated): z.output<typeof dates> {
  return { start_date: formatOptionalTimestamp(start), end_date: formatOptionalTimestamp(end) };
}

function presentTimeline<Fields extends object>(
  line: SubscriptionLine,
  read: (step: LineStep) => Fields,
): (Fields & z.output<typeof dates>)[] {
  return timelineOf(line, (step) => JSON.stringify(read(step))).map((stretch) => ({
    ...read(stretch.step),
    ...presentDates(stretch),
  }));
}
