import { calendarPeriodAt } from '../../core/calendar/cycle.js';
import { type Instant, SECOND_MS, type TimeRange } from '../../core/clock.js';
import { Decimal, ZERO } from '../../core/decimal.js';
import type { AutoTopUp, Wallet } from './wallet.js';

export const DEFAULT_COOLDOWN_SECONDS = 60;
export const FAILURES_TO_SUSPEND = 3;

export interface TopUpSituation {
  readonly wallet: Wallet;
  readonly realTimeCredits: Decimal;
  readonly timeZone: string;
  readonly now: Instant;
}

/** The credits that an automatic top-up would add now, or undefined if none is due. */
export function creditsToBuy(situation: TopUpSituation): Decimal | undefined {
  const rule = triggeredRule(situation);
  if (rule === undefined || situation.now < cooldownEnd(situation, rule)) return undefined;
  const missing = rule.targetBalance?.minus(situation.realTimeCredits) ?? ZERO;
  const wanted = Decimal.max(rule.amount ?? ZERO, missing);
  const credits = Decimal.min(wanted, rule.monthlyCap?.minus(boughtThisMonth(situation)) ?? wanted);
  return credits.gt(0) ? credits : undefined;
}

/** When the cooldown or the monthly cap stops holding back a top-up that is otherwise due. */
export function topUpUnblocksAt(situation: TopUpSituation): Instant | undefined {
  const rule = triggeredRule(situation);
  if (rule === undefined) return undefined;
  const isCapped = rule.monthlyCap?.lte(boughtThisMonth(situation));
  return Math.max(cooldownEnd(situation, rule), isCapped ? thisMonth(situation).end : 0);
}

export function boughtThisMonth(situation: Omit<TopUpSituation, 'realTimeCredits'>): Decimal {
  const { lastAt, monthCredits } = situation.wallet.autoTopUpState;
  return lastAt !== undefined && lastAt >= thisMonth(situation).start ? monthCredits : ZERO;
}

/** The wallet's rule, if the balance is below its threshold and only time could hold it back. */
function triggeredRule({ wallet, realTimeCredits }: TopUpSituation): AutoTopUp | undefined {
  const { autoTopUp: rule, autoTopUpState: state } = wallet;
  if (!rule?.enabled || wallet.status !== 'active') return undefined;
  if (state.suspendedAt !== undefined || state.pendingPurchaseId !== undefined) return undefined;
  return realTimeCredits.lt(rule.threshold) ? rule : undefined;
}

function cooldownEnd({ wallet }: TopUpSituation, rule: AutoTopUp): Instant {
  const { lastAt } = wallet.autoTopUpState;
  const seconds = rule.cooldownSeconds ?? DEFAULT_COOLDOWN_SECONDS;
  return lastAt === undefined ? 0 : lastAt + seconds * SECOND_MS;
}

function thisMonth({ now, timeZone }: Pick<TopUpSituation, 'now' | 'timeZone'>): TimeRange {
  return calendarPeriodAt(now, 'MONTHLY', timeZone);
}
