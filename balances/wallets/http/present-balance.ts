import { z } from 'zod';
import { DAY_MS, type Instant } from '../../../core/clock.js';
import { type Decimal, sumDecimals, ZERO } from '../../../core/decimal.js';
import { formatTimestamp } from '../../../core/timestamp.js';
import { decimalText, timestampText } from '../../../platform/http/fields.js';
import type { Ledger } from '../ledger/ledger.js';
import { byExpiry, isExpired, type Lot, type LotDebits } from '../ledger/lot.js';
import { unspent } from '../spending/pending-usage.js';
import { ALERT_STATES, alertStateOf, type Wallet } from '../wallet.js';
import type { WalletBalance } from '../wallets.js';
import { presentWallet, walletResponse } from './present-wallet.js';

const MOST_EXPIRING_LOTS = 100;

export const balanceResponse = walletResponse.extend({
  real_time_balance: decimalText.describe('`balance` less `current_period_usage`'),
  real_time_credit_balance: decimalText,
  current_period_usage: decimalText.describe('Usage not yet invoiced, and invoiced but unpaid'),
  unpaid_invoices_amount: decimalText.describe('The unpaid part of `current_period_usage`'),
  reserved_amount: decimalText,
  available_balance: decimalText.describe('`real_time_balance` less `reserved_amount`'),
  alert_state: z.enum(ALERT_STATES),
  credits_available_breakdown: z.object({ free: decimalText, purchased: decimalText }),
  expiring_credits: z
    .object({
      in_7_days: decimalText,
      in_30_days: decimalText,
      in_60_days: decimalText,
      in_90_days: decimalText,
      lots: z.array(
        z.object({
          wallet_transaction_id: z.string(),
          credits: decimalText,
          expiry_date: timestampText,
        }),
      ),
    })
    .describe('What would expire if no more were used'),
  balance_updated_at: timestampText,
  is_cached_fallback: z.literal(false),
  as_of: timestampText,
});
export type BalanceResponse = z.output<typeof balanceResponse>;

export function presentBalance(
  walletBalance: WalletBalance,
  ledger: Ledger,
  spent: LotDebits,
  asOf: Instant,
): BalanceResponse {
  const { wallet, creditBalance, realTimeBalance } = walletBalance;
  const inBalance = (lot: Lot): Decimal =>
    isExpired(lot, ledger.now) ? (spent.get(lot.id) ?? ZERO) : lot.remaining;
  const creditsOf = (isPurchased: boolean): string => {
    const lots = ledger.lots.filter(({ origin }) => (origin === 'purchase') === isPurchased);
    return sumDecimals(lots.map(inBalance)).toString();
  };
  return {
    ...presentWallet(wallet, creditBalance),
    real_time_balance: realTimeBalance.toString(),
    real_time_credit_balance: walletBalance.realTimeCredits.toString(),
    current_period_usage: walletBalance.pendingUsage.plus(walletBalance.unpaidUsage).toString(),
    unpaid_invoices_amount: walletBalance.unpaidUsage.toString(),
    reserved_amount: walletBalance.held.toString(),
    available_balance: walletBalance.available.toString(),
    alert_state: alertStateOf(wallet.alertSettings, walletBalance.realTimeCredits),
    credits_available_breakdown: { free: creditsOf(false), purchased: creditsOf(true) },
    expiring_credits: presentExpiring(ledger, spent),
    balance_updated_at: formatTimestamp(asOf),
    is_cached_fallback: false,
    as_of: formatTimestamp(asOf),
  };
}

/** The balance of a wallet that is closed. */
export function closedBalance(wallet: Wallet): WalletBalance {
  return {
    wallet,
    balance: ZERO,
    creditBalance: ZERO,
    pendingUsage: ZERO,
    unpaidUsage: ZERO,
    realTimeBalance: ZERO,
    realTimeCredits: ZERO,
    held: ZERO,
    available: ZERO,
    canSpend: false,
    charges: [],
    topUpDue: false,
    nextChangeAt: undefined,
  };
}

function presentExpiring(ledger: Ledger, spent: LotDebits): BalanceResponse['expiring_credits'] {
  const expiring = ledger.liveLots.sort(byExpiry).flatMap((lot) => {
    const credits = unspent(lot, spent);
    return lot.expiresAt !== undefined && credits.gt(0)
      ? { ...lot, at: lot.expiresAt, credits }
      : [];
  });
  const within = (days: number): string => {
    const lots = expiring.filter(({ at }) => at <= ledger.now + days * DAY_MS);
    return sumDecimals(lots.map(({ credits }) => credits)).toString();
  };
  return {
    in_7_days: within(7),
    in_30_days: within(30),
    in_60_days: within(60),
    in_90_days: within(90),
    lots: expiring.slice(0, MOST_EXPIRING_LOTS).map(({ id, at, credits }) => ({
      wallet_transaction_id: id,
      credits: credits.toString(),
      expiry_date: formatTimestamp(at),
    })),
  };
}
