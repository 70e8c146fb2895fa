import { z } from 'zod';
import type { Instant } from '../../../core/clock.js';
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
import {
  ENTRY_REASONS,
  ENTRY_STATUSES,
  ENTRY_TYPES,
  type Entry,
  REFERENCE_TYPES,
} from '../ledger/entry.js';

export const entryResponse = recordResponse.extend({
  wallet_id: z.string(),
  customer_id: z.string(),
  currency: z.string(),
  type: z.enum(ENTRY_TYPES),
  transaction_status: z.enum(ENTRY_STATUSES),
  transaction_reason: z.enum(ENTRY_REASONS),
  sequence: z.int().optional().describe("Its place in the wallet's ledger, once completed"),
  amount: decimalText,
  credit_amount: decimalText,
  credit_balance_before: decimalText,
  credit_balance_after: decimalText,
  credits_available: decimalText.describe('Not yet debited, and 0 once expired'),
  conversion_rate: decimalText,
  topup_conversion_rate: decimalText,
  priority: z.int().optional(),
  expiry_date: timestampText.optional(),
  description: z.string().optional(),
  reference_type: z.enum(REFERENCE_TYPES).optional(),
  reference_id: z.string().optional(),
  parent_transaction_id: z.string().optional(),
  idempotency_key: z.string().optional(),
  created_by: z.string().optional(),
  metadata: metadataResponse,
});
export type EntryResponse = z.output<typeof entryResponse>;

/** `remaining` is what is left of the entry's lot, if it has one. */
export function presentEntry(
  entry: Entry,
  remaining: Decimal | string | null | undefined,
  now: Instant,
): EntryResponse {
  const hasExpired = entry.expiresAt !== undefined && entry.expiresAt <= now;
  return {
    ...presentRecord({ ...entry, status: 'published' }),
    wallet_id: entry.walletId,
    customer_id: entry.customerId,
    currency: entry.currency,
    type: entry.type,
    transaction_status: entry.status,
    transaction_reason: entry.reason,
    sequence: entry.sequence,
    amount: entry.amount.toString(),
    credit_amount: entry.credits.toString(),
    credit_balance_before: entry.creditsBefore.toString(),
    credit_balance_after: entry.creditsAfter.toString(),
    credits_available: hasExpired ? '0' : String(remaining ?? 0),
    conversion_rate: entry.conversionRate.toString(),
    topup_conversion_rate: entry.topUpConversionRate.toString(),
    priority: entry.priority,
    expiry_date: formatOptionalTimestamp(entry.expiresAt),
    description: entry.description,
    reference_type: entry.referenceType,
    reference_id: entry.referenceId,
    parent_transaction_id: entry.parentId,
    idempotency_key: entry.idempotencyKey,
    created_by: entry.createdBy,
    metadata: entry.metadata ?? {},
  };
}
