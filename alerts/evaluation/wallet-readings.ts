import { presentAlertSettings, presentWallet } from '../../balances/wallets/http/present-wallet.js';
import { type AlertLevel, hasReached } from '../../balances/wallets/wallet.js';
import type { WalletBalance } from '../../balances/wallets/wallets.js';
import {
  ALERT_SEVERITIES,
  type AlertSeverity,
  activeAlertLevels,
  type Feature,
} from '../../catalog/features/feature.js';
import type { CatalogSnapshot } from '../../catalog/snapshot.js';
import { Decimal } from '../../core/decimal.js';
import { extend } from '../../core/extend.js';
import { isPublished } from '../../platform/records/record.js';
import { headroomOf } from '../../rater/usage/headroom.js';
import { type Announcement, isWorse, type Reading, stateOf } from './alert.js';
import type { Headroom } from './headroom.js';

interface Level extends AlertLevel {
  readonly severity: AlertSeverity;
}

/** A feature whose alert levels apply to the credits of every wallet. */
export interface BalanceFeature {
  readonly feature: Feature;
  readonly levels: readonly Level[];
}

export function balanceFeaturesOf(snapshot: CatalogSnapshot): BalanceFeature[] {
  return [...snapshot.features.values()].filter(isPublished).flatMap((feature) => {
    const levels = activeAlertLevels(feature, 'below').map((level) => ({
      ...level,
      threshold: new Decimal(level.threshold),
    }));
    return levels.length === 0 ? [] : { feature, levels };
  });
}

/** A frozen wallet reads as zero without being low, so it is not watched. */
export function readWallet(
  walletBalance: WalletBalance,
  balanceFeatures: readonly BalanceFeature[],
  headroom: Headroom,
): Reading[] {
  if (walletBalance.wallet.status !== 'active') return [];
  const levels = levelsOf(walletBalance);
  leaveHeadroom(
    walletBalance,
    [...levels, ...balanceFeatures.flatMap((each) => each.levels)],
    headroom,
  );
  const readings = balanceFeatures.map((each) => readFeatureBalance(walletBalance, each));
  if (levels.length === 0) return readings;
  return [
    readBalance(walletBalance, levels, 'ongoing_balance', walletBalance.realTimeCredits),
    readBalance(walletBalance, levels, 'credit_balance', walletBalance.creditBalance),
    ...readings,
  ];
}

export function walletFields(walletBalance: WalletBalance): Announcement['payload'] {
  return {
    wallet_id: walletBalance.wallet.id,
    wallet: {
      ...presentWallet(walletBalance.wallet, walletBalance.creditBalance),
      real_time_balance: String(walletBalance.realTimeBalance),
      real_time_credit_balance: String(walletBalance.realTimeCredits),
    },
  };
}

function levelsOf({ wallet: { alertSettings } }: WalletBalance): Level[] {
  if (!alertSettings?.enabled) return [];
  return ALERT_SEVERITIES.flatMap((severity) => {
    const level = alertSettings[severity];
    return level === undefined ? [] : extend(level, { severity });
  });
}

function severestMet(levels: readonly Level[], credits: Decimal): Level | undefined {
  return levels.findLast((level) => hasReached(credits, level));
}

function readBalance(
  walletBalance: WalletBalance,
  levels: readonly Level[],
  balance: 'ongoing_balance' | 'credit_balance',
  credits: Decimal,
): Reading {
  const { wallet } = walletBalance;
  const level = severestMet(levels, credits);
  const [type, state] = [`low_${balance}` as const, stateOf(level?.severity)];
  return {
    type,
    walletId: wallet.id,
    state,
    value: credits,
    announce: (previous) => ({
      eventType: `wallet.${balance}.${isWorse(state, previous) ? 'dropped' : 'recovered'}`,
      payload: {
        ...walletFields(walletBalance),
        alert: {
          alert_type: type,
          state,
          previous_state: previous,
          severity: level?.severity,
          threshold: level?.threshold.toString(),
          current_balance: credits.toNumber(),
          current_balance_decimal: String(credits),
          credit_balance: walletBalance.creditBalance.toNumber(),
          credit_balance_decimal: String(walletBalance.creditBalance),
          alert_settings: wallet.alertSettings && presentAlertSettings(wallet.alertSettings),
        },
      },
    }),
  };
}

function readFeatureBalance(
  { wallet, realTimeCredits, creditBalance }: WalletBalance,
  { feature, levels }: BalanceFeature,
): Reading {
  const state = stateOf(severestMet(levels, realTimeCredits)?.severity);
  return {
    type: 'feature_wallet_balance',
    walletId: wallet.id,
    featureId: feature.id,
    state,
    value: realTimeCredits,
    announce: (previous) => ({
      eventType: 'feature.wallet_balance.alert',
      payload: {
        alert_type: 'feature_wallet_balance',
        alert_status: state,
        previous_status: previous,
        feature_id: feature.id,
        wallet_id: wallet.id,
        current_balance: String(realTimeCredits),
        credit_balance: String(creditBalance),
      },
    }),
  };
}

/** Spending only lowers a balance, so the nearest threshold under it is the one to watch. */
function leaveHeadroom(
  walletBalance: WalletBalance,
  levels: readonly Level[],
  headroom: Headroom,
): void {
  const { wallet, realTimeCredits: credits, available, charges } = walletBalance;
  if (wallet.type !== 'PRE_PAID' || charges.length === 0) return;
  const thresholds = levels
    .filter(({ condition, threshold }) =>
      condition === 'below' ? credits.gt(threshold) : credits.gte(threshold),
    )
    .map((level) => level.threshold);
  const { autoTopUp } = wallet;
  if (autoTopUp?.enabled && credits.gte(autoTopUp.threshold)) thresholds.push(autoTopUp.threshold);
  const spends = thresholds.map((each) => credits.minus(each).times(wallet.conversionRate));
  if (available.gt(0)) spends.push(available);
  if (spends.length === 0) return;
  const share = Decimal.min(...spends).div(charges.length);
  for (const period of charges) {
    const magnitudes = headroomOf(period, share);
    for (const { trace } of period.lines) {
      headroom.allow(trace.rule, magnitudes.get(trace.rule.number)?.toNumber() ?? 0);
    }
  }
}
