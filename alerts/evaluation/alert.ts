import { ALERT_STATES, type AlertState } from '../../balances/wallets/wallet.js';
import type { AlertSeverity } from '../../catalog/features/feature.js';
import type { Instant } from '../../core/clock.js';
import type { Decimal } from '../../core/decimal.js';
import type { OutgoingMessage } from '../../platform/outbox.js';

export const ALERT_TYPES = [
  'low_ongoing_balance',
  'low_credit_balance',
  'feature_wallet_balance',
  'feature_usage_threshold',
  'entitlement_exhausted',
] as const;
export type AlertType = (typeof ALERT_TYPES)[number];

/** One thing that is watched for one customer. */
export interface AlertSubject {
  readonly type: AlertType;
  readonly walletId?: string;
  readonly featureId?: string;
}

export interface Alert extends AlertSubject {
  readonly state: AlertState;
  readonly since: Instant;
  /** No longer watched. Its state is kept, so that a recovery is still told when it returns. */
  readonly dormant?: true;
}

export type Announcement = Pick<OutgoingMessage, 'eventType' | 'payload'>;

/** Where a subject stands now. */
export interface Reading extends AlertSubject {
  readonly state: AlertState;
  /** Credits for a wallet, usage for a limit. */
  readonly value: Decimal;
  announce(previous: AlertState): Announcement;
}

/** All that one evaluation leaves for the next. */
export interface Findings {
  readonly format: 1;
  readonly customerId: string;
  readonly alerts: readonly Alert[];
  /** By the end of their Redis key: `has_balance`, or `feature:` and a lookup key. */
  readonly flags: Readonly<Record<string, boolean>>;
  /** Real-time balances by wallet id. */
  readonly balances: Readonly<Record<string, string>>;
}

export function keyOf({ type, walletId = '', featureId = '' }: AlertSubject): string {
  return `${type} ${walletId} ${featureId}`;
}

export function stateOf(severity: AlertSeverity | undefined): AlertState {
  return severity === 'critical' ? 'in_alarm' : (severity ?? 'ok');
}

export function isWorse(state: AlertState, than: AlertState): boolean {
  return ALERT_STATES.indexOf(state) > ALERT_STATES.indexOf(than);
}
