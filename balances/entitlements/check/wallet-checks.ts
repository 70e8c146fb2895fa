import type { Instant } from '../../../core/clock.js';
import { Decimal, ZERO } from '../../../core/decimal.js';
import type { WalletBalance } from '../../wallets/wallets.js';
import { type Answer, earliest } from '../answers/answer.js';
import type { EntitlementsDependencies } from '../dependencies.js';
import { type CheckFacts, fixedCheck, limitedCheck, type PreparedCheck } from './prepared-check.js';

export interface WalletCheck extends PreparedCheck {
  readonly currency: string;
  /** Whether anything at all is left, for a check that names no amount. */
  readonly canSpend: boolean;
}

export interface WalletChecks extends Answer {
  /** Prepaid wallets first. Absent for an unknown customer. */
  readonly checks: readonly WalletCheck[] | undefined;
}

export async function computeWalletChecks(
  { platform, catalog, pipeline, wallets }: EntitlementsDependencies,
  environmentId: string,
  externalIds: readonly string[],
  maxAgeSeconds: number | undefined,
): Promise<WalletChecks[]> {
  const customers = await catalog.customersByExternalId(
    platform.database,
    environmentId,
    externalIds,
  );
  const asOfEach = await pipeline.completeAsOf();
  const walletBalances = await wallets.walletBalances(environmentId, [...customers.values()], {
    maxAgeSeconds,
    hasAwaitedEvents: true,
    isCheck: true,
  });
  return externalIds.map((externalId) => {
    const asOf = asOfEach([externalId]);
    const customer = customers.get(externalId);
    const own = customer && (walletBalances.get(customer.id) ?? []);
    const isComplete = own?.every(({ charges }) => charges.every(({ complete }) => complete));
    const isPostpaid = ({ wallet }: WalletBalance): number => Number(wallet.type === 'POST_PAID');
    return {
      asOf,
      validUntil:
        isComplete === false ? asOf : earliest(own?.map(({ nextChangeAt }) => nextChangeAt) ?? []),
      checks: own
        ?.toSorted((one, other) => isPostpaid(one) - isPostpaid(other))
        .map((walletBalance) => ({
          ...toCheck(walletBalance, asOf),
          currency: walletBalance.wallet.currency,
          canSpend: walletBalance.canSpend,
        })),
    };
  });
}

function toCheck(walletBalance: WalletBalance, asOf: Instant): PreparedCheck {
  const { wallet, balance, pendingUsage, unpaidUsage, held, available } = walletBalance;
  const facts: CheckFacts = {
    current_usage: pendingUsage.plus(unpaidUsage).toString(),
    limit: balance.toString(),
    remaining: Decimal.max(available, ZERO).toString(),
    reserved: held.toString(),
    currency: wallet.currency,
    complete: walletBalance.charges.every(({ complete }) => complete) ? undefined : false,
  };
  if (wallet.status !== 'active') return fixedCheck('wallet_frozen', facts, asOf);
  if (wallet.type === 'POST_PAID') {
    return fixedCheck('postpaid', { ...facts, limit: null, remaining: null }, asOf);
  }
  return limitedCheck(available, ['has_balance', 'insufficient_balance'], facts, asOf);
}
