import { z } from 'zod';
import { spanOf } from '../../core/calendar/ranges.js';
import { sumDecimals } from '../../core/decimal.js';
import { decimalText, timestampText } from '../../platform/http/fields.js';
import { explainCommitment, explainTiers } from '../../rater/explain.js';
import { BILLING_MODELS, TIER_MODES } from '../../rater/prices/pricing.js';
import type { LineCharge } from '../../rater/usage/charges.js';
import { presentRange } from '../../usage/queries/present-usage.js';

const commitmentExplanation = z.object({
  committed: decimalText,
  excess: decimalText,
  overage_surcharge: decimalText,
  true_up: decimalText,
});

export const lineExplanation = z
  .object({
    prices: z
      .array(
        z.object({
          price_id: z.string(),
          start_time: timestampText,
          end_time: timestampText,
          billing_model: z.enum(BILLING_MODELS),
          tier_mode: z.enum(TIER_MODES).optional(),
          divide_by: decimalText.optional().describe("The tiers' quantities are blocks of this"),
          quantity: decimalText,
          included_quantity: decimalText,
          billable_quantity: decimalText,
          bucket_count: z.int().optional().describe('Each is priced apart, and tiers are summed'),
          amount: decimalText.describe('Not rounded'),
          tiers: z.array(
            z.object({
              tier: z.int(),
              from: decimalText,
              up_to: decimalText.nullable(),
              quantity: decimalText,
              unit_amount: decimalText,
              flat_amount: decimalText,
              amount: decimalText,
            }),
          ),
        }),
      )
      .describe('One for each version of the price that applied'),
    commitment: commitmentExplanation.optional(),
  })
  .meta({ id: 'UsageExplanation' });
export type LineExplanation = z.output<typeof lineExplanation>;

export function explainLine({ rated: { parts, commitment } }: LineCharge): LineExplanation {
  const prices = parts.map(({ pricing, ...part }) => {
    const billable = sumDecimals(part.billable);
    const measured = part.rule.bucketSize ? part.buckets.map((b) => b.quantity) : [part.quantity];
    return {
      price_id: part.price.id,
      ...presentRange(spanOf(part.ranges)),
      billing_model: pricing.model,
      tier_mode: pricing.model === 'TIERED' ? pricing.mode : undefined,
      divide_by: pricing.transform?.divideBy.toString(),
      quantity: part.quantity.toString(),
      included_quantity: sumDecimals(measured).minus(billable).toString(),
      billable_quantity: billable.toString(),
      bucket_count: part.rule.bucketSize && part.buckets.reduce((sum, { count }) => sum + count, 0),
      amount: part.amount.toString(),
      tiers: explainTiers(part.tiers),
    };
  });
  return { prices, commitment: commitment && explainCommitment(commitment) };
}
