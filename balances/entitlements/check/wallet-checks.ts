import type { Instant } from '../../../core/clock.js';
import { Decimal, ZERO } from '../../../core/decimal.js';
import type { WalletStanding } from '../../wallets/wallets.js';
import { type Answer, earliest } from '../answers/answer.js';
import type { EntitlementsDependencies } from '../dependencies.js';
import { type CheckFacts, fixedGate, type Gate, limitedGate } from './prepared-check.js';

export interface WalletGate extends Gate {
  readonly currency: string;
  /** Whether anything at all is left, for a check that names no amount. */
  readonly canSpend: boolean;
}

export interface WalletGates extends Answer {
  /** Prepaid wallets first. Absent for an unknown customer. */
  readonly gates: readonly WalletGate[] | undefined;
}

export async function computeWalletGates(
  { platform, catalog, pipeline, wallets }: EntitlementsDependencies,
  environmentId: string,
  externalIds: readonly string[],
  maxAgeSeconds: number | undefined,
): Promise<WalletGates[]> {
  const customers = await catalog.customersByExternalId(
    platform.database,
    environmentId,
    externalIds,
  );
  const asOfEach = await pipeline.completeAsOf();
  const standings = await wallets.standings(environmentId, [...customers.values()], {
    maxAgeSeconds,
    hasAwaitedEvents: true,
    isCheck: true,
  });
  return externalIds.map((externalId) => {
    const asOf = asOfEach([externalId]);
    const customer = customers.get(externalId);
    const own = customer && (standings.get(customer.id) ?? []);
    const isComplete = own?.every(({ charges }) => charges.every(({ complete }) => complete));
    const isPostpaid = ({ wallet }: WalletStanding): number => Number(wallet.type === 'POST_PAID');
    return {
      asOf,
      validUntil:
        isComplete === false ? asOf : earliest(own?.map(({ nextChangeAt }) => nextChangeAt) ?? []),
      gates: own
        ?.toSorted((one, other) => isPostpaid(one) - isPostpaid(other))
        .map((standing) => ({
          ...toGate(standing, asOf),
          currency: standing.wallet.currency,
          canSpend: standing.canSpend,
        })),
    };
  });
}

function toGate(standing: WalletStanding, asOf: Instant): Gate {
  const { wallet, balance, pendingUsage, unpaidUsage, held, available } = standing;
  const facts: CheckFacts = {
    current_usage: pendingUsage.plus(unpaidUsage).toString(),
    limit: balance.toString(),
    remaining: Decimal.max(available, ZERO).toString(),
    reserved: held.toString(),
    currency: wallet.currency,
    complete: standing.charges.every(({ complete }) => complete) ? undefined : false,
  };
  if (wallet.status !== 'active') return fixedGate('wallet_frozen', facts, asOf);
  if (wallet.type === 'POST_PAID') {
    return fixedGate('postpaid', { ...facts, limit: null, remaining: null }, asOf);
  }
  return limitedGate(available, ['has_balance', 'insufficient_balance'], facts, asOf);
}
