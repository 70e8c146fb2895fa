import { Decimal } from '../../../core/decimal.js';
import {
  DECIMAL,
  INTEGER,
  JSON_VALUE,
  json,
  named,
  optional,
  TEXT,
  TIME,
} from '../../../platform/postgres/columns.js';
import { Table } from '../../../platform/postgres/table.js';
import type { AlertSettings, AutoTopUp, AutoTopUpState, Wallet } from '../wallet.js';
import type { Entry } from './entry.js';
import type { Movement } from './ledger.js';
import type { Lot } from './lot.js';

const DECIMAL_KEYS = new Set([
  'threshold',
  'amount',
  'targetBalance',
  'monthlyCap',
  'monthCredits',
]);

function reviveDecimals<Settings extends object>(stored: object): Settings {
  const revive = ([key, value]: [string, unknown]): [string, unknown] => {
    if (DECIMAL_KEYS.has(key)) return [key, new Decimal(String(value))];
    return [key, typeof value === 'object' && value !== null ? reviveDecimals(value) : value];
  };
  return Object.fromEntries(Object.entries(stored).map(revive)) as Settings;
}

export const walletTable = new Table<Wallet>('wallets', {
  id: TEXT,
  environmentId: TEXT,
  customerId: TEXT,
  name: TEXT,
  description: optional(TEXT),
  currency: TEXT,
  type: named('wallet_type', TEXT),
  status: named('wallet_status', TEXT),
  conversionRate: DECIMAL,
  topUpConversionRate: named('topup_conversion_rate', DECIMAL),
  allowedPriceTypes: JSON_VALUE,
  alertSettings: optional(json(reviveDecimals<AlertSettings>)),
  autoTopUp: named('auto_topup', optional(json(reviveDecimals<AutoTopUp>))),
  autoTopUpState: named('auto_topup_state', json(reviveDecimals<AutoTopUpState>)),
  ledgerCredits: DECIMAL,
  overdraft: DECIMAL,
  lastSequence: INTEGER,
  metadata: JSON_VALUE,
  createdAt: TIME,
  updatedAt: TIME,
});

export const entryTable = new Table<Entry>('wallet_transactions', {
  id: TEXT,
  environmentId: TEXT,
  customerId: TEXT,
  walletId: TEXT,
  currency: TEXT,
  type: TEXT,
  status: named('transaction_status', TEXT),
  reason: named('transaction_reason', TEXT),
  credits: named('credit_amount', DECIMAL),
  amount: DECIMAL,
  conversionRate: DECIMAL,
  topUpConversionRate: named('topup_conversion_rate', DECIMAL),
  sequence: optional(INTEGER),
  creditsBefore: named('credit_balance_before', DECIMAL),
  creditsAfter: named('credit_balance_after', DECIMAL),
  priority: optional(INTEGER),
  expiresAt: named('expiry_date', optional(TIME)),
  description: optional(TEXT),
  referenceType: optional(TEXT),
  referenceId: optional(TEXT),
  parentId: named('parent_transaction_id', optional(TEXT)),
  idempotencyKey: optional(TEXT),
  purpose: named('claim', optional(TEXT)),
  metadata: optional(JSON_VALUE),
  createdBy: optional(TEXT),
  createdAt: TIME,
  updatedAt: TIME,
});

export const lotTable = new Table<Lot>('wallet_lots', {
  id: TEXT,
  walletId: TEXT,
  origin: TEXT,
  credits: DECIMAL,
  priority: optional(INTEGER),
  validFrom: TIME,
  expiresAt: optional(TIME),
  remaining: DECIMAL,
  writtenOff: DECIMAL,
  remindAt: optional(TIME),
});

export const movementTable = new Table<Movement>('wallet_movements', {
  entryId: named('transaction_id', TEXT),
  lotId: optional(TEXT),
  credits: DECIMAL,
});
