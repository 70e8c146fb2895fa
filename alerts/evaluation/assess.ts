import type { CustomerEntitlements } from '../../balances/entitlements/entitlements.js';
import type { AlertState } from '../../balances/wallets/wallet.js';
import type { WalletBalance } from '../../balances/wallets/wallets.js';
import { type Instant, SECOND_MS } from '../../core/clock.js';
import { BALANCE_UPDATED } from '../../webhooks/endpoints.js';
import {
  type Alert,
  type Announcement,
  type Findings,
  isWorse,
  keyOf,
  type Reading,
} from './alert.js';
import { readFeature } from './feature-readings.js';
import { Headroom, type Watch } from './headroom.js';
import { type BalanceFeature, readWallet, walletFields } from './wallet-readings.js';

const RECHECK_INCOMPLETE_MS = 2 * SECOND_MS;
const RECHECK_TOP_UP_MS = 30 * SECOND_MS;

/** What is the same for every customer of a batch. */
export interface Circumstances {
  readonly now: Instant;
  readonly sweepMs: number;
  readonly balanceFeatures: readonly BalanceFeature[];
  /** Some endpoint has asked to hear of every new balance. */
  readonly tellsBalances: boolean;
}

export interface CustomerState {
  readonly entitlements: CustomerEntitlements;
  readonly wallets: readonly WalletBalance[];
}

export interface StateChange {
  readonly reading: Reading;
  readonly previous: AlertState;
}

export interface Assessment {
  readonly findings: Findings;
  readonly changes: readonly StateChange[];
  readonly announcements: readonly Announcement[];
  readonly watches: readonly Watch[];
  readonly walletsToTopUp: readonly string[];
  readonly dueAt: Instant;
}

/** Compares where a customer stands with what was last found. It reads and writes nothing. */
export function assess(
  customerState: CustomerState,
  last: Findings | null,
  { now, sweepMs, balanceFeatures, tellsBalances }: Circumstances,
): Assessment {
  const { entitlements, wallets } = customerState;
  const customerId = entitlements.customer.id;
  // An external id can pass from a deleted customer to a new one.
  const own = last?.customerId === customerId ? last : undefined;
  const headroom = new Headroom();
  const readings = [
    ...wallets.flatMap((wallet) => readWallet(wallet, balanceFeatures, headroom)),
    ...entitlements.features.flatMap((feature) => readFeature(feature, headroom)),
  ];
  const complete =
    entitlements.complete && wallets.every(({ charges }) => charges.every((each) => each.complete));
  const { alerts, changes } = compare(
    readings,
    stillOpen(own?.alerts ?? [], wallets),
    complete,
    now,
  );
  const newBalances = wallets.filter(
    ({ wallet, realTimeBalance }) =>
      tellsBalances && own?.balances[wallet.id] !== String(realTimeBalance),
  );
  const walletsToTopUp = wallets.filter((each) => each.topUpDue).map((each) => each.wallet.id);
  const dueTimes = [
    now + sweepMs,
    entitlements.nextChangeAt,
    ...wallets.map((wallet) => wallet.nextChangeAt),
    complete ? undefined : now + RECHECK_INCOMPLETE_MS,
    walletsToTopUp.length === 0 ? undefined : now + RECHECK_TOP_UP_MS,
  ];
  return {
    findings: {
      format: 1,
      customerId,
      alerts,
      flags: flagsOf(customerState, last?.flags ?? {}, complete ? {} : (own?.flags ?? {})),
      balances: Object.fromEntries(
        wallets.map(({ wallet, realTimeBalance }) => [wallet.id, String(realTimeBalance)]),
      ),
    },
    changes,
    announcements: [
      ...newBalances.map((each) => ({ eventType: BALANCE_UPDATED, payload: walletFields(each) })),
      ...changes.map(({ reading, previous }) => reading.announce(previous)),
    ],
    watches: headroom.watches(),
    walletsToTopUp,
    dueAt: Math.min(...dueTimes.filter((at) => at !== undefined)),
  };
}

function stillOpen(alerts: readonly Alert[], wallets: readonly WalletBalance[]): Alert[] {
  return alerts.filter(
    ({ walletId }) =>
      walletId === undefined || wallets.some(({ wallet }) => wallet.id === walletId),
  );
}

/** Usage that is not `complete` may read too low: it can raise an alert, but never clear one. */
function compare(
  readings: readonly Reading[],
  before: readonly Alert[],
  complete: boolean,
  now: Instant,
): { alerts: Alert[]; changes: StateChange[] } {
  const unread = new Map(before.map((alert) => [keyOf(alert), alert]));
  const changes: StateChange[] = [];
  const alerts = readings.map((reading): Alert => {
    const { type, walletId, featureId, state } = reading;
    const key = keyOf(reading);
    const { state: previous, since } = unread.get(key) ?? { state: 'ok', since: now };
    unread.delete(key);
    if (state === previous || !(complete || isWorse(state, previous))) {
      return { type, walletId, featureId, state: previous, since };
    }
    changes.push({ reading, previous });
    return { type, walletId, featureId, state, since: now };
  });
  for (const alert of unread.values()) {
    if (alert.state !== 'ok') alerts.push({ ...alert, dormant: true });
  }
  return { alerts, changes };
}

/** What a customer has lost turns to 0, since a missing flag means only "unknown". */
function flagsOf(
  { entitlements, wallets }: CustomerState,
  written: Findings['flags'],
  mayNotRise: Findings['flags'],
): Findings['flags'] {
  const flags = switchedOff(written);
  const raise = (name: string, on: boolean): void => {
    flags[name] = on && mayNotRise[name] !== false;
  };
  if (wallets.length > 0) {
    raise(
      'has_balance',
      wallets.some((wallet) => wallet.canSpend),
    );
  }
  for (const { feature, allowed } of entitlements.features) {
    if (feature.lookupKey !== undefined) raise(`feature:${feature.lookupKey}`, allowed);
  }
  return flags;
}

export function switchedOff(flags: Findings['flags']): Record<string, boolean> {
  return Object.fromEntries(Object.keys(flags).map((name) => [name, false]));
}
