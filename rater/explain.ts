import type { CommitmentOutcome } from './commitments/commitments.js';
import type { TierCharge } from './prices/price-quantity.js';

export interface TierExplanation {
  tier: number;
  from: string;
  up_to: string | null;
  quantity: string;
  unit_amount: string;
  flat_amount: string;
  amount: string;
}

export interface CommitmentExplanation {
  committed: string;
  excess: string;
  overage_surcharge: string;
  true_up: string;
}

/** The wire form of a breakdown, the same wherever a charge is shown. */
export function explainTiers(tiers: readonly TierCharge[]): TierExplanation[] {
  return tiers.map((charge) => ({
    tier: charge.tier,
    from: charge.from.toString(),
    up_to: charge.upTo?.toString() ?? null,
    quantity: charge.quantity.toString(),
    unit_amount: charge.unitAmount.toString(),
    flat_amount: charge.flatAmount.toString(),
    amount: charge.amount.toString(),
  }));
}

export function explainCommitment(outcome: CommitmentOutcome): CommitmentExplanation {
  return {
    committed: outcome.committed.toString(),
    excess: outcome.excess.toString(),
    overage_surcharge: outcome.surcharge.toString(),
    true_up: outcome.trueUp.toString(),
  };
}
