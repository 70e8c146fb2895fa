import type { Instant } from '../../core/clock.js';
import { Decimal } from '../../core/decimal.js';

export const WALLET_TYPES = ['PRE_PAID', 'POST_PAID'] as const;
export type WalletType = (typeof WALLET_TYPES)[number];

export const WALLET_STATUSES = ['active', 'frozen', 'closed'] as const;
export type WalletStatus = (typeof WALLET_STATUSES)[number];

export const PRICE_TYPES = ['ALL', 'USAGE', 'FIXED'] as const;
export type AllowedPriceType = (typeof PRICE_TYPES)[number];

export interface AlertLevel {
  readonly threshold: Decimal;
  readonly condition: 'below' | 'above';
}

/** The levels share one condition, and `critical` is the furthest along it. */
export interface AlertSettings {
  readonly enabled: boolean;
  readonly critical?: AlertLevel;
  readonly warning?: AlertLevel;
  readonly info?: AlertLevel;
}

export const ALERT_STATES = ['ok', 'info', 'warning', 'in_alarm'] as const;
export type AlertState = (typeof ALERT_STATES)[number];

/** A balance on a threshold has reached it. */
export function hasReached(balance: Decimal, { condition, threshold }: AlertLevel): boolean {
  return condition === 'below' ? balance.lte(threshold) : balance.gte(threshold);
}

/** The severest level that the balance has reached. */
export function alertStateOf(settings: AlertSettings | undefined, balance: Decimal): AlertState {
  const reaches = (level: AlertLevel | undefined): boolean =>
    level !== undefined && hasReached(balance, level);
  if (!settings?.enabled) return 'ok';
  if (reaches(settings.critical)) return 'in_alarm';
  if (reaches(settings.warning)) return 'warning';
  return reaches(settings.info) ? 'info' : 'ok';
}

/** Every figure is in credits. One of `amount` and `targetBalance` is always set. */
export interface AutoTopUp {
  readonly enabled: boolean;
  readonly threshold: Decimal;
  readonly amount?: Decimal;
  /** Buys what is missing to this balance, and at least `amount` if that is set too. */
  readonly targetBalance?: Decimal;
  /** The most that is bought automatically in one calendar month of the customer's time zone. */
  readonly monthlyCap?: Decimal;
  readonly invoicing: boolean;
  readonly cooldownSeconds?: number;
}

export interface Wallet {
  readonly id: string;
  readonly environmentId: string;
  readonly customerId: string;
  readonly name: string;
  readonly description?: string;
  readonly currency: string;
  readonly type: WalletType;
  readonly status: WalletStatus;
  /** What one credit pays for, in the currency. */
  readonly conversionRate: Decimal;
  /** What one credit costs, in the currency. */
  readonly topUpConversionRate: Decimal;
  readonly allowedPriceTypes: readonly AllowedPriceType[];
  readonly alertSettings?: AlertSettings;
  readonly autoTopUp?: AutoTopUp;
  readonly autoTopUpState: AutoTopUpState;
  /** The sum of the completed ledger entries. It includes expired credit not yet written off. */
  readonly ledgerCredits: Decimal;
  /** What manual debits took beyond the lots. New credits repay it first. */
  readonly overdraft: Decimal;
  /** The number of completed ledger entries. */
  readonly lastSequence: number;
  readonly metadata: Readonly<Record<string, string>>;
  readonly createdAt: Instant;
  readonly updatedAt: Instant;
}

export interface AutoTopUpState {
  readonly lastAt?: Instant;
  /** Failed payments of automatic purchases since the last one that was paid. */
  readonly failedPayments: number;
  readonly suspendedAt?: Instant;
  /** The automatic purchase whose invoice is still to be paid. */
  readonly pendingPurchaseId?: string;
  /** What was bought automatically in the calendar month of `lastAt`. */
  readonly monthCredits: Decimal;
}

const CREDIT_PLACES = 18;
const SHOWN_PLACES = 15;

/** The credits that a payment buys. A division that does not end favours the customer. */
export function creditsBought(amount: Decimal, rate: Decimal): Decimal {
  return amount.div(rate).toDecimalPlaces(CREDIT_PLACES, Decimal.ROUND_CEIL);
}

/** The credits that an amount is worth. A division that does not end favours the customer. */
export function creditsWorth(amount: Decimal, rate: Decimal): Decimal {
  return amount.div(rate).toDecimalPlaces(CREDIT_PLACES, Decimal.ROUND_DOWN);
}

/** Drops the trace that such a division leaves, so that 10 bought at a rate of 3 reads as 10. */
function withoutRateDust(amount: Decimal, rate: Decimal): Decimal {
  return rate.eq(1) ? amount : amount.toDecimalPlaces(Math.max(0, SHOWN_PLACES - rate.e));
}

export function valueOfCredits(credits: Decimal, rate: Decimal): Decimal {
  return withoutRateDust(credits.times(rate), rate);
}
