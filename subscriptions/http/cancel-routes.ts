import { z } from 'zod';
import { daysBetween } from '../../core/calendar/dates.js';
import { sumDecimals } from '../../core/decimal.js';
import { invalidField } from '../../core/errors.js';
import { mapYielding } from '../../core/map-yielding.js';
import { formatTimestamp } from '../../core/timestamp.js';
import { runYielding } from '../../core/yielding.js';
import { choiceField, decimalText, timestampText } from '../../platform/http/fields.js';
import { clearable, descriptionField } from '../../platform/http/record-fields.js';
import { type Route, writeRoute } from '../../platform/http/route.js';
import { creditsOfChange } from '../../rater/fixed/change-credits.js';
import { netOf } from '../../rater/fixed/fixed-charges.js';
import { currentPeriod } from '../../rater/periods/periods.js';
import { endSubscription } from '../changes/ending.js';
import { LIVE, requireStatus } from '../changes/life-cycle.js';
import type { SubscriptionContext } from '../context.js';
import { statusAt } from '../model/subscription.js';
import { optionalInstant, prorationField } from './line-schemas.js';
import { TAG } from './routes.js';

const cancelSchema = z.object({
  cancellation_type: clearable(choiceField(['immediate', 'end_of_period', 'scheduled_date'])),
  cancel_at: optionalInstant.describe('For the type `scheduled_date`'),
  proration_behavior: prorationField.describe("The subscription's, unless given"),
  reason: descriptionField,
});

const cancelResponse = z.object({
  subscription_id: z.string(),
  status: z.string(),
  cancellation_type: z.string(),
  effective_date: timestampText,
  processed_at: timestampText,
  reason: z.string().optional(),
  message: z.string(),
  total_credit_amount: decimalText,
  proration_details: z.array(
    z.object({
      line_item_id: z.string(),
      price_id: z.string(),
      description: z.string(),
      original_amount: decimalText,
      credit_amount: decimalText,
      charge_amount: decimalText,
      proration_days: z.int(),
    }),
  ),
});

export function cancelRoutes({ store, platform }: SubscriptionContext): Route[] {
  return [
    writeRoute({
      tag: TAG,
      scope: 'admin',
      method: 'POST',
      path: '/v1/subscriptions/{id}/cancel',
      operationId: 'cancelSubscription',
      summary: 'Cancel a subscription and its children',
      body: cancelSchema,
      response: cancelResponse,
      handle: async ({ transaction, environmentId, params, body }) => {
        const before = await store.lockOne(transaction, environmentId, params.id);
        const now = platform.clock.now();
        requireStatus(before, now, LIVE, 'cancelled');
        const type = body.cancellation_type ?? (body.cancel_at ? 'scheduled_date' : 'immediate');
        const at = {
          immediate: now,
          end_of_period: currentPeriod(before, now).end,
          scheduled_date: body.cancel_at ?? undefined,
        }[type];
        if (at === undefined) throw invalidField('cancel_at', 'is required for a scheduled_date');
        const isProrated = body.proration_behavior ?? before.isProrated;
        const terms = { requestedAt: now, type, isProrated, reason: body.reason ?? undefined };
        const after = await endSubscription(store, transaction, before, at, terms, 'cancel_at');
        const credits = await runYielding(creditsOfChange(before, after, now));
        const effective = formatTimestamp(after.end ?? at);
        return {
          subscription_id: after.id,
          status: statusAt(after, now),
          cancellation_type: type,
          effective_date: effective,
          processed_at: formatTimestamp(now),
          reason: terms.reason,
          message: `The subscription ends at ${effective}`,
          total_credit_amount: sumDecimals(credits.map(({ amount }) => amount)).toString(),
          proration_details: await mapYielding(credits, ({ charge, amount }) => ({
            line_item_id: charge.line.id,
            price_id: charge.price.id,
            description: `Unused time of ${charge.line.displayName}`,
            original_amount: netOf(charge).toString(),
            credit_amount: amount.toString(),
            charge_amount: '0',
            proration_days: daysBetween(Math.max(at, charge.period.start), charge.period.end),
          })),
        };
      },
    }),
  ];
}
