import { z } from 'zod';
import type { Decimal } from '../../../core/decimal.js';
import {
  decimalText,
  formatOptionalTimestamp,
  timestampText,
} from '../../../platform/http/fields.js';
import {
  metadataResponse,
  presentRecord,
  recordResponse,
} from '../../../platform/records/record.js';
import { DEFAULT_COOLDOWN_SECONDS } from '../auto-top-up-rule.js';
import {
  type AlertLevel,
  type AlertSettings,
  PRICE_TYPES,
  valueOfCredits,
  WALLET_STATUSES,
  WALLET_TYPES,
  type Wallet,
} from '../wallet.js';

export const WALLETS_TAG = 'Wallets';

const levelResponse = z.object({ threshold: decimalText, condition: z.enum(['below', 'above']) });

const alertSettingsResponse = z.object({
  alert_enabled: z.boolean(),
  critical: levelResponse.optional(),
  warning: levelResponse.optional(),
  info: levelResponse.optional(),
});

const autoTopUpResponse = z.object({
  enabled: z.boolean(),
  threshold: decimalText,
  amount: decimalText.optional(),
  target_balance: decimalText.optional(),
  monthly_cap: decimalText.optional(),
  invoicing: z.boolean(),
  cooldown: z.object({ value: z.int(), unit: z.literal('second') }),
  last_triggered_at: timestampText.optional(),
  pending_transaction_id: z.string().optional(),
  failed_payments: z.int(),
  suspended: z.boolean(),
  suspended_at: timestampText.optional(),
});

export const walletResponse = recordResponse.extend({
  customer_id: z.string(),
  name: z.string(),
  description: z.string().optional(),
  currency: z.string(),
  wallet_type: z.enum(WALLET_TYPES),
  wallet_status: z.enum(WALLET_STATUSES),
  balance: decimalText.describe('`credit_balance` in the currency'),
  credit_balance: decimalText.describe('Before usage that is not yet invoiced'),
  conversion_rate: decimalText,
  topup_conversion_rate: decimalText,
  config: z.object({ allowed_price_types: z.array(z.enum(PRICE_TYPES)) }),
  alert_settings: alertSettingsResponse.optional(),
  auto_topup: autoTopUpResponse.optional(),
  metadata: metadataResponse,
});
export type WalletResponse = z.output<typeof walletResponse>;

export function presentWallet(wallet: Wallet, creditBalance: Decimal): WalletResponse {
  return {
    ...presentRecord({ ...wallet, status: 'published' }),
    customer_id: wallet.customerId,
    name: wallet.name,
    description: wallet.description,
    currency: wallet.currency,
    wallet_type: wallet.type,
    wallet_status: wallet.status,
    balance: valueOfCredits(creditBalance, wallet.conversionRate).toString(),
    credit_balance: creditBalance.toString(),
    conversion_rate: wallet.conversionRate.toString(),
    topup_conversion_rate: wallet.topUpConversionRate.toString(),
    config: { allowed_price_types: [...wallet.allowedPriceTypes] },
    alert_settings: wallet.alertSettings && presentAlertSettings(wallet.alertSettings),
    auto_topup: presentAutoTopUp(wallet),
    metadata: wallet.metadata,
  };
}

export function presentAlertSettings(
  settings: AlertSettings,
): z.output<typeof alertSettingsResponse> {
  const present = (level?: AlertLevel): z.output<typeof levelResponse> | undefined =>
    level && { threshold: level.threshold.toString(), condition: level.condition };
  return {
    alert_enabled: settings.enabled,
    critical: present(settings.critical),
    warning: present(settings.warning),
    info: present(settings.info),
  };
}

function presentAutoTopUp({
  autoTopUp: rule,
  autoTopUpState: state,
}: Wallet): z.output<typeof autoTopUpResponse> | undefined {
  if (rule === undefined) return undefined;
  return {
    enabled: rule.enabled,
    threshold: rule.threshold.toString(),
    amount: rule.amount?.toString(),
    target_balance: rule.targetBalance?.toString(),
    monthly_cap: rule.monthlyCap?.toString(),
    invoicing: rule.invoicing,
    cooldown: { value: rule.cooldownSeconds ?? DEFAULT_COOLDOWN_SECONDS, unit: 'second' },
    last_triggered_at: formatOptionalTimestamp(state.lastAt),
    pending_transaction_id: state.pendingPurchaseId,
    failed_payments: state.failedPayments,
    suspended: state.suspendedAt !== undefined,
    suspended_at: formatOptionalTimestamp(state.suspendedAt),
  };
}
