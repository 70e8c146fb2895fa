import type { Instant } from '../../../core/clock.js';
import type { Decimal } from '../../../core/decimal.js';
import type { Metadata } from '../../../platform/records/record.js';

export const ENTRY_TYPES = ['credit', 'debit'] as const;
export const ENTRY_STATUSES = ['pending', 'completed', 'failed'] as const;
export const REFERENCE_TYPES = ['PAYMENT', 'EXTERNAL', 'REQUEST', 'INVOICE'] as const;
export const ENTRY_REASONS = [
  'INVOICE_PAYMENT',
  'FREE_CREDIT_GRANT',
  'SUBSCRIPTION_CREDIT_GRANT',
  'PURCHASED_CREDIT_INVOICED',
  'PURCHASED_CREDIT_DIRECT',
  'PURCHASED_CREDIT_BONUS',
  'CREDIT_NOTE',
  'CREDIT_EXPIRED',
  'WALLET_TERMINATION',
  'MANUAL_BALANCE_DEBIT',
  'CREDIT_ADJUSTMENT',
  'INVOICE_VOID_REFUND',
] as const;
export type EntryReason = (typeof ENTRY_REASONS)[number];

/** What the writer of an entry says about it. */
export interface EntryDetails {
  readonly reason: EntryReason;
  /** In the currency. Absent, it is the credits' price if they are bought, or else their value. */
  readonly amount?: Decimal;
  readonly description?: string;
  readonly referenceType?: (typeof REFERENCE_TYPES)[number];
  readonly referenceId?: string;
  readonly parentId?: string;
  readonly idempotencyKey?: string;
  /** Shared by the entries that take credits for one purpose and give them back. */
  readonly purpose?: string;
  readonly metadata?: Metadata;
  readonly createdBy?: string;
}

/** An entry that brings in a lot. */
export interface LotDetails extends EntryDetails {
  readonly priority?: number;
  readonly expiresAt?: Instant;
}

/** A wallet transaction. Once completed or failed it never changes. */
export interface Entry extends LotDetails {
  readonly id: string;
  readonly environmentId: string;
  readonly customerId: string;
  readonly walletId: string;
  readonly currency: string;
  readonly type: (typeof ENTRY_TYPES)[number];
  readonly status: (typeof ENTRY_STATUSES)[number];
  readonly credits: Decimal;
  readonly amount: Decimal;
  readonly conversionRate: Decimal;
  readonly topUpConversionRate: Decimal;
  readonly sequence?: number;
  readonly creditsBefore: Decimal;
  readonly creditsAfter: Decimal;
  readonly createdAt: Instant;
  readonly updatedAt: Instant;
}

export function isPurchase(reason: EntryReason): boolean {
  return reason === 'PURCHASED_CREDIT_DIRECT' || reason === 'PURCHASED_CREDIT_INVOICED';
}

export const EXPIRY_PURPOSE = 'expiry';

export function usagePurpose(subscriptionId: string, periodStart: Instant): string {
  return `usage:${subscriptionId}:${periodStart}`;
}

export function paymentPurpose(invoiceId: string): string {
  return `payment:${invoiceId}`;
}
